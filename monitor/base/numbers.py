"""Numbers as people and spreadsheets in any locale write them."""

import re
import unicodedata

_GROUPED = r"[1-9]\d{0,2}(?:%s\d{3})+"
_SPELLINGS = {
    mark: re.compile(
        rf"[-+]?(?=\{mark}?\d)(?:\d*|{_GROUPED % group})(?:\{mark}\d*)?(?:[ed][-+]?\d+)?", re.IGNORECASE
    )
    for mark, group in ((".", "[, '’]"), (",", "[. '’]"))
}


def _plain_signs(text: str) -> str:
    text = unicodedata.normalize("NFKC", text).replace("−", "-").replace("–", "-").strip("'° ")
    if text.startswith("(") and text.endswith(")"):
        return "-" + text[1:-1]
    return "-" + text[:-1] if text.endswith("-") else text


def readings(text: str) -> dict[str, float]:
    """The value of the text under each decimal mark, point or comma, with which it is a number."""
    text = _plain_signs(text[:100])
    return {
        mark: float(re.sub(rf"[^-+\de{mark}]", "", text.lower().replace("d", "e")).replace(mark, "."))
        for mark, spelling in _SPELLINGS.items()
        if spelling.fullmatch(text)
    }


def decimal_mark(text: str) -> str | None:
    """The decimal mark that the text proves, if it is a number that proves one."""
    marks = list(readings(text))
    return marks[0] if len(marks) == 1 else None
