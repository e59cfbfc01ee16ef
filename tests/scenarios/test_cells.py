import json
from pathlib import Path

import numpy as np
import pytest
from scipy.special import ive

from ftms import InputError
from scenarios import evaluate_design, load_design, load_scenario, optimize_design, report_designs, run_scenario
from scenarios.catalog import DESIGNS

SMALLEST = """\
[cell]  # mine
shape = "cylinder"
radius_mm = 28
length_mm = {length_mm}
detect = [
  {{ center_deg = 0, width_deg = 90, weight = 1 }},
  {{ center_deg = 180, width_deg = 90, weight = -1 }},
]
"""


def write_design(folder, length_mm=70, more=""):
    (folder / "mine.toml").write_text(SMALLEST.format(length_mm=length_mm) + more, encoding="utf-8")
    return folder / "mine.toml"


def cylinder_harmonics(radius_mm, length_mm):
    n, k = np.arange(1, 16)[:, None], 2 * np.arange(3000) + 1
    inner, outer = k * np.pi * radius_mm / length_mm, k * np.pi * 28 / length_mm
    axial = np.sum(4 / np.pi * (-1.0) ** (k // 2) / k * ive(n, inner) / ive(n, outer) * np.exp(inner - outer), axis=1)
    return np.abs(4 / (np.pi * n[:, 0]) * np.sin(n[:, 0] * np.pi / 4) * (n[:, 0] % 2) * axial)


@pytest.mark.parametrize("length_mm", [20, 70, 200, 280, 330, 1000])
@pytest.mark.parametrize("radius_mm", [1, 14, 26, 27.7])
def test_the_smallest_design_gives_the_harmonics_of_the_series(length_mm, radius_mm, tmp_path):
    report_designs([write_design(tmp_path, length_mm)], tmp_path, orbit_radius_mm=radius_mm, report=False)
    summary = json.loads((tmp_path / "summary.json").read_text(encoding="utf-8"), parse_constant=pytest.fail)
    np.testing.assert_allclose(
        summary["harmonics"], cylinder_harmonics(radius_mm, length_mm), atol=1e-9 if radius_mm < 27 else 1e-3
    )


def test_figures_of_the_ideal_cell_follow_closed_forms():
    figures = evaluate_design(load_design("ideal", {"orbit.radius_mm": 14, "decay.enabled": False})).figures
    assert figures["sensitivity_nv_per_charge"] == pytest.approx(1.602177e-10 / 50e-12 * np.sqrt(2) / np.pi, rel=1e-6)
    by_radius, by_voltage, by_time = (figures[f"against_{key}"] for key in ("radius", "voltage", "time"))
    np.testing.assert_allclose(
        by_radius["harmonics"][2], 0.30011 * (np.array(by_radius["radius_mm"]) / 28) ** 3, rtol=0.01
    )
    np.testing.assert_allclose(
        by_radius["sidebands"]["2f + f−"], 0.9003 * 0.02 * (np.array(by_radius["radius_mm"]) / 28) ** 2, rtol=0.01
    )
    assert not any(by_radius["shift_ppb"])
    np.testing.assert_allclose(
        np.add(by_voltage["frequency_hz"], by_voltage["magnetron_hz"]), 1.535612e8 / 524.265, rtol=3e-7
    )
    np.testing.assert_allclose(
        by_voltage["magnetron_hz"], figures["magnetron_hz"] * np.array(by_voltage["voltage_v"]), rtol=1e-4
    )
    np.testing.assert_allclose(
        by_time["resolving_power"]["3"], 3 * figures["frequency_hz"] * np.array(by_time["time_s"]) / 1.2067, rtol=1e-3
    )


@pytest.mark.parametrize("name", DESIGNS.descriptions())
def test_any_cell_serves_in_any_scenario(name, tmp_path):
    overrides = {
        "cell": name,
        "acquisition.duration_s": 0.1,
        "acquisition.sample_rate_hz": 1e7,
        "acquisition.range_vpp": 10,
    }
    order = evaluate_design(load_design(name)).figures["main_order"]
    assert order == {"four-x": 4, "quadrupolar": 2}.get(name, 1)
    for scenario in ("mrfa", "orbitrap-tmt"):
        results = run_scenario(load_scenario(scenario, overrides), tmp_path, report=False)
        assert set(results.truth.main_lines.order) == {order}
        assert results.score.figures["ions"]["missed"] == 0
        assert results.score.outcomes.status[results.truth.ions.abundance.argmax()] == "found"
        assert type(load_scenario(scenario)).parse(results.summary["settings"], "") == load_scenario(
            scenario, overrides
        )


def test_a_scenario_finds_a_design_beside_it_and_may_change_it(tmp_path):
    write_design(tmp_path, 90)
    (tmp_path / "run.toml").write_text(
        'sample.mz = [500]\n[cell]\ndesign = "mine.toml"\nradius_mm = 20', encoding="utf-8"
    )
    cell = load_scenario(tmp_path / "run.toml").cell
    assert (cell.length_mm, cell.radius_mm) == (90, 20)
    with pytest.raises(InputError, match="Did you mean 'nadel'"):
        load_scenario("mrfa", {"cell.design": "nadl"})


def test_a_run_can_push_its_ions(tmp_path):
    overrides = {
        "cell": "closed-cylinder",
        "trajectories.enabled": True,
        "sample.isotopes": False,
        "acquisition.duration_s": 0.05,
    }
    figures = run_scenario(load_scenario("mrfa", overrides), tmp_path, report=False).score.figures
    assert figures["recall"] == 1
    assert figures["estimator_error_rms_ppb"] < 200


@pytest.mark.parametrize("free", ["", "[free]\ndetect.width_deg = [30, 170]\n"])
def test_the_optimizer_finds_that_120_degrees_cancel_the_third_harmonic(free, tmp_path):
    summary = report_designs([write_design(tmp_path, 560, free)], tmp_path / "out", goal="min-harmonic-3", report=False)
    found = load_design(tmp_path / "out" / "design.toml")
    assert [electrode.width_deg for electrode in found.cell.detect] == pytest.approx([120, 120], abs=0.01)
    assert summary["harmonics"][2] < 1e-3 * summary["designs"][1]["harmonics"][2]
    assert found.orbit.radius_mm == pytest.approx(11.2)
    assert "# mine" in (tmp_path / "out" / "design.toml").read_text(encoding="utf-8")
    with pytest.raises(InputError, match="is an input"):
        report_designs([tmp_path / "out" / "design.toml"], tmp_path / "out", goal="min-harmonic-3")


@pytest.mark.parametrize("goal", ["max-harmonic-3", "strongest 3rd harmonic", "max:3"])
def test_the_optimizer_varies_several_parameters(goal):
    free = {"free": {"detect[1].width_deg": [10, 100], "cell": {"detect[2].width_deg": [10, 100]}}, "cell.excite": []}
    found = optimize_design(load_design("ideal", free), goal)
    assert [electrode.width_deg for electrode in found.design.cell.detect] == pytest.approx([60, 60], abs=0.05)


def test_the_optimizer_finds_the_length_with_no_fourth_order_term():
    """Gabrielse and Mackintosh (1984) give a radius of 1.203 half lengths."""
    found = optimize_design(load_design("closed-cylinder"), "min-anharmonicity")
    assert 28 / (found.design.cell.length_mm / 2) == pytest.approx(1.203, abs=0.001)


def test_the_optimizer_says_what_stopped_it():
    found = optimize_design(load_design("open-cylinder"), "least-third")
    assert found.design.cell.detect[0].width_deg == pytest.approx(90, abs=0.01)
    assert "overlap" in found.warnings[0]


@pytest.mark.parametrize(
    ("free", "goal", "cause"),
    [
        ({}, "best", "Unknown goal"),
        ({"lenght_mm": [1, 99]}, "max-1", "Did you mean 'length_mm'"),
        ({"length_mm": [80, 99]}, "max-1", "own value, 70"),
        ({"blades.thickness_mm": [1, 3]}, "max-1", "Nothing in the cell"),
    ],
)
def test_bad_optimizations_are_named(free, goal, cause):
    with pytest.raises(InputError, match=cause):
        optimize_design(load_design("open-cylinder", {"free": free}), goal)


@pytest.mark.parametrize(
    ("overrides", "cause"),
    [
        ({"orbit.radius_mm": 30}, "outside the cell"),
        ({"cell.trap_voltage_v": -1}, "unstable"),
        ({"cell.trap_voltage_v": 1e5}, "unstable for m/z 524"),
        ({"cell.detect[1].width_deg": 120}, "overlap"),
        ({"version": 2}, "Upgrade"),
    ],
)
def test_faults_name_the_design_and_the_cause(overrides, cause, tmp_path):
    with pytest.raises(InputError, match=f"cube: .*{cause}"):
        report_designs(["cube"], tmp_path / "out", overrides)
    assert not (tmp_path / "out").exists()


def test_a_design_of_version_1_still_opens():
    design = load_design(Path(__file__).with_name("design-v1.toml"))
    assert (design.cell.blades[0].curvature_mm, design.cell.channel_count, design.orbit.radius_mm) == (125, 2, 9)
    assert design.free == {"blades.edge_radius_mm": (12, 20)}
