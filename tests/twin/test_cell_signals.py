"""What the line engine makes of real cells."""

import numpy as np
import pytest

from ftms import InputError
from scenarios import load_design
from tests.twin.bare import CLOCK, bare_twin, cell_of, design, line_of, orders, pair


def built_in(name, **changes):
    return load_design(name).cell.model_copy(update=changes)


def magnetron_hz(twin):
    return line_of(twin, 2, 1).frequency_hz - 2 * line_of(twin, 1).frequency_hz


@pytest.mark.parametrize("name", ["open-cylinder", "closed-cylinder", "cube", "hyperbolic", "nadel"])
def test_a_centred_cell_gives_only_the_lines_that_its_symmetry_allows(name):
    """A half turn of the whole orbit flips the signal, so each line's orders add up to an odd number."""
    found = orders(bare_twin(cell=built_in(name), orbit={"magnetron_radius_mm": 2}, satellites={"weakest": 1e-6}))
    assert found >= {(1, 0), (3, 0), (2, 1), (1, 2)}
    assert all((order + magnetron) % 2 == 1 for order, magnetron in found)


@pytest.mark.parametrize("cell", [design(excite=pair(90, offset_v=0.05)), design(electric_center_mm=[1, 0])])
def test_moving_the_centre_brings_the_second_harmonic_and_near_sidebands(cell):
    assert orders(bare_twin(cell=cell, orbit={"magnetron_radius_mm": 2})) >= {(2, 0), (1, 1), (1, -1)}


def test_an_offset_centre_in_a_long_cylinder_gives_the_binomial_second_harmonic():
    twin = bare_twin(cell={"electric_center_mm": [0.28, 0]}, orbit={"radius_mm": 14, "magnetron_radius_mm": 0})
    assert line_of(twin, 2).amplitude / line_of(twin, 1).amplitude == pytest.approx(0.5 * 0.01, rel=1e-3)


def test_imbalance_brings_even_harmonics():
    twin = bare_twin(cell={"imbalance": 0.1}, orbit={"radius_mm": 14, "magnetron_radius_mm": 0})
    expected = 0.1 * (np.sin(np.pi / 2) / 2 * 0.5**2) / (1.9 * np.sin(np.pi / 4) * 0.5)
    assert line_of(twin, 2).amplitude / line_of(twin, 1).amplitude == pytest.approx(expected)


def test_sideband_spacing_follows_voltage_over_field_and_not_mass():
    def spacing_hz(volts, field_t):
        cell = built_in("open-cylinder", trap_voltage_v=volts)
        return magnetron_hz(bare_twin(sample={"mz": [200, 2000]}, cell=cell, magnet={"field_t": field_t}))

    light, heavy = spacing_hz(0.8, 10)
    assert heavy == pytest.approx(light, rel=1e-4)
    assert (spacing_hz(1.6, 10)[0], spacing_hz(0.8, 11.5)[0]) == pytest.approx((2 * light, light / 1.15), rel=1e-4)


def test_small_orbits_shift_as_perturbation_theory_says():
    """The mean of `z⁴ − 3z²r² + 3r⁴/8` over the three motions."""
    c2, c4 = cell_of().well_coefficients[[2, 4]]

    def frequency_hz(radius, magnetron, axial):
        orbit = {"radius_mm": 28 * radius, "magnetron_radius_mm": 28 * magnetron, "axial_amplitude_mm": 28 * axial}
        return line_of(bare_twin(cell=design(), orbit=orbit), 1).frequency_hz.item()

    drift_hz, base_hz = c2 / 0.028**2 / (2 * np.pi * 9.4), frequency_hz(0.1, 0, 0)
    shifts_hz = np.array([frequency_hz(0.15, 0, 0), frequency_hz(0.1, 0.1, 0), frequency_hz(0.1, 0, 0.1)]) - base_hz
    np.testing.assert_allclose(shifts_hz, 1.5 * drift_hz * c4 / c2 * np.array([0.0125, 0.02, -0.02]), rtol=0.03)


