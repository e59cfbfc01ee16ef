import numpy as np
import pytest
from scipy import constants
from scipy.integrate import quad
from scipy.special import i0

from ftms import InputError
from scenarios import load_design
from tests.twin.bare import CLOCK, RATE_HZ, bare_twin, orders
from twin import Cell

ORBITRAP = load_design("orbitrap").cell


def main_lines(**sections):
    return bare_twin(**sections).truth(CLOCK).main_lines


def modes_hz(**sections):
    lines = bare_twin(**sections).truth(CLOCK).lines
    sideband = lines[(lines.order == 2) & (lines.magnetron_order == 1)]
    reduced_hz = lines.frequency_hz[: len(sideband)]
    return reduced_hz, sideband.frequency_hz - 2 * reduced_hz


def test_with_everything_off_the_signal_is_one_cosine():
    twin = bare_twin(
        cell={"trap_voltage_v": 0}, orbit={"radius_mm": 10}, satellites={"harmonics": False, "sidebands": False}
    )
    omega = constants.e * 9.4 / (500 * constants.atomic_mass)
    volts = 1000 * 1e5 * constants.e / 50e-12 * 2 * np.sqrt(2) / np.pi * 10 / 28
    expected = volts * np.cos(omega * np.arange(100) / RATE_HZ)
    np.testing.assert_allclose(twin.transient(RATE_HZ, 100).values(), expected, rtol=0, atol=1e-6 * volts)


def test_well_matches_the_other_series_for_a_closed_cylinder():
    k = (2 * np.arange(200) + 1) * np.pi / 0.07
    curvature = np.sum(4 * (-1.0) ** np.arange(200) * k / 0.07 / i0(k * 0.028))
    assert Cell(bare_twin().settings.cell).well_v_per_m2 == pytest.approx(curvature, rel=1e-10)


def test_modes_are_the_eigenfrequencies_of_the_equations_of_motion():
    icr = {"cell": {"trap_voltage_v": 20}, "magnet": {"field_t": 3}}
    per_mass = constants.e / (500 * constants.atomic_mass)
    push, turn = per_mass * Cell(bare_twin(**icr).settings.cell).well_v_per_m2 / 2, per_mass * 3
    matrix = [[0, 0, 1, 0], [0, 0, 0, 1], [push, 0, 0, turn], [0, push, -turn, 0]]
    expected_hz = np.sort(np.linalg.eigvals(matrix).imag)[:1:-1] / (2 * np.pi)
    np.testing.assert_allclose(np.ravel(modes_hz(**icr)), expected_hz, rtol=3e-9)


@pytest.mark.parametrize("trap", [{"cell": {"trap_voltage_v": 5}}, {"cell": ORBITRAP}])
def test_the_stored_law_is_exact_without_space_charge(trap):
    twin = bare_twin(sample={"mz": [100, 500, 5000]}, **trap)
    np.testing.assert_allclose(
        twin.mass_law.mz(twin.truth(CLOCK).main_lines.frequency_hz), [100, 500, 5000], rtol=1e-14
    )


def test_signal_is_the_charge_induced_along_the_exact_orbit():
    detect = [{"center_deg": 20, "width_deg": 70}, {"center_deg": 170, "width_deg": 100, "weight": -0.6}]
    orbit = {"radius_mm": 14, "magnetron_radius_mm": 3, "magnetron_phase_deg": 40}
    icr = {"cell": {"detect": detect, "trap_voltage_v": 300}, "orbit": orbit}
    twin = bare_twin(**icr, satellites={"highest_order": 50, "weakest": 1e-12})
    reduced_hz, magnetron_hz = modes_hz(**icr)

    def induced(position):
        """Poisson's integral over the electrodes."""

        def density(angle):
            return (1 - abs(position) ** 2) / abs(np.exp(1j * angle) - position) ** 2 / (2 * np.pi)

        spans = [np.radians(each["center_deg"] + np.array([-0.5, 0.5]) * each["width_deg"]) for each in detect]
        return quad(density, *spans[0])[0] - 0.6 * quad(density, *spans[1])[0]

    samples = np.arange(0, 2000, 131)
    center = 3 / 28 * np.exp(1j * (2 * np.pi * magnetron_hz * samples / RATE_HZ + np.radians(40)))
    orbit = center + 14 / 28 * np.exp(2j * np.pi * reduced_hz * samples / RATE_HZ)
    expected = [induced(position) - induced(slow) for position, slow in zip(orbit, center, strict=True)]
    volts_for_all = 1000 * 1e5 * constants.e / 50e-12
    np.testing.assert_allclose(twin.transient(RATE_HZ, 2000).values()[samples] / volts_for_all, expected, atol=1e-8)


def test_electrodes_decide_the_lines():
    wide = [{"center_deg": 0, "width_deg": 120}, {"center_deg": 180, "width_deg": 120, "weight": -1}]
    assert all((order + magnetron) % 2 == 1 for order, magnetron in orders(bare_twin()))
    assert (3, 0) in orders(bare_twin()) - orders(bare_twin(cell={"detect": wide}))
    assert {magnetron for _, magnetron in orders(bare_twin(satellites={"sidebands": False}))} == {0}
    assert {order for order, _ in orders(bare_twin(satellites={"harmonics": False}))} == {1}


