"""The low-pass filter for decimation, in the FPGA's model and in the driver alike."""

from functools import cache

import numpy as np

from ftms.arrays import Floats, Samples

DELAY_OUTPUTS = 32
"""The filter's delay, in output samples. Its phase is linear, so this holds at every frequency."""

_CUTOFF_OF_OUTPUT_RATE = 0.449
_KAISER_BETA = 10.0


def decimate(samples: Samples, factor: int) -> Floats:
    """Only outputs that the filter has whole input for: output `m` is centred on input `(m + 32)·factor`.

    It is flat up to 0.39 of the output rate, and at least 95 dB down from half of it.

    >>> decimate(np.ones(69 * 4 + 1), 4).round(9).tolist()
    [1.0, 1.0, 1.0, 1.0, 1.0, 1.0]
    """
    from scipy.signal import upfirdn

    count = decimated_count(len(samples), factor)
    if count == 0:
        return np.zeros(0)
    return upfirdn(_taps(factor), samples, down=factor)[2 * DELAY_OUTPUTS :][:count]


def decimated_count(sample_count: int, factor: int) -> int:
    return sample_count if factor == 1 else max((sample_count - 1) // factor + 1 - 2 * DELAY_OUTPUTS, 0)


class StreamDecimator:
    """Decimates one record as its blocks come. After a gap it starts afresh, so no output mixes in a lost sample."""

    def __init__(self, factor: int) -> None:
        self._factor = factor
        self._held: list[Samples] = []
        self._first_held = self._next = 0

    def push(self, first_sample: int, block: Samples) -> tuple[int, Samples]:
        """The number of the first new output, and the new outputs. Both arrays have a row for each channel."""
        if first_sample != self._next:
            self._held, self._first_held = [], first_sample
        self._next = first_sample + block.shape[1]
        first_output = -(-self._first_held // self._factor)
        skipped = min(first_output * self._factor, self._next) - self._first_held
        samples = np.concatenate([*self._held, block], axis=1)[:, skipped:]
        outputs = np.array([decimate(row, self._factor) for row in samples], np.float32)
        used = outputs.shape[1] * self._factor
        self._held, self._first_held = [samples[:, used:]], self._first_held + skipped + used
        return first_output, outputs


@cache
def _taps(factor: int) -> Floats:
    from scipy.signal import firwin

    return firwin(2 * DELAY_OUTPUTS * factor + 1, _CUTOFF_OF_OUTPUT_RATE, window=("kaiser", _KAISER_BETA), fs=factor)
