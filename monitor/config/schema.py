"""Walking the tree of settings: which tables and keys there are."""

import ast
import inspect
from collections.abc import Iterator
from itertools import pairwise
from types import UnionType
from typing import get_args, get_origin

from pydantic.fields import FieldInfo

from monitor.base.section import Section


def section_of(field: FieldInfo) -> type[Section] | None:
    """The table that a field holds, alone or repeated; None for a plain value."""
    for candidate in (field.annotation, *get_args(field.annotation)):
        if isinstance(candidate, type) and issubclass(candidate, Section):
            return candidate
    return None


def is_list(field: FieldInfo) -> bool:
    options = get_args(field.annotation) if get_origin(field.annotation) is UnionType else (field.annotation,)
    return any(get_origin(option) in (tuple, list) for option in options)


def tables(
    section: type[Section], path: str = "", repeated: bool = False
) -> Iterator[tuple[str, type[Section], bool]]:
    """Each table's dotted name, its class and whether it repeats, from the top down."""
    yield path, section, repeated
    for name, field in section.model_fields.items():
        if inner := section_of(field):
            yield from tables(inner, f"{path}.{name}".lstrip("."), is_list(field))


def keys(section: type[Section]) -> list[str]:
    """The dotted name of every table and key."""
    return [f"{path}.{name}".lstrip(".") for path, table, _ in tables(section) for name in table.model_fields]


def meanings(section: type[Section]) -> dict[str, str]:
    """The docstring under each field. It is read on demand, as parsing the source would slow every start."""
    found = {}
    for owner in reversed(section.__mro__[: section.__mro__.index(Section)]):
        definition = ast.parse(inspect.getsource(owner)).body[0]
        for field, below in pairwise(ast.iter_child_nodes(definition)):
            if isinstance(field, ast.AnnAssign) and isinstance(below, ast.Expr):
                found[ast.unparse(field.target)] = " ".join(ast.literal_eval(below.value).split())
    return found
