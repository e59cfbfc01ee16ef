"""Where the targets fall in the spectrum, and which of them must be fitted together."""

import math
from dataclasses import dataclass

import numpy as np

from ftms.arrays import Floats, Integers
from ftms.errors import InputError
from ftms.formats.targets import Targets
from ftms.transient import Transient

CLUSTER_GAP_BINS = 6.0

_EDGE_BINS = 2.0
_LARGEST_CLUSTER = 16
_MOST_ERROR_GAIN = 20.0
_NOTABLE_ERROR_GAIN = 3.0


@dataclass(frozen=True, eq=False)
class Layout:
    """The targets by rising frequency; `rows` says where each is in the user's list.

    Cluster `c` holds those from `bounds[c]` up to `bounds[c + 1]`. An offset in ppm is one of m/z, or of the period
    where there is no mass law.
    """

    sample_count: int
    duration_s: float
    rows: Integers
    frequency_hz: Floats
    position_bins: Floats
    bins_per_ppm: Floats
    bounds: Integers
    warnings: tuple[str, ...]

    @property
    def relative_frequency(self) -> Floats:
        return self.frequency_hz / self.frequency_hz.mean()

    @property
    def modes(self) -> Floats:
        """The bins by which each target moves, for a drift of 1 ppm and for a shift of 1 bin.

        Space charge in an ICR cell shifts all frequencies alike. The second row is what the first cannot mimic of that.
        """
        return np.stack([self.bins_per_ppm, 1 - self.relative_frequency])

    @property
    def cluster_of(self) -> Integers:
        return np.repeat(np.arange(len(self.bounds) - 1), np.diff(self.bounds))


def lay_out(targets: Targets, like: Transient, sample_count: int) -> Layout:
    """Refuses, by name, a target that is outside the band or cannot be told from its neighbours."""
    law, duration_s = like.mass_law, sample_count / like.sample_rate_hz
    by_mass = np.isfinite(targets.mz)
    if law is None and not np.isfinite(targets.frequency_hz).all():
        raise InputError(
            f"The input has no mass law, so the target {targets.name[np.isnan(targets.frequency_hz)][0]} has no "
            "frequency. Give --field-tesla or --orbitrap, or list the targets in a column named frequency_hz."
        )
    frequency_hz = (
        np.where(by_mass, law.frequency_hz(targets.mz), targets.frequency_hz) if law else targets.frequency_hz
    )
    position_bins = (frequency_hz - like.frequency_offset_hz) * duration_s
    _require_in_band(targets, like, position_bins, sample_count)
    hz_per_ppm = -1e-6 * (law.mz(frequency_hz) / law.mz_per_hz(frequency_hz) if law else frequency_hz)
    rows = np.argsort(position_bins, kind="stable")
    bounds = _cluster_bounds(position_bins[rows])
    warnings = _check_separation(targets[rows], position_bins[rows], bounds, duration_s)
    bins_per_ppm = np.where(np.isfinite(hz_per_ppm), hz_per_ppm, -1e-6 * frequency_hz) * duration_s
    return Layout(
        sample_count, duration_s, rows, frequency_hz[rows], position_bins[rows], bins_per_ppm[rows], bounds, warnings
    )


def _require_in_band(targets: Targets, like: Transient, position_bins: Floats, sample_count: int) -> None:
    outside = np.flatnonzero(~((position_bins >= _EDGE_BINS) & (position_bins <= sample_count / 2 - _EDGE_BINS)))
    if len(outside) == 0:
        return
    ends_hz = like.frequency_offset_hz + np.array([0, like.sample_rate_hz / 2])
    band = f"{ends_hz[0]:,.0f} to {ends_hz[1]:,.0f} Hz"
    if like.mass_law:
        highest, lowest = like.mass_law.mz(ends_hz)
        band += f", or m/z {lowest:.6g} " + (f"to {highest:.6g}" if math.isfinite(highest) else "and up")
    names = ", ".join(targets.describe(row) for row in outside[:5]) + (
        f" and {len(outside) - 5} more" * (len(outside) > 5)
    )
    raise InputError(
        f"Outside the record's band of {band}: {names}. Take {'them' if len(outside) > 1 else 'it'} off the list."
    )


def _cluster_bounds(position_bins: Floats) -> Integers:
    gaps = np.diff(position_bins)
    bounds = [0, *(np.flatnonzero(gaps > CLUSTER_GAP_BINS) + 1).tolist(), len(position_bins)]
    place = 0
    while place < len(bounds) - 1:
        first, stop = bounds[place : place + 2]
        if stop - first > _LARGEST_CLUSTER:
            bounds.insert(place + 1, first + 4 + int(np.argmax(gaps[first + 3 : first + _LARGEST_CLUSTER])))
        else:
            place += 1
    return np.array(bounds)


def _check_separation(targets: Targets, position_bins: Floats, bounds: Integers, duration_s: float) -> tuple[str, ...]:
    """By how much its neighbours raise each target's standard error, with free phases."""
    gain = np.ones(len(targets))
    for cluster in np.flatnonzero(np.diff(bounds) > 1):
        near = slice(bounds[cluster], bounds[cluster + 1])
        sizes, axes = np.linalg.eigh(np.sinc(np.subtract.outer(position_bins[near], position_bins[near])))
        gain[near] = np.sqrt(axes**2 @ (1 / np.maximum(sizes, 1e-15)))
    worst = int(np.argmax(gain))
    if gain[worst] < _NOTABLE_ERROR_GAIN:
        return ()
    gaps_bins = np.abs(position_bins - position_bins[worst])
    gaps_bins[worst] = np.inf
    other = int(np.argmin(gaps_bins))
    pair = " and ".join(targets.describe(row) for row in sorted([worst, other], reverse=True))
    apart = f"The targets {pair} are {gaps_bins[other] / duration_s:.3g} Hz apart"
    if gain[worst] < _MOST_ERROR_GAIN:
        return (
            f"{apart}. In {duration_s:.3g} s, that raises errors {gain[worst]:.1f} times unless phases are learnt.",
        )
    longer = (
        f", or use a record of about {0.3 * duration_s / gaps_bins[other]:.2g} s" if gaps_bins[other] > 1e-6 else ""
    )
    raise InputError(f"{apart}, and cannot be separated in {duration_s:.3g} s. Keep one of them{longer}.")
