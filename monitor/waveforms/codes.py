"""Channel identifiers, NET.STA.LOC.CHA, in one spelling."""

import re
from fnmatch import fnmatchcase

# The first that fits holds. A code of three letters ends in its component; U, V and W there are a triaxial sensor's.
_COMPONENTS = {
    component: re.compile(pattern)
    for component, pattern in {
        "Z": r".*Z|Z.|.?[UV]|U-?D\d?",
        "N": r".*N|N-?S\d?",
        "E": r".*E|E-?W\d?",
        "1": r".*1|.?X",
        "2": r".*2|.?Y",
        "3": r".*3",
    }.items()
}


def channel_id(network: str, station: str, location: str, channel: str) -> str:
    """The identifier in capitals, with a blank location code, however it was spelt, as nothing."""
    codes = [code.strip(" \0").replace(".", "_").upper() for code in (network, station, location, channel)]
    if not codes[2].strip("-"):
        codes[2] = ""
    return ".".join(codes)


def site_of(channel: str) -> str:
    """NET.STA of NET.STA.LOC.CHA."""
    return channel.rsplit(".", 2)[0]


def component_of(code: str) -> str:
    """Z, N, E, 1, 2 or 3 for a channel code in SEED's, SEISAN's, Hi-net's or K-NET's manner; else nothing."""
    return next((component for component, pattern in _COMPONENTS.items() if pattern.fullmatch(code)), "")


def full_pattern(text: str) -> str:
    """STA, NET.STA, NET.STA.CHA or NET.STA.LOC.CHA as four codes, with `*` for what is left out."""
    codes = text.strip().split(".")
    if len(codes) == 1:
        codes = ["", *codes]
    if len(codes) == 2:
        codes.append("")
    if len(codes) == 3:
        codes.insert(2, "*")
    if len(codes) != 4 or not codes[1]:
        raise ValueError(f"{text!r} is not STA, NET.STA or NET.STA.LOC.CHA")
    network, station, location, channel = codes
    return channel_id(network or "*", station, location if channel else location or "*", channel or "*")


def has_wildcard(codes: str) -> bool:
    return "*" in codes or "?" in codes


def matches(codes: str, pattern: str) -> bool:
    """Whether each dotted code fits its part of a pattern with `*` and `?`."""
    return all(map(fnmatchcase, codes.split("."), pattern.split(".")))
