"""Whatever the record, a method gives finite peaks or our own error."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from processing import ProcessingSettings, process
from tests.signals import WINDOWS, noise, record, tone

CHOICES = [
    {"mode": "absorption"},
    {"mode": "double-phase"},
    {"method": "fit"},
    {"method": "fit", "mode": "absorption", "harmonics": (2, 3)},
    {"method": "fdm"},
    {"method": "xft"},
]
FLAWS = {
    "none": lambda x: x,
    "clipped": lambda x: np.clip(x, -0.5, 0.5),
    "rounded": lambda x: np.rint(3 * x),
    "drifting": lambda x: x + 5 * np.linspace(0, 1, len(x)) ** 2,
    "cut off": lambda x: x * (np.arange(len(x)) < len(x) // 3),
    "spike": lambda x: x + 100 * (np.arange(len(x)) == 3),
    "flat": lambda x: np.ones(len(x)),
}


@st.composite
def records(draw):
    count = draw(st.sampled_from([32, 33, 100, 511, 2048]))
    line = st.tuples(st.floats(0, 0.5), st.floats(0.01, 1), st.floats(-3, 3), st.sampled_from([0, 2, 60, -1]))
    lines = draw(st.lists(line, max_size=4))
    samples = noise(count, draw(st.sampled_from([0, 1e-4, 0.3]))) + sum(
        tone(count, count * share, *rest) for share, *rest in lines
    )
    return record(draw(st.sampled_from([1e-15, 1, 1e15])) * FLAWS[draw(st.sampled_from(list(FLAWS)))](samples))


@pytest.mark.parametrize("choices", CHOICES, ids=lambda choices: " ".join(map(str, choices.values())))
@settings(max_examples=settings.default.max_examples // 3)
@given(transient=records(), window=st.sampled_from(WINDOWS))
def test_peaks_are_finite_and_in_order(choices, transient, window):
    result = process(transient, ProcessingSettings(**choices, window=window))
    peaks = result.peaks
    assert np.isfinite([peaks.frequency_hz, peaks.amplitude, peaks.snr, peaks.width_hz, peaks.frequency_hz_error]).all()
    assert np.all(np.diff(peaks.frequency_hz) >= 0)
    assert np.isfinite(result.profile().heights).all()


@pytest.mark.parametrize("method", ["fit", "fdm"])
def test_zero_padding_is_not_modelled(method):
    padded = np.pad(tone(1024, 200.3) + noise(1024, 0.01), (0, 1024))
    result = process(record(padded), ProcessingSettings(method=method))
    assert result.peaks.frequency_hz == pytest.approx([400.6], abs=0.01)
    assert "padding" in result.warnings[0]
