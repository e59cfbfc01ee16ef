"""The score of a peak list. docs/scoring.md defines each figure."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ftms.arrays import Columns, Flags, Floats, Texts
from ftms.lines import Lines, alias_hz
from ftms.peaks import ION, PeakList
from ftms.transient import Transient
from processing.fourier.windows import window_name
from processing.peaks.pick import DEFAULT_THRESHOLD_SNR
from scenarios.scoring.bounds import cramer_rao_bounds
from scenarios.scoring.matching import match_peaks, neighbours
from scenarios.scoring.visibility import judge_visibility
from twin import Truth

STATUSES = ("found", "out_of_band", "too_weak", "unresolved", "missed")

# Noise hides one line in 40 that is this far above the threshold, and more of those below.
_SURE_MARGIN_SNR = 2.0


@dataclass(frozen=True, eq=False)
class Outcomes(Columns):
    """A row for each ion of the truth. Errors are NaN for ions that were not found."""

    status: Texts
    expected_snr: Floats
    isolated: Flags
    mz_measured: Floats
    mass_error_ppb: Floats
    estimator_error_ppb: Floats
    """The part of the mass error that comes from the frequency estimate, and not from the mass law."""
    mass_bound_ppb: Floats
    abundance_error_percent: Floats
    abundance_bound_percent: Floats


@dataclass(frozen=True, eq=False)
class Score:
    """`figures` is the content of `score.json`. A figure with nothing to measure it on is NaN."""

    figures: dict[str, Any]
    outcomes: Outcomes


def score_peaks(
    peaks: PeakList,
    truth: Truth,
    transient: Transient,
    window: str = "hann",
    threshold_snr: float = DEFAULT_THRESHOLD_SNR,
    band_hz: tuple[float, float] = (0.0, math.inf),
) -> Score:
    """Score any estimator's peaks, in volts, for `transient`.

    `window` and `threshold_snr` describe the magnitude FT by which ions count as too weak or unresolved. A peak must
    lie within half of that FT's peak width.
    """
    rate_hz, sample_count, main = transient.sample_rate_hz, len(transient.samples), truth.main_lines
    visibility = judge_visibility(truth, rate_hz, sample_count, window_name(window))
    tolerance_hz = visibility.width_hz / 2
    claimed = peaks.ions()
    peak_of_ion = match_peaks(claimed.frequency_hz, claimed.amplitude, main, tolerance_hz)
    found = peak_of_ion >= 0

    def measured(column: Floats) -> Floats:
        return np.append(column, np.nan)[peak_of_ion]

    law = transient.mass_law
    ppb_per_hz = 1e9 * (law.mz_per_hz(main.frequency_hz) / truth.ions.mz if law else 1 / main.frequency_hz)
    mz = measured(claimed.mz)
    if law:
        mz = np.where(np.isnan(mz), law.mz(measured(claimed.frequency_hz)), mz)
    bound_hz, bound_volts = cramer_rao_bounds(
        main.amplitude, main.decay_s, main.noise_rms_volts, transient.duration_s, sample_count
    )
    out_of_band = (main.frequency_hz < band_hz[0]) | (main.frequency_hz > min(band_hz[1], rate_hz / 2))
    too_weak = ~(visibility.expected_snr >= threshold_snr + _SURE_MARGIN_SNR)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        outcomes = Outcomes(
            status=np.select([found, out_of_band, too_weak, visibility.is_unresolved], STATUSES[:-1], STATUSES[-1]),
            expected_snr=visibility.expected_snr,
            isolated=visibility.is_isolated,
            mz_measured=mz,
            mass_error_ppb=1e9 * (mz / truth.ions.mz - 1),
            estimator_error_ppb=(main.frequency_hz - measured(claimed.frequency_hz)) * ppb_per_hz,
            mass_bound_ppb=bound_hz * ppb_per_hz,
            abundance_error_percent=100 * (measured(claimed.amplitude) / _blended(main, found, tolerance_hz) - 1),
            abundance_bound_percent=100 * bound_volts / main.amplitude,
        )
    detectable = ~(out_of_band | too_weak | visibility.is_unresolved)
    false_hz = np.delete(claimed.frequency_hz, peak_of_ion[found])
    figures = {
        "simulated": True,
        "recall": _mean(found),
        "recall_of_detectable": _mean(found[detectable]),
        "precision": int(found.sum()) / len(claimed) if len(claimed) else math.nan,
        **_errors(outcomes[found]),
        "isolated": _errors(outcomes[found & visibility.is_isolated]),
        "ions": {"all": len(main), **{status: int(np.sum(outcomes.status == status)) for status in STATUSES}},
        "peaks": _peak_counts(peaks, false_hz, truth, rate_hz, float(np.median(tolerance_hz))),
    }
    return Score(figures, outcomes)


def _blended(lines: Lines, found: Flags, tolerance_hz: Floats) -> Floats:
    """Amplitudes, after each line without a peak has joined the nearest line whose peak covers it."""
    amplitude = lines.amplitude.copy()
    hosts, hidden = np.flatnonzero(found), np.flatnonzero(~found)
    if len(hosts):
        hosts = hosts[np.argsort(lines.frequency_hz[hosts])]
        hosts_hz = lines.frequency_hz[hosts]
        host = hosts[np.searchsorted((hosts_hz[1:] + hosts_hz[:-1]) / 2, lines.frequency_hz[hidden])]
        covered = np.abs(lines.frequency_hz[hidden] - lines.frequency_hz[host]) <= tolerance_hz[host]
        np.add.at(amplitude, host[covered], lines.amplitude[hidden[covered]])
    return amplitude


def _errors(found: Outcomes) -> dict[str, float]:
    with np.errstate(divide="ignore", invalid="ignore"):
        over_bound = found.estimator_error_ppb / found.mass_bound_ppb
    return {
        "matched": len(found),
        "mass_error_rms_ppb": _rms(found.mass_error_ppb),
        "mass_error_mean_ppb": _mean(found.mass_error_ppb),
        "mass_error_median_absolute_ppb": float(np.median(np.abs(found.mass_error_ppb))) if len(found) else math.nan,
        "estimator_error_rms_ppb": _rms(found.estimator_error_ppb),
        "mass_bound_rms_ppb": _rms(found.mass_bound_ppb),
        "estimator_error_over_bound": _rms(over_bound),
        "abundance_error_rms_percent": _rms(found.abundance_error_percent),
        "abundance_error_mean_percent": _mean(found.abundance_error_percent),
        "abundance_bound_rms_percent": _rms(found.abundance_bound_percent),
    }


def _peak_counts(
    peaks: PeakList, false_hz: Floats, truth: Truth, sample_rate_hz: float, tolerance_hz: float
) -> dict[str, int]:
    satellites_hz = alias_hz(truth.lines.frequency_hz[len(truth.ions) :], sample_rate_hz)

    def on_satellites(frequency_hz: Floats) -> int:
        return len({row for rows, _ in neighbours(frequency_hz, satellites_hz, tolerance_hz) for row in rows.tolist()})

    labelled_hz = peaks.frequency_hz[peaks.kind != ION]
    return {
        "all": len(peaks),
        "false_ions": len(false_hz),
        "false_ions_on_satellite_lines": on_satellites(false_hz),
        "labelled_satellites": len(labelled_hz),
        "labelled_satellites_on_satellite_lines": on_satellites(labelled_hz),
    }


def _mean(values: Floats | Flags) -> float:
    return float(np.mean(values)) if len(values) else math.nan


def _rms(values: Floats) -> float:
    return math.sqrt(_mean(values**2))
