"""Station lists as other programs write them, and lists with no header in degrees and minutes."""

import re
from dataclasses import dataclass, replace
from itertools import islice

from monitor.base.errors import InputError
from monitor.base.numbers import degrees
from monitor.base.text import as_typed, excerpt, text_stream
from monitor.waveforms.codes import channel_id, component_of
from monitor.waveforms.metadata.channels import Channel, Inventory, below_ground_m, counts_per_m_s

_HEAD_LINES = 2000  # NonLinLoc's stations stand far down in its control file
_LONGEST_LINE = 400
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_NAME = r"(?P<station>[\w.-]+)"
_GAP = r"(?:\s*[,;|]\s*|\s+)"
_HEIGHT = rf"(?:{_GAP}(?P<elevation_m>{_NUMBER}))?"
_MARK = r"""(?:[°º:'"]\s*|\s+|[,;]\s*)"""
_SEXAGESIMAL = rf"""\d+{_MARK}(?:\d+{_MARK})??\d+(?:\.\d*)?['"]?"""
_PLAIN_HEADER = re.compile(r"\W*\w+\W+lat\w*\W+lon\w*(\W+\w+)?\W*", re.IGNORECASE)


def _with_side(sides: str) -> str:
    angle = rf"(?:{_SEXAGESIMAL}|\d+(?:\.\d*)?°?)"
    return rf"{angle}{_GAP}?[{sides}]|[{sides}] ?{angle}|\d+[{sides}] ?\d+(?:\.\d*)?"


@dataclass(frozen=True)
class _Form:
    """A station's line, whose groups are named for what they hold, and the other lines that belong."""

    name: str
    line: str
    others: str = ""
    west: bool = False  # the side of a longitude that names none
    typed: bool = False  # by hand, so that a header may give the columns another meaning


_FORMS = (
    _Form(
        "NonLinLoc",
        rf"\s*(?:GT|LOC)SRCE\s+{_NAME}\s+LATLON(?:D[MS])?\s+(?P<lat>[\d.\s]+[NS]|{_NUMBER})"
        rf"\s+(?P<lon>[\d.\s]+[EW]|{_NUMBER})\s+(?P<depth_km>{_NUMBER})\s+(?P<elevation_km>{_NUMBER})(?:\s.*)?",
        r"(?!\s*(?:GT|LOC)SRCE).*",
    ),
    _Form(
        "Hypoinverse",
        r"(?P<station>\w[\w ]{4}) (?P<network>[\w -]{2}) .{6}(?P<lat>[ \d]\d [ \d]{2}\.[\d ]{4}[NS ])"
        r"(?P<lon>[ \d]{2}\d [ \d]{2}\.[\d ]{4}[EW ])(?P<elevation_m>[-\d ]{4})(?:.{43}(?P<below_sea>-))?.*",
        west=True,
    ),
    _Form(
        "HYPO71",
        r"[ *]?(?P<station>[\w ]{5})(?P<lat>[ \d]\d)(?P<lat_minutes>[ \d]{2}\.\d\d[NS ])"
        r"(?P<lon>[ \d]{2}\d)(?P<lon_minutes>[ \d]{2}\.\d\d[EW ])(?P<elevation_m>[-\d ]{4}).*",
        r"RESET.*|[-\d.\s]+[A-Z]?\s*",
        west=True,
    ),
    _Form(
        "VELEST",
        r"(?P<station>\w[\w ]{2,7}?)(?P<lat>[ \d]\d\.\d{4,5}[NS])"
        r" +(?P<lon>\d+\.\d+[EW]) *(?P<elevation_m>-?\d+)(?: .*)?",
        r"\s*\(.*",
    ),
    _Form(
        "Pyrocko",
        rf"\s*(?P<station>[\w-]*\.[\w-]+\.[\w-]{{0,2}})\s+(?P<lat>{_NUMBER})\s+(?P<lon>{_NUMBER})"
        rf"\s+(?P<elevation_m>{_NUMBER})\s+(?P<depth_m>{_NUMBER})(?:\s.*)?",
        rf"\s*\w+(?:\s+(?:{_NUMBER}|NaN)){{3}}\s*",
        typed=True,
    ),
    _Form(
        "WIN",
        rf"\s*(?P<number>[0-9A-Fa-f]{{4}})\s+[01]\s+\d+\s+{_NAME}\s+(?P<code>\w+)\s+\S+\s+\d+"
        rf"\s+(?P<volts>{_NUMBER})\s+(?P<units>\S+)\s+\S+\s+\S+\s+(?P<gain_db>-?\d{{1,3}})\s+(?P<step>{_NUMBER})"
        rf"\s+(?P<lat>{_NUMBER})\s+(?P<lon>{_NUMBER})\s+(?P<elevation_m>{_NUMBER})(?:\s.*)?",
        r"\s*[0-9A-Fa-f]{4}(?:\s+\S+){4,12}\s*",  # a channel with no position
    ),
    _Form(
        "degrees with N, S, E and W",
        rf"\s*{_NAME}{_GAP}(?P<lat>{_with_side('NS')}){_GAP}(?P<lon>{_with_side('EW')}){_HEIGHT}\s*",
        typed=True,
    ),
    _Form(
        "degrees, minutes and seconds",
        rf"\s*{_NAME}{_GAP}(?P<lat>[-+]?\d+{_MARK}\d+{_MARK}[\d.]+\"?){_GAP}"
        rf"(?P<lon>[-+]?\d+{_MARK}\d+{_MARK}[\d.]+\"?){_HEIGHT}\s*",
        typed=True,
    ),
    _Form(
        "degrees and minutes",
        rf"\s*{_NAME}{_GAP}(?P<lat>[-+]?\d+{_MARK}\d+\.\d*'?){_GAP}(?P<lon>[-+]?\d+{_MARK}\d+\.\d*'?){_HEIGHT}\s*",
        typed=True,
    ),
    _Form(
        "network, station and degrees",
        rf"\s*(?P<network>\w\w?){_GAP}(?P<station>\d*[A-Za-z][\w-]*){_GAP}(?P<lat>[-+]?\d+\.\d+){_GAP}"
        rf"(?P<lon>[-+]?\d+\.\d+){_HEIGHT}\s*",
        typed=True,
    ),
)


