"""From the traits of a record to the keys of a scenario.

What a record cannot show is left at its default or switched off: the cell's shape, the number of charges, space charge.
"""

import math
from typing import Any

import numpy as np
from scipy.optimize import nnls

from ftms.arrays import Floats
from ftms.errors import InputError
from ftms.lines import wrap_phase
from ftms.mass_laws import LedfordLaw, MassLaw
from ftms.peaks import PeakList
from ftms.signal_source import SampleClock
from processing.fourier.line_shape import line_shape
from processing.phasing.function import PhaseFunction
from scenarios.imitation.traits import Traits
from scenarios.schema import Scenario
from twin import IonLines, Twin
from twin.decay import REFERENCE_MZ
from twin.preamplifier import Preamplifier
from twin.traps.launch import BAND_MARGIN

_Sections = dict[str, Any]

_SIGMAS_PER_MEDIAN_DEVIATION = 1.4826
_LEAST_OVER_MAGNETRON = 10
_FEWEST_FOR_A_TREND = 10
_NEGLIGIBLE_NEPERS = 1e-3
_STRAIGHT_TURNS = 0.01
_RANDOM_PHASE_RAD = 10.0
_CORNERS = np.append(0, np.geomspace(1e-3, 0.5, 60))


def fit_scenario(traits: Traits, volts_per_unit: float, description: str) -> tuple[Scenario, list[str]]:
    """The scenario, and warnings of what it could not imitate."""
    transient, law = traits.transient, traits.transient.mass_law
    assert law
    ions = traits.ions
    ions = ions[np.isfinite(ions.mz) & (ions.frequency_hz > _LEAST_OVER_MAGNETRON * abs(law.magnetron_hz or 0))]
    if len(ions) == 0:
        raise InputError("No ion peak stands above the noise, so there is nothing to imitate. Lower --threshold-snr.")
    ions = ions[np.argsort(-ions.frequency_hz)]
    sections: _Sections = {
        "description": description,
        "sample": {"polarity": transient.polarity or "positive", "mz": [500.0]},
        "satellites": {"harmonics": False, "sidebands": False},
        "space_charge": {"enabled": False},
    }
    warnings = list(traits.phasing.warnings)
    sections |= _trap(law, ions.frequency_hz, sections, warnings)
    mz = _twin(sections).mass_law.mz(ions.frequency_hz)
    sections["sample"]["mz"] = _rounded(mz, 11)
    sections["decay"] = _decay(traits, law)
    sections["excitation"] = _excitation(traits.phasing.function, law, ions.frequency_hz, warnings)
    sections["preamplifier"] = _noise(traits, ions.frequency_hz, volts_per_unit)

    # The twin itself says what these keys give, and the rest is set to make up the difference.
    lines = _lines(sections | {"jitter": {"enabled": False}})
    gain = line_shape("hann").gain(transient.duration_s / lines.decay_s)
    charges = (
        ions.height
        * volts_per_unit
        / gain
        / lines.amplitude
        * (_twin(sections).settings.sample.total_charges / len(ions))
    )
    sections["sample"] |= {
        "abundances": _rounded(100 * charges / charges.max()),
        "total_charges": _rounded(charges.sum()),
    }
    offset_deg, scatter_rad = _phase_offset(ions, lines, traits) if traits.phasing.function else (0, _RANDOM_PHASE_RAD)
    sections["excitation"]["phase_deg"] = offset_deg
    sections["jitter"] = {"phase_rad": scatter_rad, "amplitude": 0, "load": 0}

    rate_hz, count = transient.sample_rate_hz, len(transient.samples)
    range_vpp = _rounded(2.6 * np.abs(_twin(sections).transient(rate_hz, count).samples).max(), 2)
    sections["acquisition"] = {"duration_s": count / rate_hz, "sample_rate_hz": rate_hz, "range_vpp": range_vpp}
    sections["hardware"] = {"timebase_hz": rate_hz * math.ceil(1e8 / rate_hz), "bits": 16, "ranges_vpp": [range_vpp]}
    return Scenario.parse(sections, "The fitted scenario"), warnings


def _twin(sections: _Sections) -> Twin:
    scenario = Scenario.parse(sections, "The fitted scenario")
    return Twin(scenario, np.random.default_rng(scenario.seed))


def _lines(sections: _Sections) -> IonLines:
    return _twin(sections).truth(SampleClock(1.0)).main_lines


def _rounded(values: Any, digits: int = 5) -> Any:
    return np.vectorize(lambda value: float(f"{value:.{digits}g}"))(values).tolist()


def _trap(law: MassLaw, frequency_hz: Floats, sections: _Sections, warnings: list[str]) -> _Sections:
    """The field and the voltage whose law comes nearest to the record's, over its ions."""
    band_hz = np.linspace(0.9 * frequency_hz.min(), frequency_hz.max(), 50)
    mz = law.mz(band_hz)
    if law.analyzer == "orbitrap":
        cell = {"shape": "orbitrap"}
        usual = _twin(sections | {"cell": cell})
        volts = usual.settings.cell.central_voltage_v * np.mean(mz / usual.mass_law.mz(band_hz))
        return {"cell": cell | {"central_voltage_v": _rounded(volts, 11)}}
    terms = np.column_stack([1 / band_hz, -band_hz[-1] / band_hz**2]) / mz[:, np.newaxis]
    a, scaled_b = nnls(terms / terms.max(), np.ones(len(mz)))[0] / terms.max()
    magnet = {"field_t": _rounded(a / LedfordLaw.for_field(1.0).a, 11)}
    if getattr(law, "order", 1) > 1:
        warnings.append(
            "The record was detected at a multiple of the frequency. The twin has a stronger field instead."
        )
    per_volt_hz = _twin(sections | {"magnet": magnet}).mass_law.magnetron_hz
    return {"magnet": magnet, "cell": {"trap_voltage_v": _rounded(scaled_b * band_hz[-1] / a / per_volt_hz, 7)}}


