"""Settings from a preset, a file, the environment and flags, each overriding the one before."""

import difflib
import os
import tomllib
from collections.abc import Iterable, Mapping
from importlib.resources import files
from itertools import product
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from monitor.base.errors import InputError
from monitor.base.section import Section
from monitor.base.text import MEGABYTE, read_text
from monitor.config.schema import is_list, keys, section_of
from monitor.config.settings import Settings
from monitor.earth.models import shipped_model

Tree = dict[str, Any]
_PRESETS = files("monitor.config") / "presets"
_ENVIRONMENT_PREFIX = "TREMOR_"


def load_settings(
    path: str | os.PathLike[str] | None = None,
    catalogue: str | None = None,
    *,
    overrides: Mapping[str, Any] | None = None,
    environment: Mapping[str, str] | None = None,
) -> Settings:
    """Read settings from a preset, a file, the environment and `overrides`, each overriding the one before.

    Parameters
    ----------
    path : path, optional
        A settings file, or the folder that holds `tremor.toml`. A relative path in the file counts from its
        folder. Left out, the settings start from the defaults.
    catalogue : str, optional
        The catalogue's name, in place of the setting `catalog`.
    overrides : mapping, optional
        Values by dotted key, such as `"window.length_s"` or `"seedlink.0.server"`. None leaves a key alone.
    environment : mapping, optional
        Where to look for `TREMOR_` variables. By default the process's own; `{}` ignores them.

    Returns
    -------
    Settings

    Raises
    ------
    InputError
        If the file cannot be read, or a key is unknown or has a wrong value. The message names the key and
        where it was set.

    Examples
    --------
    >>> settings = load_settings(overrides={"preset": "volcano", "window.step_s": 30}, environment={})
    >>> settings.window.length_s, settings.window.step_s
    (120, 30)
    """
    tree: Tree = {}
    if path is not None:
        path = Path(path) / "tremor.toml" if Path(path).is_dir() else Path(path)
        tree = {"data_dir": str(path.absolute().parent / "data"), **_read(path)}
    origins = {}
    for key, variable, text in _from_environment(os.environ if environment is None else environment):
        _assign(tree, key, _parse_value(text), variable)
        origins[key] = variable
    for key, value in {**(overrides or {}), "catalog": catalogue or (overrides or {}).get("catalog")}.items():
        if value is not None:
            _assign(tree, key.lower() if key.lower() in keys(Settings) else key, value, key)
            origins[key] = "the command line"
    tree = _tidy(tree, Settings)
    try:
        return Settings.model_validate(_merged(_preset(str(tree.get("preset", "default"))), tree))
    except ValidationError as error:
        raise InputError(_explain(error, origins, str(path or "settings"))) from None


def parse_assignments(assignments: Iterable[str]) -> dict[str, Any]:
    """Overrides from texts such as `window.length_s=120`."""
    overrides = {}
    for assignment in assignments:
        key, equals, text = assignment.partition("=")
        if not equals:
            raise InputError(f"--set {assignment}: write KEY=VALUE, as in window.length_s=120")
        overrides[key.strip()] = _parse_value(text.strip())
    return overrides


def _parse_value(text: str) -> Any:
    """A value from the environment or a flag: a TOML list or table if it looks like one, else the text."""
    try:
        return tomllib.loads(f"value = {text}")["value"] if text.startswith(("[", "{")) else text
    except tomllib.TOMLDecodeError:
        return text


def _preset(name: str) -> Tree:
    shipped = {entry.name.removesuffix(".toml"): entry for entry in _PRESETS.iterdir()}
    if name.lower() in shipped:
        return tomllib.loads(shipped[name.lower()].read_text(encoding="utf-8"))
    if not Path(name).is_file():
        raise InputError(
            f"preset {name}: no such file, and the shipped presets are {', '.join(sorted(shipped))}"
        )
    tree = _read(Path(name))
    base = str(tree.pop("preset", "default"))
    if base.lower() not in shipped:
        raise InputError(f"{name}: a preset file can only build on one of {', '.join(sorted(shipped))}")
    return _merged(_preset(base), tree)


def _read(path: Path) -> Tree:
    if not path.exists():
        raise InputError(f"{path}: no such settings file; `tremor init` writes one")
    try:
        tree = _tidy(tomllib.loads(read_text(path, max_bytes=MEGABYTE)), Settings)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f'{path}: {error}; write `key = value`, with text in "straight quotes"') from None
    _anchor_paths(tree, path.absolute().parent)
    return tree


