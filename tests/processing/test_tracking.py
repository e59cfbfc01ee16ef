import numpy as np
import pytest

from ftms import InputError
from processing import track_lines
from tests.signals import noise, record

COUNT = 2**15
TIME = np.arange(COUNT) / COUNT


def test_a_chirp_is_followed_far_from_where_it_starts():
    samples = np.exp(-TIME) * np.cos(2 * np.pi * (5000 * TIME + 40 * TIME**2) + 0.7) + noise(COUNT, 0.01)
    tracks = track_lines(record(samples), [5000], window_s=1 / 32)
    assert tracks.frequency_hz == pytest.approx(5000 + 80 * tracks.time_s, abs=0.1)
    assert tracks.phase_rad == pytest.approx(0.7 + 2 * np.pi * 40 * tracks.time_s**2, abs=0.02)
    assert tracks.height == pytest.approx(np.exp(-tracks.time_s), rel=0.01)


def test_a_line_that_ends_leaves_gaps():
    tracks = track_lines(record(np.cos(2 * np.pi * 5000 * TIME) * (TIME < 0.5) + noise(COUNT, 0.1)), [5000])
    assert np.isfinite(tracks.frequency_hz[tracks.time_s < 0.45]).all()
    assert np.isnan(tracks.frequency_hz[tracks.time_s > 0.6]).all()


@pytest.mark.parametrize(
    ("arguments", "message"), [(([1e5],), "outside"), (([100], 2.0), "must last"), (([100], 0.1, 1e-9), "windows")]
)
def test_bad_requests_are_named(arguments, message):
    with pytest.raises(InputError, match=message):
        track_lines(record(noise(COUNT)), *arguments)
