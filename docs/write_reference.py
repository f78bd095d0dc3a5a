"""Writes the Python reference in `docs/reference/` from the docstrings. `make docs` runs it."""

import importlib
import inspect
import pkgutil
import re
from enum import EnumType
from pathlib import Path

import griffe

import monitor

FOLDER = Path(__file__).parent / "reference"
_NOTE = "<!-- Written from the docstrings by `make docs`. -->"


def public_packages():
    """`monitor` and those of its subpackages that export anything."""
    names = [f"monitor.{found.name}" for found in pkgutil.iter_modules(monitor.__path__) if found.ispkg]
    return [
        package
        for package in (monitor, *map(importlib.import_module, names))
        if getattr(package, "__all__", None)
    ]


def sections(thing):
    """The parts of a docstring in NumPy's style."""
    return griffe.Docstring(inspect.getdoc(thing) or "").parse("numpy", warnings=False)


def parameters(thing):
    """Its arguments by name; none for a protocol, an enumeration or an exception."""
    if isinstance(thing, EnumType):
        return {}
    if hasattr(thing, "model_rebuild") and isinstance(thing, type):
        thing.model_rebuild()  # a model that has not been used yet shows only **data
    try:
        found = inspect.signature(thing).parameters
    except (TypeError, ValueError):
        return {}
    hidden = ("self", "args", "kwargs", "values")
    return {name: one for name, one in found.items() if name not in hidden and not name.startswith("_")}


def _call(name, thing):
    parts = []
    for one in parameters(thing).values():
        if one.kind is one.KEYWORD_ONLY and "*" not in parts:
            parts.append("*")
        shown = repr(one.default)
        default = (
            "" if one.default is one.empty else f"={shown if re.fullmatch(r'[^<]{1,30}', shown) else '...'}"
        )
        parts.append(("**" if one.kind is one.VAR_KEYWORD else "") + one.name + default)
    return f"{name}({', '.join(parts)})"


def _item(item):
    name, kind = getattr(item, "name", ""), item.annotation
    lead = f"`{name}` ({kind})" if name and kind else f"`{name or kind}`"
    return f"- {lead}: {' '.join(item.description.split())}".rstrip(": ")


def _merged(items):
    """Names that share a description, as in `latitude, longitude : float`, share a line again."""
    merged = []
    for item in items:
        if merged and getattr(item, "name", "") and merged[-1].description == item.description:
            merged[-1].name += f", {item.name}"
        else:
            merged.append(item)
    return merged


def _markdown(thing):
    for section in sections(thing):
        kind = section.kind.value
        if kind == "text":
            yield section.value
        elif kind == "examples":
            yield from (
                f"```pycon\n{text}\n```" if k.value == "examples" else text for k, text in section.value
            )
        elif kind == "admonition":
            yield section.value.description
        else:
            yield f"**{kind.capitalize()}**\n\n" + "\n".join(map(_item, _merged(section.value)))


def _members(cls):
    for name, member in vars(cls).items():
        if not name.startswith("_") and hasattr(member, "__get__") and inspect.getdoc(getattr(cls, name)):
            bound = getattr(cls, name)
            yield f"### `{_call(f'{cls.__name__}.{name}', bound) if callable(bound) else f'{cls.__name__}.{name}'}`"
            yield from _markdown(bound)


def _page(package):
    yield f"# `{package.__name__}`\n\n{_NOTE}\n\n{inspect.getdoc(package)}"
    for name in sorted(package.__all__, key=str.lower):
        thing = getattr(package, name)
        is_settings = hasattr(thing, "model_fields")
        yield f"## `{name}`\n\n```python\n{f'{name}(**keys)' if is_settings else _call(name, thing)}\n```"
        yield from _markdown(thing)
        if is_settings:
            yield "[Settings](../settings.md) lists the keys."
        elif inspect.isclass(thing):
            yield from _members(thing)


def pages():
    """The text of each page, by file name."""
    packages = public_packages()
    index = [
        f"| [`{package.__name__}`]({package.__name__}.md) | {inspect.getdoc(package).splitlines()[0]} |"
        for package in packages
    ]
    written = {f"{package.__name__}.md": "\n\n".join(_page(package)) + "\n" for package in packages}
    opening = f"# Python reference\n\n{_NOTE}\n\nNew here? [Start with the examples](../python.md).\n"
    return written | {"README.md": "\n".join([opening, "| Package | Holds |", "|---|---|", *index, ""])}


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    for file_name, text in pages().items():
        (FOLDER / file_name).write_text(text)