def _decay(traits: Traits, law: MassLaw) -> _Sections:
    """Collisions and a spread of frequencies, which differ in how they go with the mass."""
    rate_per_s, strong = traits.decay_rates_per_s, traits.strong
    typical_per_s = float(np.median(rate_per_s))
    if typical_per_s * traits.transient.duration_s < _NEGLIGIBLE_NEPERS:
        return {"enabled": False}
    power = 1 / 6 if law.analyzer == "orbitrap" else -1 / 3
    terms = np.column_stack([(strong.mz / REFERENCE_MZ) ** power, math.pi * 1e-9 * strong.frequency_hz])
    terms, rate_per_s = terms[np.isfinite(strong.mz)], rate_per_s[np.isfinite(strong.mz)]
    shares = np.array([np.median(rate_per_s / terms[:, 0]), 0])
    if len(terms) >= _FEWEST_FOR_A_TREND and np.ptp(terms[:, 1]) > 0.2 * terms[:, 1].max():
        for _ in range(30):  # Reweighted towards the least absolute deviation, as blends give wild rates.
            weight = (np.abs(terms @ shares - rate_per_s) + 1e-3 * typical_per_s) ** -0.5
            shares = nnls(terms * weight[:, np.newaxis], rate_per_s * weight)[0]
    collisions = np.maximum(terms[:, 0] * shares[0], 1e-9 * typical_per_s)
    scatter = _SIGMAS_PER_MEDIAN_DEVIATION * np.median(np.abs(terms @ shares - rate_per_s) / collisions)
    return {
        "collision_time_s": _rounded(1 / max(shares[0], 1e-6 * typical_per_s)),
        "frequency_spread_ppb": _rounded(shares[1]),
        "scatter": _rounded(min(scatter, 0.5), 2),
    }


def _excitation(function: PhaseFunction | None, law: MassLaw, frequency_hz: Floats, warnings: list[str]) -> _Sections:
    if function is None:
        warnings.append("The twin's ions have random phases.")
        return {"kind": "pulse"}
    curvature, low_hz, high_hz = function.curvature_s_per_hz, frequency_hz.min(), frequency_hz.max()
    if law.analyzer == "orbitrap" or abs(curvature) * (high_hz - low_hz) ** 2 / 4 < _STRAIGHT_TURNS:
        excitation: _Sections = {"kind": "pulse"}
        last_hz = (low_hz + high_hz) / 2
    else:
        direction, last_hz = ("down", low_hz / BAND_MARGIN) if curvature > 0 else ("up", high_hz * BAND_MARGIN)
        excitation = {"sweep_direction": direction, "sweep_rate_hz_per_s": _rounded(0.5 / abs(curvature), 10)}
    delay_s = float(function.group_delay_s(np.array(last_hz)))
    if delay_s * (high_hz - low_hz) < -0.05:
        warnings.append("The phases need a negative delay, which the twin cannot have. Its phase law will differ.")
    return excitation | {"delay_s": round(max(delay_s, 0.0), 11)}


def _phase_offset(ions: PeakList, lines: IonLines, traits: Traits) -> tuple[float, float]:
    """The constant that the law lacks, in degrees, and the scatter of strong peaks about it."""
    is_strong = ions.snr >= min(traits.strong.snr.min(), ions.snr.max())
    difference_rad = (ions.phase_rad - lines.phase_rad)[is_strong]
    offset_rad = float(np.angle(np.exp(1j * difference_rad).sum()))
    scatter_rad = _SIGMAS_PER_MEDIAN_DEVIATION * np.median(np.abs(wrap_phase(difference_rad - offset_rad)))
    return round(math.degrees(offset_rad), 2), round(float(scatter_rad), 3)


def _noise(traits: Traits, frequency_hz: Floats, volts_per_unit: float) -> _Sections:
    """The level and the corner that fit best, from half the ions' lowest frequency up to their highest."""
    rate_hz, count = traits.transient.sample_rate_hz, len(traits.transient.samples)
    band_hz = np.linspace(frequency_hz.min() / 2, frequency_hz.max(), 200)
    sigma_per_rms = math.sqrt(2 * line_shape("hann").noise_bandwidth_bins / count)
    measured = np.log(traits.processed.noise.sigma_at(band_hz) * volts_per_unit / sigma_per_rms)
    shapes = (Preamplifier(noise_nv_per_root_hz=1, noise_corner_hz=corner * rate_hz) for corner in _CORNERS)
    excess = measured - np.log([shape.noise_rms_volts(band_hz, rate_hz) for shape in shapes])
    best = int(np.argmin(np.std(excess, axis=1)))
    return {
        "noise_nv_per_root_hz": _rounded(math.exp(np.mean(excess[best])), 4),
        "noise_corner_hz": _rounded(_CORNERS[best] * rate_hz, 3),
    }
