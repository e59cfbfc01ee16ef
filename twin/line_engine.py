"""The line engine: from ions and a trap to the damped sinusoids of each scan."""

from dataclasses import replace

import numpy as np

from ftms.arrays import Floats
from ftms.errors import InputError
from ftms.limits import MAX_LINES, require_at_most
from ftms.lines import wrap_phase
from ftms.mass_laws import MassLaw
from twin.cells.trap import Pickup
from twin.decay import REFERENCE_MZ, collision_rates_per_s, dephasing_rates_per_s
from twin.excitation import pulse_phase_rad, sweep_phase_rad
from twin.samples.ions import Ions
from twin.settings import TwinSettings
from twin.truth import IonLines, Truth

_SWEEP_MARGIN = 1.1


class LineEngine:
    def __init__(self, settings: TwinSettings, ions: Ions, rng: np.random.Generator) -> None:
        self._settings, self._ions = settings, ions
        self._pickup = _kept_terms(settings)
        require_at_most(len(ions) * len(self._pickup), MAX_LINES, "lines", "Raise satellites.weakest.")
        alone_hz, _ = settings.trap.mode_frequencies_hz(ions.mz, np.zeros(len(ions)))
        reference_hz, _ = settings.trap.mode_frequencies_hz(np.array([REFERENCE_MZ]), np.zeros(1))
        self._sweep_band_hz = float(alone_hz.min()) / _SWEEP_MARGIN, float(alone_hz.max()) * _SWEEP_MARGIN
        self._collision_rates_per_s = collision_rates_per_s(settings.decay, ions, alone_hz / reference_hz, rng)

    def stored_mass_law(self) -> MassLaw:
        """What the instrument believes: the law of an external calibration, for the order of the main line."""
        space_charge = self._settings.space_charge
        charges = space_charge.calibration_charges
        charges = self._settings.sample.total_charges if charges is None else charges
        density = charges * space_charge.density_per_charge_c_per_m3
        return self._settings.trap.mass_law(density, int(self._pickup.order[0]))

    def scan(self, rng: np.random.Generator) -> Truth:
        """One scan's ions and lines, with `t = 0` at the trigger. Arrays here have a row for each pickup term."""
        settings, ion_count = self._settings, len(self._ions)
        factors, phase_shifts_rad = settings.jitter.draw(ion_count, rng)
        ions = replace(self._ions, abundance=self._ions.abundance * factors)
        density = settings.space_charge.density_of_others_c_per_m3(ions.abundance)
        measured_hz, magnetron_hz = settings.trap.mode_frequencies_hz(ions.mz, density)

        order, magnetron_order, fraction = (column[:, np.newaxis] for column in self._pickup.columns().values())
        phase_rad = order * (self._start_phase_rad(measured_hz) + phase_shifts_rad)
        rate_per_s = self._collision_rates_per_s + dephasing_rates_per_s(settings.decay, order * measured_hz)
        lines = IonLines(
            frequency_hz=(order * measured_hz + magnetron_order * magnetron_hz).ravel(),
            amplitude=(np.abs(fraction) * ions.abundance * settings.preamplifier.volts_per_charge).ravel(),
            phase_rad=wrap_phase(phase_rad + np.angle(fraction * settings.sample.sign)).ravel(),
            decay_s=np.divide(1, rate_per_s, out=np.full_like(rate_per_s, np.inf), where=rate_per_s > 0).ravel(),
            ion=np.tile(np.arange(ion_count), len(order)),
            order=np.repeat(order, ion_count),
            magnetron_order=np.repeat(magnetron_order, ion_count),
        )
        return Truth(ions, lines)

    def _start_phase_rad(self, frequency_hz: Floats) -> Floats:
        excitation = self._settings.excitation
        if not excitation.enabled:
            return np.zeros_like(frequency_hz)
        if excitation.kind == "pulse" or (excitation.kind is None and self._settings.orbitrap):
            return pulse_phase_rad(excitation, frequency_hz)
        return sweep_phase_rad(excitation, frequency_hz, self._sweep_band_hz)


def _kept_terms(settings: TwinSettings) -> Pickup:
    """The main line's term first: the strongest that is free of the magnetron motion."""
    wanted = settings.satellites
    terms = settings.trap.pickup(wanted.highest_order)
    size = np.abs(terms.fraction)
    main = int(np.argmax(size * (terms.magnetron_order == 0)))
    if size[main] < 1e-12:
        raise InputError("The electrodes pick up no signal. Check their weights and satellites.highest_order.")
    kept = size >= wanted.weakest * size[main]
    kept &= wanted.harmonics | (terms.order == terms.order[main])
    kept &= wanted.sidebands | (terms.magnetron_order == 0)
    kept[main] = False
    return terms[np.array([main, *np.flatnonzero(kept)])]
