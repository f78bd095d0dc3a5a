"""Whole stages on small, awkward inputs. `make test` also runs these as plain Python, which checks every index."""

from dataclasses import replace

import numpy as np
import pytest

from monitor.envelope.filtering import gaps
from monitor.envelope.filtering.filter_bank import split_envelopes
from monitor.envelope.settings import EnvelopeSettings
from tests.envelope.filtering.test_filters import START_S, tremor, waveform
from tests.envelope.scenes import Network, accepted, miss_km
from tests.refine.scenes import located, refined

SMALL = Network(9, radius_km=50)  # one station more than fills the lanes
PLACE = SMALL.place(5, -8)


@pytest.mark.parametrize("count", [0, 1, 3, 31, 32, 2047, 2048, 2049, 4200])
def test_the_kernels_find_fills_at_the_ends_of_any_record(count):
    samples = np.round(tremor(50)[:count] + 5000).astype(np.float32)
    assert len(gaps.filled(samples, 100.0)) == 0
    if count > 2000:
        samples[:150], samples[-160:] = 7, np.arange(160) * 3 + 1
        assert gaps.filled(samples, 100.0).tolist() == [[0, 150], [count - 159, count - 1]]


@pytest.mark.parametrize(("seconds", "known"), [(1, 0), (19, 15)])
def test_the_kernels_filter_a_record_shorter_than_what_is_asked(seconds, known):
    envelope, _ = split_envelopes(waveform(tremor(seconds, 40.0), 40.0), EnvelopeSettings(), START_S - 3, 33)
    assert np.isfinite(envelope).sum() == pytest.approx(known, abs=1)


def test_the_kernels_locate_tremor_beside_an_earthquake_and_a_gap():
    steady, sudden = (
        SMALL.tremor(PLACE, 1, 3.0, swell_s=4.0),
        SMALL.earthquake(SMALL.place(-30, 20, 10), 230, 300),
    )
    window = SMALL.window(steady + sudden, 1, 0.01 * steady + sudden, counts_per_m_s=np.full(9, 1e9))
    parts = window.envelopes[:, None] * np.random.default_rng(0).lognormal(0, 0.1, (9, 3, 300))
    window.envelopes[2, 40:60] = np.nan
    sources = SMALL.locator().locate(replace(window, sub_bands=parts.astype(np.float32)))
    assert [source.reason for source in sources] == [None, "earthquake"]
    assert miss_km(accepted(sources)[0], PLACE) < 10


def test_the_kernels_refine_a_few_sources():
    _, after, day = refined(located([PLACE] * 5, 0.0, 3.0, SMALL))
    assert len(day.sources) == 5
    assert max(miss_km(source, PLACE) for source in after.values()) < 5