def test_quadrupolar_detection_has_its_law_at_twice_the_frequency():
    twin = bare_twin(cell={"detect": [{"center_deg": 90 * n, "width_deg": 80, "weight": (-1) ** n} for n in range(4)]})
    frequency_hz = twin.truth(CLOCK).main_lines.frequency_hz
    assert frequency_hz == pytest.approx(2 * main_lines().frequency_hz)
    assert twin.mass_law.mz(frequency_hz) == pytest.approx(500, rel=1e-14)


def test_orbitrap_frequency_and_odd_harmonics():
    twin = bare_twin(sample={"mz": [524.265, 4 * 524.265]}, cell=ORBITRAP)
    assert twin.truth(CLOCK).main_lines.frequency_hz.tolist() == pytest.approx([531_879, 531_879 / 2])
    assert orders(twin) >= {(1, 0), (3, 0)}
    assert all(order % 2 == 1 and magnetron == 0 for order, magnetron in orders(twin))


@pytest.mark.parametrize("direction", ["down", "up"])
def test_sweep_phase_matches_a_driven_oscillator(direction):
    excitation = {"sweep_rate_hz_per_s": 2e6, "sweep_direction": direction, "delay_s": 3.21e-4}
    lines = main_lines(sample={"mz": [400, 450, 500, 600]}, excitation=excitation)
    ends_hz = [1.1 * lines.frequency_hz.max(), lines.frequency_hz.min() / 1.1][:: 1 if direction == "down" else -1]
    slope = 2e6 * np.sign(ends_hz[1] - ends_hz[0])
    time = np.linspace((ends_hz[0] - ends_hz[1]) / slope, 0, 400_000)
    drive = np.exp(2j * np.pi * (ends_hz[1] * time + slope * time**2 / 2))
    response = np.array([np.sum(drive * np.exp(2j * np.pi * f * (3.21e-4 - time))) for f in lines.frequency_hz])
    np.testing.assert_allclose(np.angle(response * np.exp(-1j * lines.phase_rad)), 0, atol=0.02)


def test_orbitrap_ions_agree_at_injection():
    lines = main_lines(sample={"mz": [200, 333, 900]}, cell=ORBITRAP, excitation={"delay_s": 1.7e-3})
    np.testing.assert_allclose(lines.delayed(-1.7e-3).phase_rad, 0, atol=1e-9)


def test_space_charge_comes_from_the_other_ions():
    sample = {"mz": [400, 500], "abundances": [9, 1], "total_charges": 1e6}
    shift_hz = main_lines(sample=sample, space_charge={}).frequency_hz - main_lines(sample=sample).frequency_hz
    hz_per_charge = constants.e / 1e-4 / (4 * np.pi * constants.epsilon_0 * 9.4)
    np.testing.assert_allclose(shift_hz, -hz_per_charge * np.array([1e5, 9e5]), rtol=1e-3)
    assert main_lines(space_charge={}).frequency_hz == main_lines().frequency_hz


def test_orbitrap_space_charge_shifts_all_masses_alike():
    sample = {"mz": [200, 800], "total_charges": 2e6}
    loaded, alone = (main_lines(sample=sample, cell=ORBITRAP, space_charge={"enabled": on}) for on in (True, False))
    well_v_per_m2 = (2 * np.pi * 531_879) ** 2 * 524.265 * constants.atomic_mass / constants.e
    expected = -1e6 * constants.e / 1e-4 / (3 * constants.epsilon_0) / well_v_per_m2 / 2
    np.testing.assert_allclose(loaded.frequency_hz / alone.frequency_hz - 1, expected, rtol=1e-4)


def test_decay_adds_collisions_to_a_dephasing_that_grows_with_order():
    decay = {"collision_time_s": 2, "frequency_spread_ppb": 500, "scatter": 0}
    lines = bare_twin(sample={"mz": [400]}, decay=decay, satellites={"sidebands": False}).truth(CLOCK).lines
    np.testing.assert_allclose(1 / lines.decay_s, 0.5 + np.pi * 5e-7 * lines.frequency_hz)
    assert np.all(np.isinf(main_lines().decay_s))


@pytest.mark.parametrize(
    ("sections", "cause"),
    [
        ({"sample": {"mz": [1e7]}}, r"unstable for m/z 1e\+07"),
        ({"orbit": {"radius_mm": 28}}, "outside the cell"),
        (
            {"cell": {"detect": [{"center_deg": 350, "width_deg": 90}, {"center_deg": 60, "width_deg": 90}]}},
            "overlap by 20",
        ),
        ({"cell": {"detect": [{"center_deg": 0, "width_deg": 360}]}}, "no signal"),
        ({"cell": {"trap_voltage_v": -1}}, "unstable"),
        ({"cell": ORBITRAP, "orbit": {"axial_amplitude_mm": 9}}, "outside the cell"),
        ({"cell": {"shape": "orbitrap", "characteristic_radius_mm": 10.1}, "orbit": {"ring_radius_mm": 8}}, "unstable"),
    ],
)
def test_impossible_instruments_are_named(sections, cause):
    with pytest.raises(InputError, match=cause):
        bare_twin(**sections)
