"""Estimators as users might write them, good and bad."""

import os
import sys

import numpy as np

from ftms import PeakList


def tallest(transient):
    """The highest point of a finely sampled spectrum."""
    count = len(transient.samples)
    height = np.abs(np.fft.rfft(transient.values(), 64 * count)) * 2 / count
    print("Printing does no harm.")
    return PeakList([height.argmax() * transient.sample_rate_hz / (64 * count)], [height.max()])


def guessing(transient):
    return PeakList(tallest(transient).frequency_hz + np.random.normal(), [1])  # noqa: NPY002


def raising(transient):
    return transient.samples[10**9]


def hanging(transient):
    while True:
        pass


def crashing(transient):
    os._exit(3)


def exiting(transient):
    sys.exit("no licence")


def nonsense(transient):
    return PeakList([np.inf], [1])


def hanging_on_long_records(transient):
    return hanging(transient) if len(transient.samples) > 5000 else tallest(transient)
