"""Finding miniSEED 2 and 3 records in bytes, whatever lies between them.

libmseed parses a header only together with its optional fields, and stops at the first bad one. This
scan reads just what is needed to choose records, so that an hour is picked from a day at little cost.
"""

import numpy as np

from monitor.base.kernels import helper, kernel
from monitor.base.lanes import zeros

MAX_RECORD_BYTES = 10 * 2**20
MIN_RECORD_BYTES = 40

HEADER = np.dtype(
    [
        ("offset", "i8"),
        ("start_ns", "i8"),
        ("rate_hz", "f8"),
        ("source", "i8"),  # a hash of the identifier's bytes
        ("n_samples", "i8"),
        ("length", "i4"),
        ("payload", "i4"),  # where the samples begin within the record
        ("version", "u1"),
        ("encoding", "u1"),
        ("big_endian", "?"),  # of the samples
    ],
    align=True,
)
STEIM1 = 10
STEIM2 = 11

# Callers pass NumPy scalars, since numba compiles a function again for each literal that it is called with.
_Size = np.int64
_Flag = bool | np.bool_


@helper
def unsigned(data: np.ndarray, at: int, size: _Size, big_endian: _Flag) -> int:
    value = np.int64(0)
    for step in range(size):
        value = (value << 8) | np.int64(data[at + (step if big_endian else size - 1 - step)])
    return int(value)


@helper
def signed(data: np.ndarray, at: int, size: _Size, big_endian: _Flag) -> int:
    spare = 64 - 8 * int(size)
    return (unsigned(data, at, size, big_endian) << spare) >> spare


@helper
def _second(data: np.ndarray, at: int, big_endian: _Flag) -> int:
    """Seconds since 1900 of the year, day, hour, minute and second at `at`; negative if they are no time."""
    two = np.int64(2)
    year, day = unsigned(data, at, two, big_endian), unsigned(data, at + 2, two, big_endian)
    hour, minute, second = np.int64(data[at + 4]), np.int64(data[at + 5]), np.int64(data[at + 6])
    if not (1900 <= year <= 2200 and 1 <= day <= 366 and hour < 24 and minute < 60 and second <= 60):
        return -1
    leap_days = (year - 1) // 4 - (year - 1) // 100 + (year - 1) // 400 - 460
    return int((((year - 1900) * 365 + leap_days + day - 1) * 24 + hour) * 3600 + minute * 60 + second)


@helper
def _hash(data: np.ndarray, begin: int, end: int) -> int:
    """FNV-1a."""
    value = np.int64(-3750763034362895579)
    for at in range(begin, end):
        value = (value ^ np.int64(data[at])) * 1099511628211
    return int(value)


_SECONDS_1900_TO_1970 = 2_208_988_800


@helper
def _version3(data: np.ndarray, at: int, header: np.void) -> bool:
    little, two, four = np.bool_(False), np.int64(2), np.int64(4)
    second, nanosecond = _second(data, at + 8, little), unsigned(data, at + 4, four, little)
    source_end = MIN_RECORD_BYTES + int(np.int64(data[at + 33]))
    payload = source_end + unsigned(data, at + 34, two, little)
    length = payload + unsigned(data, at + 36, four, little)
    if second < 0 or nanosecond >= 10**9 or length > MAX_RECORD_BYTES or at + source_end > len(data):
        return False
    rate = np.int64(unsigned(data, at + 16, np.int64(8), little)).view(np.float64)
    header["start_ns"] = (second - _SECONDS_1900_TO_1970) * 10**9 + nanosecond
    header["rate_hz"] = -1 / rate if rate < 0 else rate
    header["source"] = _hash(data, at + MIN_RECORD_BYTES, at + source_end)
    header["n_samples"] = unsigned(data, at + 24, four, little)
    header["length"], header["payload"], header["version"] = length, payload, 3
    header["encoding"] = data[at + 15]
    header["big_endian"] = data[at + 15] == STEIM1 or data[at + 15] == STEIM2
    return True