def test_nadel_harmonics_grow_with_the_orbit_and_pass_a_plain_cylinders():
    def ratios(name, radius_mm):
        twin = bare_twin(cell=built_in(name), orbit={"radius_mm": radius_mm}, satellites={"weakest": 1e-9})
        return np.array([line_of(twin, order).amplitude / line_of(twin, 1).amplitude for order in (3, 5, 7)])

    assert np.all(np.diff([ratios("nadel", radius_mm) for radius_mm in (5, 9, 12, 15)], axis=0) > 0)
    assert np.all(ratios("nadel", 15) > 3 * ratios("open-cylinder", 15))


def test_the_quadrupolar_line_at_the_cyclotron_frequency_ignores_the_trap_voltage():
    low, high = (bare_twin(cell=built_in("quadrupolar", trap_voltage_v=volts)) for volts in (1, 2))
    moved_hz = (line_of(high, 2).frequency_hz - line_of(low, 2).frequency_hz) / 2
    assert moved_hz < -3
    # The open cylinder's well is not quadratic, which leaves a little; in the ideal cell nothing is left.
    assert abs(line_of(high, 1, 1).frequency_hz - line_of(low, 1, 1).frequency_hz) < 0.1 * abs(moved_hz)
    for volts in (1, 2):
        ideal = bare_twin(cell={"detect": built_in("quadrupolar").detect, "trap_voltage_v": volts})
        assert line_of(ideal, 1, 1).frequency_hz == pytest.approx(9.64853321e7 * 9.4 / 500 / (2 * np.pi), rel=2e-9)


def test_two_channels_in_quadrature_have_their_own_noise():
    detect = [*pair(0), *({**each, "channel": 2} for each in pair(90))]
    twin = bare_twin(cell={"detect": detect}, sample={"mz": [500], "total_charges": 1e-6}, preamplifier={})
    first, second = (twin.channel(index).truth(CLOCK).main_lines for index in range(twin.channel_count))
    assert (second.amplitude / first.amplitude, first.phase_rad - second.phase_rad) == pytest.approx((1, np.pi / 2))
    assert abs(np.corrcoef([twin.channel(index).volts(0, CLOCK, 0, 10**5) for index in (0, 1)])[0, 1]) < 0.05
    with pytest.raises(InputError, match="channel 2"):
        bare_twin().channel(1)


def test_the_field_drifts_from_scan_to_scan():
    twin = bare_twin(cell={"trap_voltage_v": 0}, magnet={"drift_ppb_per_scan": -3})
    first, later = (twin.truth(CLOCK, [scan]).main_lines.frequency_hz for scan in (0, 100))
    assert 1e9 * (later / first - 1) == pytest.approx(-300, abs=0.001)


def test_a_spread_of_orbits_dephases_only_in_an_imperfect_field():
    sections = {"orbit": {"axial_spread_mm": 2}, "decay": {"collision_time_s": 1e12, "frequency_spread_ppb": 0}}
    assert line_of(bare_twin(**sections), 1).decay_s > 1e11
    line = line_of(bare_twin(magnet={"inhomogeneity_ppm_per_cm2": 10}, **sections), 1)
    sigma_hz = line.frequency_hz * 0.1 / 2 * np.sqrt(2) * 0.002**2
    assert 1 / (np.pi * line.decay_s) == pytest.approx(2.3548 * sigma_hz, rel=1e-3)


@pytest.mark.parametrize(
    ("sections", "cause"),
    [
        ({"cell": design(excite=[{**each, "offset_v": 1} for each in pair(90)])}, "unstable.*drifts to the wall"),
        ({"cell": design(), "orbit": {"axial_amplitude_mm": 36}}, "outside the cell"),
        ({"cell": built_in("nadel"), "orbit": {"radius_mm": 17}}, "outside the cell.*16.8 mm"),
    ],
)
def test_orbits_that_cannot_exist_are_named(sections, cause):
    with pytest.raises(InputError, match=cause):
        bare_twin(**sections)
