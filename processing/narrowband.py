"""Narrowband records. Estimators work in the frequencies of the samples, and the true ones are restored after."""

from dataclasses import replace

from ftms.peaks import PeakList
from ftms.transient import Transient


def in_record_frequencies(transient: Transient) -> Transient:
    """The same samples as an ordinary record, without what holds only for true frequencies."""
    if transient.frequency_offset_hz == 0:
        return transient
    return replace(transient, frequency_offset_hz=0.0, mass_law=None, ion_band_hz=None)


def in_true_frequencies(peaks: PeakList, transient: Transient) -> PeakList:
    """Peaks that were found in `in_record_frequencies(transient)`, at their own frequencies and masses."""
    if (offset_hz := transient.frequency_offset_hz) == 0:
        return peaks
    moved = {name: getattr(peaks, name) + offset_hz for name in ("frequency_hz", "parent_frequency_hz")}
    return replace(peaks, **moved).with_mass_law(transient.mass_law)
