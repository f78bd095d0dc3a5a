"""Compiled lanes against what NumPy makes of the same code."""

import numba
import numpy as np
import pytest

from monitor.base import lanes as on
from monitor.base.lanes import WIDE, lanes, zeros


def arithmetic(a, b):
    out = zeros(np.float64, 12, len(a))
    for s in lanes(len(a)):
        x, y = a[s], b[s]
        out[0, s], out[1, s], out[2, s] = (1 + x - y) * 3 / y, on.minimum(x, y), on.maximum(x, y)
        out[3, s], out[4, s] = on.where((x < y) | ((x >= 2) & (y == 1)), x, 7), on.sqrt(abs(x))
        out[5, s], out[6, s] = on.floor(x), on.sum_pairs(x, y)
        out[7, s], out[8, s], out[9, s] = on.total(x), on.lowest(on.where(y > 0, y, 9)), on.bits(x <= y)
        out[10, s] = on.count_bits(on.bits(x > y))
        out[11, s] += a[s]
    return out


def lookups(table, places):
    out = zeros(np.float32, len(places) + WIDE)
    for s in lanes(len(places), WIDE):
        out[s + 3] = table[on.maximum((places[s] << 3 >> 2) - 5, 0)] * 0.5 + on.lowest(places[s])
    return out


def logs(values):
    out = zeros(np.float64, 2, len(values))
    for s in lanes(len(values)):
        out[0, s], out[1, s] = on.exp(values[s]), on.log(on.exp(values[s]))
    return out


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_arithmetic_means_what_it_does_in_numpy():
    a, b = np.random.default_rng(0).choice([-2.5, 0, 1, 1, 2, 3.25, 7, 8, -9, np.inf, np.nan], (2, 400))
    compiled = numba.njit(error_model="numpy")(arithmetic)(a, b)
    np.testing.assert_array_equal(compiled, arithmetic(a, b))
    assert compiled.ctypes.data % 64 == 0


def test_whole_numbers_look_values_up():
    rng = np.random.default_rng(0)
    table, places = rng.random(200, np.float32), rng.integers(-50, 100, 48, np.int32)
    np.testing.assert_allclose(numba.njit(lookups)(table, places), lookups(table, places), rtol=1e-6)


def test_other_compiled_code_keeps_its_meaning():
    assert numba.njit(lambda a: abs(a[()][-1] + 1))(np.array([0.0, -5])) == 4


def test_exponentials_and_logarithms():
    values = np.append(np.linspace(-690, 690, 3999), np.nan)
    found = numba.njit(error_model="numpy")(logs)(values)
    np.testing.assert_allclose(found[0], np.exp(values), rtol=1e-12)
    np.testing.assert_allclose(found[1], values, atol=2e-12, rtol=0)