def parse_station_form(data: bytes, source: object) -> Inventory | None:
    """The stations of a list in one of the forms; None if it is in none of them."""

    def lines(count: int | None = None) -> list[tuple[int, str]]:
        numbered = enumerate(islice(text_stream(data, source), count), 1)
        # Padded, since editors trim the blanks that fixed columns end in.
        return [
            (n, as_typed(line[:_LONGEST_LINE]).rstrip("\n\x1a").ljust(44))
            for n, line in numbered
            if line.strip()
        ]

    head = [line for _, line in lines(_HEAD_LINES)]
    headed = any(
        re.search(r"(?i)lat.*lon|lon.*lat", line) and not _PLAIN_HEADER.fullmatch(line) for line in head[:20]
    )
    if any(re.match(r"\s*(GT|LOC)SRCE\s+\S+\s+XYZ", line) for line in head):
        raise InputError(f"{source}: these NonLinLoc stations are in XYZ; give their positions as LATLON")
    for form in _FORMS:
        rows = [line for line in head if not _is_other(line, form)]
        if not (form.typed and headed) and 2 * sum(
            bool(re.fullmatch(form.line, row)) for row in rows[:50]
        ) > len(rows[:50]):
            return _parse(
                [(number, line) for number, line in lines() if not _is_other(line, form)], form, source
            )
    return None


def _is_other(line: str, form: _Form) -> bool:
    """A comment, a title with no position in it, or a line of the form's that holds no station."""
    is_text = line.lstrip().startswith(("#", "%")) or len(re.findall(r"\d+", line)) < 2
    return is_text or bool(form.others and re.fullmatch(form.others, line))


def _parse(lines: list[tuple[int, str]], form: _Form, source: object) -> Inventory:
    channels: dict[str, Channel] = {}
    aliases, notes = {}, []
    for number, line in lines:
        match = re.fullmatch(form.line, line)
        fields = {name: text.strip() for name, text in match.groupdict("").items()} if match else {}
        if (channel := _channel(fields, form) if match else None) is None:
            raise InputError(
                f"{source}, line {number}: {excerpt(line)} is no station in the form of the other lines "
                f"({form.name}); correct it, or start it with #"
            )
        first = channels.setdefault(channel.id, channel)
        if (first.latitude, first.longitude) != (channel.latitude, channel.longitude):
            notes.append((channel.site, f"has several positions in {source}, and the first is used"))
        if "number" in fields:
            aliases[channel_id("", fields["number"], "", "")] = channel.id
    if (
        form.typed
        and not any(re.search(r"[-\d ][EW]|-\d", line) for _, line in lines)
        and "minutes" in form.name
    ):
        notes.append((str(source), f"was read as {form.name}, north and east; write 123 30.5 W for the west"))
    return Inventory(channels.values(), notes, aliases)


def _channel(fields: dict[str, str], form: _Form) -> Channel | None:
    def metres(name: str) -> float:
        return float(fields.get(f"{name}_m") or 0) + 1e3 * float(fields.get(f"{name}_km") or 0)

    north, east = (
        re.sub("[,;|]", " ", f"{fields[key]} {fields.get(key + '_minutes', '')}").strip()
        for key in ("lat", "lon")
    )
    latitude = degrees(north, "NS")
    longitude = degrees(east + "W" * (form.west and not east.endswith(("E", "W"))), "EW")
    codes = [fields.get("network", "").strip("-"), *fields["station"].split(".")]
    network, station, location, *more = [*codes[len(codes) > 2 :], ""]
    try:
        elevation_m = below_ground_m(
            metres("elevation") * (-1 if fields.get("below_sea") else 1), metres("depth")
        )
    except ValueError:
        return None
    if latitude is None or longitude is None or abs(latitude) > 90 or abs(longitude) > 360 or not station:
        return None
    if any(more) or not -12000 <= elevation_m <= 9000:
        return None
    name = channel_id(network, station, location, fields.get("code", ""))
    channel = Channel(name, latitude, longitude - 360 if longitude > 180 else longitude, elevation_m)
    if "volts" not in fields:
        return channel
    volts, step = float(fields["volts"]) * 10 ** (float(fields["gain_db"]) / 20), float(fields["step"])
    return replace(
        channel,
        dip_deg=-90.0 if component_of(channel.code) == "Z" else 0.0,
        counts_per_m_s=counts_per_m_s(volts / step if step else None, fields["units"]),
    )
