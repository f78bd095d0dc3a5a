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
_MARK = r"(?:\s*[°º:'\u2032’\"″”]{1,2}\s*|\s+)"
_PART = r"\d{1,3}(?:[.,]\d*)?"
_ANGLE = re.compile(
    rf"([-+NSEW]?) ?({_PART})(?:(?:{_MARK}|([NSEW]) ?)({_PART}))?(?:{_MARK}({_PART}))?{_MARK}?([NSEW]?)",
    re.IGNORECASE,
)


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


def degrees(text: str, sides: str) -> float | None:
    """An angle such as 48.2N, W123 30.5 or -123°30'15"; None if it is none. `sides` is NS or EW."""
    if not (match := _ANGLE.fullmatch(text[:100].strip().replace("−", "-"))):
        return None
    marks = "".join(mark or "" for mark in match.group(1, 3, 6)).upper().lstrip("+")
    parts = [float(part.replace(",", ".")) for part in match.group(2, 4, 5) if part]
    if (
        marks not in ("", "-", *sides)
        or any(part % 1 for part in parts[:-1])
        or max(parts[1:], default=0) > 60
    ):
        return None
    return sum(part / 60**place for place, part in enumerate(parts)) * (-1 if marks in ("-", sides[1]) else 1)


def decimal_mark(text: str) -> str | None:
    """The decimal mark that the text proves, if it is a number that proves one."""
    marks = list(readings(text))
    return marks[0] if len(marks) == 1 else None
