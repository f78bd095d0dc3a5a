"""The settings reference, written from the code: `python -m monitor.config.reference > docs/settings.md`."""

import inspect
import json
from typing import Any

from pydantic.fields import FieldInfo

from monitor.config.schema import meanings, section_of, tables
from monitor.config.settings import Settings

_INTRODUCTION = """\
# Settings

<!-- Written from the code by `make docs`. -->

`tremor init` writes a short `tremor.toml`; this page lists everything that it can hold. Each source overrides the
one before it:

1. The preset: `default`, `wech2008` (the 2008 paper, exactly), `volcano` (short windows, shallow sources), or a
   settings file of your own.
2. The settings file. A relative path counts from its folder. An unknown key is an error.
3. The environment: `TREMOR_`, then table and key joined by two underscores, as in `TREMOR_DATABASE__URL`,
   `TREMOR_LOG__FORMAT=json` or `TREMOR_SEEDLINK__0__SERVER`. Write lists as in TOML.
4. Flags. `tremor locate` takes any key as `--set window.length_s=120`.

`TREMOR_CONFIG` stands in for `--config`. `TREMOR_CACHE_DIR` moves the cache of travel times. Compiled code is kept
in the first folder that can be written: `NUMBA_CACHE_DIR`, the package's own, or that cache.
"""


def toml_value(value: Any) -> str:
    """Text, a number, a truth value or a list of them, as TOML writes it."""
    return json.dumps(value, default=str, ensure_ascii=False)


def _row(name: str, field: FieldInfo, meaning: str) -> str:
    default = field.get_default(call_default_factory=True)
    shown = "required" if field.is_required() else "unset" if default is None else f"`{toml_value(default)}`"
    return f"| `{name}` | {shown} | {meaning.replace('|', '&#124;')} |"


def settings_reference() -> str:
    """The page, as Markdown."""
    lines = [_INTRODUCTION]
    for path, section, repeated in tables(Settings):
        if path:
            lines += [
                f"## `[[{path}]]`" if repeated else f"## `[{path}]`",
                "",
                inspect.getdoc(section) or "",
                "",
            ]
        else:
            lines += ["## Top level", ""]
        fields, meaning = section.model_fields.items(), meanings(section)
        if plain := [_row(name, field, meaning[name]) for name, field in fields if not section_of(field)]:
            lines += ["| Key | Default | Meaning |", "|---|---|---|", *plain, ""]
    return "\n".join(lines)


if __name__ == "__main__":
    print(settings_reference(), end="")
