"""Baseline correction at its cause.

Ions agree in phase some time before the first sample. The signal missing from that time digs a trough around every
peak. Here it is rebuilt from the peaks, and put in front of the record.
"""

import math

import numpy as np

from ftms.arrays import Floats
from ftms.lines import Lines
from ftms.numerics.synthesis import sum_lines
from ftms.transient import Transient
from processing.phasing.function import PhaseFunction

_DELAY_GROUPS = 48


def early_signal(transient: Transient, lines: Lines, function: PhaseFunction) -> tuple[Floats, int]:
    """What to add so that each line starts when its neighbours agree with it, and how many samples early that begins.

    Starts fall between samples. A line that agrees only after the first sample is taken out until then.
    """
    rate_hz, count = transient.sample_rate_hz, len(transient.samples)
    if len(lines) == 0:
        return np.zeros(0), 0
    lead = np.clip(function.group_delay_s(lines.frequency_hz) * rate_hz, -count / 4, count)
    before, after = math.ceil(max(lead.max(), 0)) + 1, math.ceil(max(-lead.min(), 0)) + 2
    time = np.arange(-before, after)
    signal = np.zeros(len(time))
    group = np.rint((lead - lead.min()) / max(np.ptp(lead), 1.0) * (_DELAY_GROUPS - 1))
    # Running a fast decay far backwards would magnify its error.
    decay_s = np.maximum(lines.decay_s, before / rate_hz)
    started = Lines(lines.frequency_hz, lines.amplitude, function(lines.frequency_hz), decay_s)
    for own in (group == each for each in np.unique(group)):
        share = np.clip(time + np.average(lead[own], weights=lines.amplitude[own]) + 0.5, 0, 1) - np.clip(
            time + 0.5, 0, 1
        )
        signal += share * sum_lines(started[own], rate_hz, len(time), -before)
    return signal, before
