import numpy as np
import pytest
from scipy import constants
from scipy.integrate import solve_ivp

from ftms import InputError, SampleClock
from processing import ProcessingSettings, process
from scenarios import load_design
from tests.twin.bare import bare_twin, cell_of, design, line_of, pair
from twin import Magnet, Particles, Pusher

PER_MASS = constants.e / constants.atomic_mass
PUSHED = {"enabled": True}


def peaks_of(twin, rate_hz, count, window="kaiser"):
    return process(twin.transient(rate_hz, count), ProcessingSettings(window=window)).peaks


def test_an_ideal_trap_gives_its_three_frequencies_to_a_part_per_billion():
    cell, cyclotron = cell_of("ideal", trap_voltage_v=50), PER_MASS * 9.4 / 500
    axial = np.sqrt(PER_MASS / 500 * cell.well_v_per_m2)
    plus, minus = cyclotron / 2 + np.array([1, -1]) * np.sqrt(cyclotron**2 / 4 - axial**2 / 2)
    start = Particles([500], 0.012, 1j * (0.01 * plus + 0.002 * minus), z_m=0.005)
    pusher, turns = Pusher(cell, Magnet(), start, 3e-7), []
    # Times grow tenfold, and each count of whole turns comes from the frequencies measured so far.
    measured, steps = np.zeros(3), 0
    for total in 10 ** np.arange(7):
        pusher.record(total - steps)
        steps, now = total, pusher.particles
        position, velocity = now.position_m[0], now.velocity_m_per_s[0] / 1j
        modes = [
            velocity - minus * position,
            plus * position - velocity,
            now.z_m[0] - 1j * now.z_velocity_m_per_s[0] / axial,
        ]
        measured += np.angle(modes * np.exp(-1j * measured * steps * 3e-7)) / (steps * 3e-7)
        turns.append(np.abs(modes))
    np.testing.assert_allclose(measured, [plus, minus, axial], rtol=1e-9)
    assert np.sum(measured**2) == pytest.approx(cyclotron**2, rel=1e-12)
    np.testing.assert_allclose(turns[-1], turns[0], rtol=1e-9)


def test_the_recorded_frequency_is_right_to_a_part_per_billion():
    peaks = peaks_of(bare_twin(trajectories=PUSHED, orbit={"magnetron_radius_mm": 0}), 1e6, 2**15)
    cyclotron, well = PER_MASS * 9.4 / 500, PER_MASS / 500 * cell_of("ideal").well_v_per_m2
    expected_hz = (cyclotron / 2 + np.sqrt(cyclotron**2 / 4 - well / 2)) / (2 * np.pi)
    assert peaks.frequency_hz[peaks.height.argmax()] == pytest.approx(expected_hz, rel=1e-9)


def test_matches_a_general_integrator_in_imperfect_fields():
    cell = cell_of(trap_voltage_v=300, excite=pair(90, offset_v=30))
    magnet = Magnet(field_t=3, inhomogeneity_ppm_per_cm2=2000)

    def motion(_, state):
        (x, y, z), velocity = state[:3], state[3:]
        _, field, field_z = cell.trap_field_at(np.array([x + 1j * y]), np.array([z]))
        magnetic = -3 * (np.array([0, 0, 1]) + 20 * np.array([-x * z, -y * z, z * z - (x * x + y * y) / 2]))
        electric = np.array([field.real, field.imag, field_z]).ravel()
        return [*velocity, *(PER_MASS / 500 * (electric + np.cross(velocity, magnetic)))]

    expected = solve_ivp(motion, (0, 1e-4), [0.012, 0.001, 0.01, 500, 5000, 300], "DOP853", rtol=1e-11, atol=1e-14).y[
        :, -1
    ]
    pusher = Pusher(cell, magnet, Particles([500], 0.012 + 0.001j, 500 + 5000j, 0.01, 300), 1e-8)
    pusher.record(100, steps_per_sample=100)
    end = pusher.particles
    np.testing.assert_allclose([end.position_m[0].real, end.position_m[0].imag, end.z_m[0]], expected[:3], atol=2e-8)