@helper
def _version2(data: np.ndarray, at: int, header: np.void) -> bool:
    two, four = np.int64(2), np.int64(4)
    for digit in data[at : at + 6]:
        if not (48 <= digit <= 57 or digit == 32 or digit == 0):
            return False
    big = _second(data, at + 20, np.bool_(True)) >= 0
    second = _second(data, at + 20, big)
    if second < 0:
        return False
    start_ns = (second - _SECONDS_1900_TO_1970) * 10**9 + unsigned(data, at + 28, two, big) * 100_000
    if not data[at + 36] & 2:  # the time correction has not been applied
        start_ns += signed(data, at + 40, four, big) * 100_000
    factor, multiplier = signed(data, at + 32, two, big), signed(data, at + 34, two, big)
    rate = -1 / factor if factor < 0 else float(factor)
    rate = -rate / multiplier if multiplier < 0 else rate * max(multiplier, 1)

    length, earliest, link = 0, 48, unsigned(data, at + 46, two, big)
    while earliest <= link and at + link + 8 <= len(data) and (length == 0 or link + 8 <= length):
        blockette = at + link
        kind = unsigned(data, blockette, two, big)
        if kind == 1000 and 6 <= data[blockette + 6] <= 20:
            header["encoding"], header["big_endian"] = data[blockette + 4], data[blockette + 5] != 0
            length = 1 << int(np.int64(data[blockette + 6]))
        elif kind == 1001:
            start_ns += signed(data, blockette + 5, np.int64(1), big) * 1000
        elif kind == 100:
            rate = float(np.uint32(unsigned(data, blockette + 4, four, big)).view(np.float32))
        earliest, link = link + 4, unsigned(data, blockette + 2, two, big)
    header["start_ns"], header["rate_hz"] = start_ns, rate
    header["source"] = _hash(data, at + 8, at + 20)
    header["n_samples"] = unsigned(data, at + 30, two, big)
    header["length"], header["payload"], header["version"] = length, unsigned(data, at + 44, two, big), 2
    return length > 0


@helper
def read_header(data: np.ndarray, at: int, header: np.void) -> bool:
    """Fill `header` if a record begins at this byte. The record may run past the end of the data."""
    if at + MIN_RECORD_BYTES > len(data):
        return False
    header["offset"] = at
    if data[at] == 77 and data[at + 1] == 83 and data[at + 2] == 3:  # MS
        return _version3(data, at, header)
    quality = data[at + 6]
    if at + 48 > len(data) or not (quality == 68 or quality == 77 or quality == 81 or quality == 82):  # DMQR
        return False
    return _version2(data, at, header)


@kernel(nogil=False)  # for each packet: letting other threads in would take far longer than it does
def declared_length(data: np.ndarray) -> int:
    """The length of the record that begins so, or 0 if none does."""
    header = zeros(HEADER, 1)[0]
    return header["length"] if read_header(data, int(np.int64(0)), header) else 0


@helper
def _has_header(data: np.ndarray, begin: int, end: int, step: _Size, header: np.void) -> bool:
    at = begin
    while at < end and not read_header(data, at, header):
        at += int(step)
    return at < end


@kernel()
def scan(data: np.ndarray, limit: int, headers: np.ndarray) -> tuple[int, int, int]:
    """Fill `headers` with the whole records that begin before `limit`.

    Returns their number, where the scan stopped, and how many bytes were neither records nor padding.
    """
    at, count, garbage = int(np.int64(0)), 0, 0
    found = False  # whether `headers[count]` is already the header at `at`
    while at < limit:
        header, following = headers[count], headers[count + 1]
        whole = (found or read_header(data, at, header)) and at + header["length"] <= len(data)
        if whole:
            end = at + header["length"]
            if header["version"] == 2 and (count == 0 or header["length"] != headers[count - 1]["length"]):
                # A wrong power of two as its length would hide whole records and still end on a header.
                whole = not _has_header(data, at + 64, end, np.int64(64), following)
            found = whole and read_header(data, end, following)
            if whole and not found and end < len(data):
                # Garbage follows. If a record begins inside this one, this one was cut short.
                whole = not _has_header(data, at + 1, end, np.int64(1), following)
        if whole:
            at, count = end, count + 1
        else:
            garbage += data[at] != 0 and data[at] != 32
            at, found = at + 1, False
    return count, at, garbage


@kernel()
def read_headers(data: np.ndarray, bounds: np.ndarray, headers: np.ndarray) -> np.ndarray:
    """`read_header` for records that are known to lie between consecutive bounds."""
    found = zeros(np.bool_, len(headers))
    for number in range(len(headers)):
        found[number] = read_header(data[: bounds[number + 1]], bounds[number], headers[number])
    return found
