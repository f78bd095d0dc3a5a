"""Decoding sound Steim records with no branch on their contents, four times as fast as libmseed.

A frame has 16 words of 32 bits. The first gives each word a code of two bits, which with that word's own top two
says how many differences it holds. libmseed is left every record that is unusual or fails its check.
"""

import numpy as np

from monitor.base.kernels import helper, kernel
from monitor.base.lanes import LANES, lanes, zeros
from monitor.waveforms.mseed.headers import STEIM1, STEIM2

# By version, code and top bits: the differences in a word, and the bits of each. None is no valid word.
_NO_DATA, _BYTES = [(0, 32)] * 4, [(4, 8)] * 4
_LAYOUTS = [
    *_NO_DATA, *_BYTES, *[(2, 16)] * 4, *[(1, 32)] * 4,
    *_NO_DATA, *_BYTES, None, (1, 30), (2, 15), (3, 10), (5, 6), (6, 5), (7, 4), None,
]  # fmt: skip
_COUNTS, _WIDTHS = np.array([layout or (0, 32) for layout in _LAYOUTS], np.int32).T.copy()
_INVALID = np.array([layout is None for layout in _LAYOUTS])
_LEADS = np.clip(32 - _WIDTHS[:, None] * (_COUNTS[:, None] - np.arange(LANES)), 0, 31).astype(np.int32)
LONGEST = 2**16  # samples, which is all that miniSEED 2 can count


@helper
def _word(data: np.ndarray, at: int) -> int:
    word = np.int64(0)
    for step in range(4):
        word = word << 8 | np.int64(data[np.uint64(at + step)])
    return int(word - (word >> 31 << 32))


@kernel()
def decode_steim(data: np.ndarray, headers: np.ndarray, out: np.ndarray) -> np.ndarray:
    """Put the samples of the records end to end in `out`. Returns which ones that was done for."""
    done, longest, end = zeros(np.bool_, len(headers)), 0, 0
    for header in headers:
        longest = max(longest, min(header["n_samples"], LONGEST))
    differences = zeros(np.int32, longest + 16 * LANES)
    for number in range(len(headers)):
        header = headers[number]
        count, encoding = header["n_samples"], header["encoding"]
        begin, end = end, end + count
        first, last = header["offset"] + header["payload"], header["offset"] + header["length"] - 64
        usual = header["version"] == 2 and header["big_endian"] and STEIM1 <= encoding <= STEIM2
        if not usual or first > last or _word(data, first) >> 26:  # the first three words hold no differences
            continue
        frame, found, invalid = first, 0, False
        while found < count and frame <= last:
            codes = _word(data, frame)
            for place in range(1, 16):
                word = _word(data, frame + 4 * place)
                kind = np.uint64(
                    16 * (encoding - STEIM1) + 4 * (codes >> 30 - 2 * place & 3) + (word >> 30 & 3)
                )
                for s in lanes(LANES):
                    differences[s + found] = word << _LEADS[kind, s] >> 32 - _WIDTHS[kind]
                found, invalid = found + _COUNTS[kind], invalid | _INVALID[kind]
            frame += 64
        sample = _word(data, first + 4) - differences[0]  # which is from the record before
        for k in range(min(count, found)):
            sample += differences[k]
            out[np.uint64(begin + k)] = sample
        done[number] = found >= count and not invalid and sample == _word(data, first + 8)
    return done