@pytest.mark.parametrize(
    ("cell", "sections"),
    [
        (design(trap_voltage_v=5), {"orbit": {"radius_mm": 16, "magnetron_radius_mm": 3}}),
        (design("cube", trap_voltage_v=3), {"orbit": {"radius_mm": 18, "magnetron_radius_mm": 2}}),
        (design(trap_voltage_v=5), {"orbit": {"radius_mm": 8, "magnetron_radius_mm": 3, "axial_amplitude_mm": 10}}),
        (
            design(trap_voltage_v=5, excite=pair(90, offset_v=0.3)),
            {"orbit": {"radius_mm": 14, "magnetron_radius_mm": 3}},
        ),
        (
            design(trap_voltage_v=5),
            {"orbit": {"radius_mm": 14, "magnetron_radius_mm": 3}, "magnet": {"inhomogeneity_ppm_per_cm2": -30}},
        ),
        (
            load_design("nadel", {"cell.trap_voltage_v": 10}).cell,
            {"orbit": {"radius_mm": 12, "magnetron_radius_mm": 2}},
        ),
    ],
)
def test_the_engines_agree_in_real_cells(cell, sections):
    common = {"sample": {"mz": [3000]}, "cell": cell, **sections}
    twin, peaks = bare_twin(**common), peaks_of(bare_twin(trajectories=PUSHED, **common), 4e5, 2**18)
    small = bare_twin(**{**common, "orbit": {"radius_mm": 0.1, "magnetron_radius_mm": 0}})
    shift_hz = (line_of(twin, 1).frequency_hz - line_of(small, 1).frequency_hz).item()
    assert abs(shift_hz) > 0.5
    for order, magnetron_order in [(1, 0), (3, 0), (2, 1)]:
        line = line_of(twin, order, magnetron_order)
        nearest = np.abs(peaks.frequency_hz - line.frequency_hz).argmin()
        assert peaks.height[nearest] == pytest.approx(line.amplitude.item(), rel=0.01)
        assert peaks.frequency_hz[nearest] == pytest.approx(line.frequency_hz.item(), abs=0.05 * order * abs(shift_hz))


@pytest.mark.parametrize(
    "sections",
    [
        {"cell": load_design("orbitrap").cell},
        {"cell": design(), "orbit": {"axial_amplitude_mm": 6, "axial_coherent": True}},
        {"cell": {"detect": [*pair(0), {"center_deg": 90, "width_deg": 60, "channel": 2}]}},
    ],
)
def test_the_engines_give_one_waveform_with_every_mean_effect_on(sections):
    sample = {"mz": [400, 555], "polarity": "negative", "total_charges": 1e6}
    common = {
        "sample": sample,
        "excitation": {},
        "space_charge": {},
        "jitter": {},
        "decay": {"collision_time_s": 0.002},
        **sections,
    }
    twins, clock = (bare_twin(**common), bare_twin(trajectories=PUSHED, **common)), SampleClock(3e6, 2e-7)
    # Differences, because only the trajectories have the slow part that a preamplifier blocks.
    lines, pushed = (np.diff(twin.channel(twin.channel_count - 1).volts(1, clock, 0, 4000)) for twin in twins)
    assert np.std(pushed - lines) < 0.01 * np.std(lines)