def _tidy(tree: Any, section: type[Section]) -> Any:
    """Keys in any letter case, one value where a list belongs, and digits where text does."""
    if not isinstance(tree, dict):
        return tree
    tidied = {}
    for key, value in tree.items():
        name = key.lower().replace("-", "_")
        field = section.model_fields.get(name)
        if field is None or (name != key and name in tree):
            tidied[key] = value
            continue
        if is_list(field) and isinstance(value, str | dict):
            value = [value] if isinstance(value, dict) else value.replace(",", " ").split()
        if inner := section_of(field):
            value = [_tidy(item, inner) for item in value] if isinstance(value, list) else _tidy(value, inner)
        tidied[name] = value
    return tidied


def _anchor_paths(tree: Tree, folder: Path) -> None:
    arrays, servers = tree.get("arrays"), tree.get("seedlink")
    holders = [
        (tree, "data_dir"),
        (tree, "preset"),
        *((tree.get("network"), key) for key in ("inventory", "model", "plate")),
        (tree.get("archive"), "source"),
        (tree.get("earthquakes"), "catalog"),
        *product(arrays if isinstance(arrays, list) else (), ("corrections", "model")),
        *((server, "ca_file") for server in (servers if isinstance(servers, list) else ())),
    ]
    for table, key in holders:
        value = table.get(key) if isinstance(table, dict) else None
        if not isinstance(value, str) or not value or "://" in value:
            continue
        if (key == "model" and shipped_model(value)) or (key == "preset" and not (folder / value).is_file()):
            continue
        table[key] = str(folder / os.path.expanduser(value))  # type: ignore[index]


def _from_environment(environment: Mapping[str, str]) -> list[tuple[str, str, str]]:
    """Key, variable and text. Other programs set `TREMOR_` names too, so only those with `__` must be keys."""
    known = {key.replace(".", "_"): key for key in keys(Settings) if "." in key}
    known |= {key: key for key in ("preset", "catalog", "data_dir")}
    found = []
    for variable, text in sorted(environment.items()):
        name = variable.removeprefix(_ENVIRONMENT_PREFIX).lower()
        if variable.startswith(_ENVIRONMENT_PREFIX) and text and ("__" in name or name in known):
            found.append((known.get(name, name.replace("__", ".")), variable, text))
    return found


def _assign(tree: Tree, key: str, value: Any, origin: str) -> None:
    """Set a dotted key, in which a number picks one of a repeated table."""
    *parents, last = key.split(".", 1 if key.startswith("delays_s.") else -1)
    node: Any = tree
    for part, following in zip(parents, [*parents[1:], last], strict=False):
        if isinstance(node, list) and part.isdigit() and int(part) <= len(node):
            node += [{}] * (int(part) == len(node))
            node = node[int(part)]
        elif isinstance(node, dict):
            node = node.setdefault(part, [] if following.isdigit() else {})
    if not isinstance(node, dict):
        raise InputError(f"{origin}: names no setting; repeated tables count from 0, as in seedlink.0.server")
    node[last] = value


def _merged(base: Tree, over: Tree) -> Tree:
    both = {
        key: _merged(base[key], value)
        for key, value in over.items()
        if isinstance(value, dict) and isinstance(base.get(key), dict)
    }
    return base | over | both


def _explain(error: ValidationError, origins: Mapping[str, str], file: str) -> str:
    """The first problem, without the value, which may be a password."""
    problems = sorted(error.errors(), key=lambda problem: problem["type"] != "extra_forbidden")
    key = ".".join(map(str, problems[0]["loc"]))
    origin = next(
        (source for name, source in origins.items() if f"{name}.".startswith(f"{key}.") and key), file
    )
    if problems[0]["type"] == "extra_forbidden":
        plain = ".".join(part for part in problems[0]["loc"] if isinstance(part, str))
        elsewhere = [name for name in keys(Settings) if name.rpartition(".")[2] == plain.rpartition(".")[2]]
        near = elsewhere or difflib.get_close_matches(plain, keys(Settings), n=1)
        advice = f"did you mean {near[0]}?" if near else "docs/settings.md lists them"
        return f"{origin}: {key} is not a setting; {advice}"
    message = problems[0]["msg"].removeprefix("Value error, ").replace("Input should", "should")
    if problems[0]["type"] == "model_type":
        message = f"should be a table, under the heading [{key}]"
    return f"{origin}: {key}: {message}" if key else f"{origin}: {message}"
