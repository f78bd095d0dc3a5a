"""Decoding many miniSEED records with libmseed, with no Python between one record and the next."""

import sys
from functools import cache
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic
from pymseed import clear_error_messages, clibmseed, ffi
from pymseed.logging import ensure_thread_logging

from monitor.base.kernels import kernel
from monitor.waveforms.mseed.headers import STEIM1, STEIM2, signed
from monitor.waveforms.mseed.steim import decode_steim

# By SEED's number of an encoding: what it decodes to, and the fewest bits that it spends on a sample.
_ENCODINGS = {
    1: ("i", 16), 3: ("i", 32), 4: ("f", 32), 5: ("d", 64), STEIM1: ("i", 8), STEIM2: ("i", 4),
    12: ("f", 24), 13: ("f", 16), 14: ("f", 16), 16: ("i", 16), 30: ("i", 16), 32: ("i", 16),
}  # fmt: skip
SAMPLE_TYPE = np.array([ord(_ENCODINGS.get(number, "\0")[0]) for number in range(256)], np.uint8)
"""The character code of each encoding's NumPy type; 0 for text and for what cannot be decoded."""
_LEAST_BITS = np.array([_ENCODINGS.get(number, ("", 0))[1] for number in range(256)])
_HOST_IS_BIG_ENDIAN = sys.byteorder == "big"
_VALIDATE_CRC = clibmseed.MSF_VALIDATECRC


def _call_at_address(typing_context: Any, result: Any, address: Any, arguments: Any) -> Any:
    """Call the C function at an address. An address as an argument, unlike a global, lets numba cache."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        from llvmlite import ir

        unpacked = [builder.extract_value(values[2], number) for number in range(len(arguments))]
        kind = ir.FunctionType(context.get_value_type(result), [value.type for value in unpacked])
        return builder.call(builder.inttoptr(values[1], kind.as_pointer()), unpacked)

    return result(result, types.intp, arguments), generate


_call: Any = intrinsic(_call_at_address)


@kernel()
def _decode(
    data: np.ndarray,
    headers: np.ndarray,
    out: np.ndarray,
    size: int,
    library: tuple[int, int],
    work: np.ndarray,
    good: np.ndarray,
) -> None:
    """The records that are not `good` yet.

    `out` is int32 whatever its samples, of `size` bytes, are; `work` has a record pointer and 8 zeros.
    """
    decode_data, parse = library
    end = 0
    for number in range(len(headers)):
        header = headers[number]
        count, length, payload = header["n_samples"], header["length"], header["payload"]
        begin, end = end, end + count * size // 4
        if good[number]:
            continue
        record = np.intp(data.ctypes.data) + header["offset"]
        scratch = np.intp(work.ctypes.data)
        if header["version"] == 3:
            checking = (record, np.int64(length), scratch, np.uint32(_VALIDATE_CRC), np.int8(0))
            if _call(np.int32(0), parse, checking) != 0:
                continue
        decoding = (
            record + payload,
            np.int64(length - payload),
            np.uint32(header["encoding"]),
            count,
            np.intp(out.ctypes.data) + 4 * begin,
            count * size,
            scratch + 8,  # receives the sample type
            np.int32(header["big_endian"] != _HOST_IS_BIG_ENDIAN),
            scratch + 12,  # an empty name for messages
            np.int32(0),
        )
        good[number] = _call(np.int64(0), decode_data, decoding) == count
        if good[number] and (header["encoding"] == STEIM1 or header["encoding"] == STEIM2):
            # The first frame repeats the last sample as a check, which some digitisers leave at zero or get
            # wrong by one. Damage that small would be one count in the samples after it.
            last = signed(data, header["offset"] + payload + 8, np.int64(4), header["big_endian"])
            good[number] = last == 0 or abs(last - np.int64(out[end - 1])) <= 1


@cache
def _library() -> tuple[int, int]:
    functions = (ffi.addressof(clibmseed, name) for name in ("ms_decode_data", "msr3_parse"))
    decode_data, parse = (int(ffi.cast("intptr_t", function)) for function in functions)
    return decode_data, parse


def can_hold(headers: Any) -> Any:
    """Whether a record, or each of an array, has a known encoding and room for the samples that it claims."""
    bits, payload = _LEAST_BITS[headers["encoding"]], headers["payload"]
    return (bits > 0) & (payload >= 40) & (headers["n_samples"] * bits <= (headers["length"] - payload) * 8)


def why_undecoded(header: np.void) -> str:
    """What is wrong with a record that fails `can_hold` or `decode`."""
    if not _LEAST_BITS[header["encoding"]]:
        return f"encoding {header['encoding']} is unknown to libmseed"
    if not can_hold(header):
        return "the header claims more samples than the record has room for"
    if header["version"] == 3:
        return "the CRC or the samples are damaged"
    return "the Steim frames fail their last-sample integrity check, or have the wrong byte order"


def decode(data: np.ndarray, headers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The samples, end to end, of records of one sample type that pass `can_hold`; and which are sound."""
    samples = np.empty(int(headers["n_samples"].sum()), chr(SAMPLE_TYPE[headers["encoding"][0]]))
    good = decode_steim(data, headers, samples.view(np.int32))
    if good.all():
        return samples, good
    work = np.zeros(2, np.int64)
    ensure_thread_logging()  # or libmseed prints its complaints
    _decode(data, headers, samples.view(np.int32), samples.itemsize, _library(), work, good)
    if work[0]:
        clibmseed.msr3_free(ffi.from_buffer("MS3Record **", work))
    clear_error_messages()
    return samples, good