def test_a_spread_cloud_dephases_at_the_predicted_width():
    common = {
        "sample": {"mz": [5000]},
        "cell": design(trap_voltage_v=10),
        "orbit": {"radius_mm": 14, "radius_spread_mm": 1},
    }
    common["decay"] = {"collision_time_s": 1e9, "frequency_spread_ppb": 0}
    sigma_hz = 1 / (np.pi * line_of(bare_twin(**common), 1).decay_s.item()) / 2.3548
    volts = (
        bare_twin(trajectories={**PUSHED, "particles_per_cloud": 48, "steps_per_turn": 12}, **common)
        .transient(1e5, 2**15)
        .values()
    )
    half_life = round(1e5 * np.sqrt(np.log(2) / 2) / (np.pi * sigma_hz))
    assert np.diff(volts[half_life - 100 : half_life + 100]).std() / np.diff(volts[:200]).std() == pytest.approx(
        0.5, abs=0.03
    )


def test_another_cloud_lowers_the_frequency_by_its_mean_outward_field():
    def frequency_hz(charges):
        sample = {"mz": [2000, 2600], "abundances": [1, 1], "total_charges": 2 * charges}
        trajectories = {**PUSHED, "coulomb": True, "cloud_radius_mm": 4}
        peaks = peaks_of(bare_twin(sample=sample, orbit={"radius_mm": 10}, trajectories=trajectories), 4e5, 2**16)
        return peaks.frequency_hz[np.abs(peaks.frequency_hz - 72_165).argmin()]

    apart_m = 0.01 * (1 - np.exp(1j * np.linspace(0, 2 * np.pi, 999, endpoint=False)))
    outward = (
        1e5
        * constants.e
        / (4 * np.pi * constants.epsilon_0)
        * np.mean(apart_m.real / (abs(apart_m) ** 2 + 0.004**2) ** 1.5)
    )
    assert frequency_hz(1e5) - frequency_hz(1) == pytest.approx(-outward / (2 * np.pi * 9.4 * 0.01), rel=0.01)


@pytest.mark.parametrize(("charges", "peak_count"), [(1e3, 2), (4e6, 1)])
def test_close_clouds_coalesce_when_they_are_full(charges, peak_count):
    sample = {"mz": [2000, 2002], "total_charges": charges}
    peaks = peaks_of(bare_twin(sample=sample, trajectories={**PUSHED, "coulomb": True}), 2e5, 2**15)
    assert np.sum(peaks.height > 0.3 * peaks.height.max()) == peak_count


def test_particles_stop_where_they_hit():
    cell, angular = cell_of(), PER_MASS * 9.4 / 500
    start = Particles(
        [500] * 3, [0.02, 0, 0], np.array([0.02, 0.02, 0]) * 1j * angular, z_velocity_m_per_s=[0, 0, 5000]
    )
    pusher = Pusher(cell, Magnet(), start, 1e-8)
    pusher.record(2000)
    end = pusher.particles
    assert end.charges.tolist() == [1, 0, 0]
    assert (abs(end.position_m[1]), end.z_m[2]) == pytest.approx((0.028, 0.035), abs=5e-4)
    assert start.charges.tolist() == [1, 1, 1]


def test_the_user_is_told_of_particles_that_are_lost():
    twin = bare_twin(
        orbit={"radius_mm": 23, "radius_spread_mm": 2.5},
        trajectories={**PUSHED, "particles_per_cloud": 100, "steps_per_turn": 8},
    )
    twin.transient(4e6, 10)
    # The wall is 1.78 standard deviations beyond the orbit, which leaves out 3.8% of a normal cloud.
    assert "4.0% of the particles hit an electrode" in twin.warnings[0]


def test_the_result_does_not_depend_on_the_threads(monkeypatch):
    def induced():
        start = Particles(np.linspace(300, 900, 200), 0.005, 5000j)
        return Pusher(cell_of(), Magnet(), start, 1e-7).record(50, 3)

    threaded = induced()
    monkeypatch.setenv("NUMBA_NUM_THREADS", "1")
    assert np.array_equal(induced(), threaded)


def test_bad_requests_are_refused():
    with pytest.raises(InputError, match="above zero"):
        Particles([-1.0])
    with pytest.raises(InputError, match="particle steps"):
        Pusher(cell_of(), Magnet(), Particles(np.full(10**5, 500)), 1e-7).record(10**8)
