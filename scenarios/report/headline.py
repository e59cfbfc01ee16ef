"""The few figures that head a report, and that the commands print."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from scenarios.scoring.score import Score


class Figure(NamedTuple):
    label: str
    value: str
    detail: str


def headline_figures(summary: Mapping[str, Any], score: Score | None) -> list[Figure]:
    source, counts, calibration = summary["input"], summary["counts"], summary["calibration"]
    scans = source["provenance"].get("averaged_scans", 1)
    figures = [
        Figure(
            "Simulated record" if source["provenance"].get("simulated") else "Record",
            f"{source['duration_s']:.4g} s",
            f"{source['sample_count']:,} samples at {source['sample_rate_hz']:,.2f} Hz"
            + (f", mean of {scans:,} scans" if scans > 1 else ""),
        ),
        Figure(
            "Ion peaks",
            f"{counts['ions']:,}",
            f"above S/N {summary['threshold_snr']:.3g}; also {counts['harmonics']:,} harmonics and "
            f"{counts['sidebands']:,} sidebands",
        ),
    ]
    if calibration:
        before, after, held_out = (
            show(calibration[f"{name}_rms_ppb"], "ppb") for name in ("error_before", "error_after", "held_out_error")
        )
        detail = f"rms on {len(calibration['calibrants']):,} calibrants; {held_out} held out, {before} before"
        figures.append(Figure("Calibration", after, detail))
    return figures + (_score_figures(score.figures) if score else [])


def show(value: float, unit: str = "") -> str:
    """Three digits or more, and no exponent for large values."""
    if not math.isfinite(value):
        return "n/a"
    return f"{value:{',.0f' if abs(value) >= 100 else '.3g'}} {unit}".strip()


def _score_figures(score: Mapping[str, Any]) -> list[Figure]:
    ions, peaks = score["ions"], score["peaks"]
    lost = (f"{ions[key]:,} {key.replace('_', ' ')}" for key in ("out_of_band", "too_weak", "unresolved") if ions[key])
    return [
        Figure(
            "Recall",
            show(100 * score["recall"], "%"),
            f"of {ions['all']:,} ions; " + ", ".join([*lost, f"{ions['missed']:,} missed"]),
        ),
        Figure(
            "Precision",
            show(100 * score["precision"], "%"),
            f"{peaks['false_ions']:,} false, of which {peaks['false_ions_on_satellite_lines']:,} on satellite lines",
        ),
        Figure(
            "Mass error",
            show(score["mass_error_rms_ppb"], "ppb"),
            f"rms; {show(score['estimator_error_rms_ppb'], 'ppb')} from the estimator, "
            f"bound {show(score['mass_bound_rms_ppb'], 'ppb')}",
        ),
        Figure(
            "Abundance error",
            show(score["abundance_error_rms_percent"], "%"),
            f"rms; bound {show(score['abundance_bound_rms_percent'], '%')}",
        ),
    ]
