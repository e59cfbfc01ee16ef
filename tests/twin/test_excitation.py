import numpy as np
import pytest

from ftms import InputError
from tests.twin.bare import ALL_OFF, CLOCK, bare_twin, design, line_of
from twin import Particles, Pusher, TwinSettings
from twin.excitation import SingleFrequency, Sweep, Swift
from twin.line_engine import LineEngine
from twin.samples.sample import sample_ions

DRIVES = [
    SingleFrequency(1e5, 2e-3),
    Sweep(2e5, 5e4, 4e7),
    Sweep(5e4, 2e5, 4e7),
    Swift(Sweep(2e5, 5e4, 4e7), ((1.2e5, 1.3e5),), 500),
]


@pytest.mark.parametrize("drive", DRIVES)
def test_spectrum_is_the_transform_of_the_waveform(drive):
    count = 200_000
    step_s, frequency_hz = drive.duration_s / count, np.array([4e4, 5.1e4, 1e5, 1.002e5, 1.25e5, 1.99e5])
    waveform = drive.waveform(step_s, count)
    expected = np.exp(-2j * np.pi * np.outer(frequency_hz, np.arange(-count, 0) * step_s)) @ waveform * step_s
    np.testing.assert_allclose(drive.spectrum_s(frequency_hz), expected, atol=1e-3 * drive.level_s)
    assert 0.95 < np.abs(waveform).max() < 1.5


def test_single_frequency_gives_the_textbook_radius():
    """`E·T/2B`, with the field of two opposed quarter cylinders."""
    driven = bare_twin(excitation={"kind": "single", "amplitude_v": 2, "duration_s": 1e-3}, cell={"trap_voltage_v": 0})
    radius_mm = 1e3 * (2 * 2 * np.sqrt(2) / np.pi / 0.028) * 1e-3 / (2 * 9.4)
    placed = bare_twin(orbit={"radius_mm": radius_mm}, cell={"trap_voltage_v": 0})
    assert line_of(driven, 1).amplitude == pytest.approx(line_of(placed, 1).amplitude, rel=1e-3)


@pytest.mark.parametrize(
    "excitation",
    [
        {"kind": "sweep", "amplitude_v": 45, "sweep_rate_hz_per_s": 2e7},
        {
            "kind": "sweep",
            "amplitude_v": 45,
            "sweep_rate_hz_per_s": 2e7,
            "sweep_direction": "up",
            "band_mz": [450, 900],
        },
        {"kind": "swift", "amplitude_v": 45, "sweep_rate_hz_per_s": 2e7, "notches_mz": [[590, 610]]},
        {"kind": "single", "amplitude_v": 12, "mz": 500},
    ],
)
def test_radii_and_phases_match_ions_pushed_through_the_drive(excitation):
    sections = {
        **ALL_OFF,
        "sample": {"mz": [400, 500, 600, 800]},
        "cell": design(),
        "excitation": {**excitation, "delay_s": 0},
    }
    settings, rng = TwinSettings.parse(sections, "test"), np.random.default_rng(0)
    engine = LineEngine(settings, sample_ions(settings.sample, rng), rng)
    clouds, drive, count = engine.clouds(0, rng), engine.launch.drive, 250_000
    pusher = Pusher(engine.trap.cell, settings.magnet, Particles(clouds.ions.mz), drive.duration_s / count)
    pusher.excite(excitation["amplitude_v"] * drive.waveform(pusher.step_s, count))
    pushed_m = pusher.particles.velocity_m_per_s / (2j * np.pi * clouds.frequencies.measured_hz)
    assert clouds.sizes_m.max() > 0.015
    np.testing.assert_allclose(clouds.sizes_m, np.abs(pushed_m), atol=0.01 * clouds.sizes_m.max())
    # The drive also shifts the frequency a little, in second order. The line engine leaves that out of the phase.
    np.testing.assert_allclose(
        clouds.sizes_m * np.exp(1j * clouds.phase_rad), pushed_m, atol=0.1 * clouds.sizes_m.max()
    )


def test_swift_is_flat_and_its_notch_is_silent():
    excitation = {"kind": "swift", "band_mz": [300, 900], "notches_mz": [[490, 510]]}
    amplitude = line_of(bare_twin(sample={"mz": [200, 400, 500, 800]}, excitation=excitation), 1).amplitude
    np.testing.assert_allclose(amplitude / line_of(bare_twin(), 1).amplitude * 4, [0, 1, 0, 1], atol=1e-6)


def test_many_radii_are_interpolated_well():
    excitation, mz = {"kind": "single", "mz": 500, "amplitude_v": 10}, np.linspace(499, 501, 101)
    many, one = (bare_twin(sample={"mz": list(each)}, cell=design(), excitation=excitation) for each in (mz, mz[20:21]))
    for order in (1, 3):
        assert 101 * line_of(many, order).amplitude[20] == pytest.approx(line_of(one, order).amplitude, rel=1e-4)
    assert line_of(many, 1).frequency_hz[20] == pytest.approx(line_of(one, 1).frequency_hz, rel=1e-9)


def test_ions_that_hit_an_electrode_are_lost_and_the_user_is_told():
    excitation = {"kind": "single", "mz": 500, "amplitude_v": 40}
    twin = bare_twin(sample={"mz": [500, 510], "abundances": [1, 3]}, excitation=excitation)
    assert (twin.lost_ions.mz.tolist(), twin.truth(CLOCK).ions.mz.tolist()) == ([500], [510])
    assert "25.0% of the charge" in twin.warnings[0]
    with pytest.raises(InputError, match="Every ion hits an electrode"):
        bare_twin(excitation=excitation)


def test_a_voltage_needs_electrodes():
    with pytest.raises(InputError, match=r"cell\.excite"):
        bare_twin(cell=design(excite=[]), excitation={"amplitude_v": 10})


@pytest.mark.parametrize("count", [3, 17, 500])
def test_radii_that_differ_only_by_rounding_are_one_orbit(count):
    sample = {"mz": np.linspace(480, 520, count).tolist()}
    swift, placed = (bare_twin(sample=sample, cell=design(), excitation={"kind": kind}) for kind in ("swift", "pulse"))
    np.testing.assert_allclose(line_of(swift, 3).amplitude, line_of(placed, 3).amplitude, rtol=1e-9)
