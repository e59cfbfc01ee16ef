import numpy as np
import pytest
from scipy.integrate import dblquad
from scipy.special import iv, j0, j1, jn_zeros

from ftms import InputError
from scenarios import load_design
from tests.twin.bare import cell_of, design, pair
from twin import Cell, CellDesign
from twin.fields.boundary_elements import Panels
from twin.fields.cache import cached_array

A = 0.028
POSITIONS = A * np.outer([0, 0.4, 0.8], np.exp(1j * np.linspace(0, 2 * np.pi, 41))).ravel()
HEIGHTS = np.linspace(-0.8, 0.8, 7)
BLADE = {"center_deg": 0, "edge_radius_mm": 17}


def test_cylinder_pickup_matches_the_published_series():
    """Kozhinov (2015), Paper I, equation 14."""
    m, k = 2 * np.arange(30)[:, None] + 1, 2 * np.arange(40) + 1
    r, angle, z = 0.018, 0.4, 0.011
    radial = iv(m, k * np.pi * r / 0.07) / iv(m, k * np.pi * A / 0.07)
    terms = (
        np.sin(m * np.pi / 4) * np.cos(m * angle) / m * np.cos(k * np.pi * z / 0.07) * (-1.0) ** (k // 2) / k * radial
    )
    assert cell_of().pickup(r * np.exp(1j * angle), z).item() == pytest.approx(16 / np.pi**2 * terms.sum(), rel=1e-9)


def test_cylinder_well_matches_its_other_series():
    zeros = jn_zeros(0, 60)
    terms = 2 * j0(zeros * 0.7) / (zeros * j1(zeros)) * np.cosh(zeros * 0.02 / A) / np.cosh(zeros * 0.035 / A)
    assert cell_of(trap_voltage_v=3).trap_volts(0.7j * A, 0.02).item() == pytest.approx(3 * terms.sum(), rel=1e-9)


def test_cube_well_matches_the_published_series():
    """Kozhinov (2015), equation 2.3."""
    n, m = 2 * np.arange(25)[:, None] + 1, 2 * np.arange(25) + 1
    x, y, z, side = 0.01, -0.017, 0.013, 2 * A
    axial = np.cosh(np.hypot(n, m) * np.pi * z / side) / np.cosh(np.hypot(n, m) * np.pi / 2)
    terms = (-1.0) ** (n // 2 + m // 2) * np.cos(n * np.pi * x / side) * np.cos(m * np.pi * y / side) / (n * m) * axial
    cube = cell_of("cube")
    assert cube.trap_volts(x + 1j * y, z).item() == pytest.approx(16 / np.pi**2 * terms.sum(), rel=1e-9)
    assert cube.well_coefficients[0] == pytest.approx(1 / 3)


def test_each_face_of_a_cube_picks_up_a_sixth_at_the_centre():
    assert cell_of("cube", detect=pair(0)[:1]).pickup(0, 0).item() == pytest.approx(1 / 6, rel=1e-9)


@pytest.mark.parametrize(
    ("shape", "keys"),
    [
        ("cylinder", {}),
        ("cube", {}),
        ("open-cylinder", {}),
        ("cube", {"detect": pair(20, 70, length_mm=30), "excite": []}),
    ],
)
def test_numerical_solver_matches_the_series_to_a_part_in_a_thousand(shape, keys):
    series, numerical = cell_of(shape, **keys), cell_of(shape, solver="numerical", **keys)
    assert (series.solution.method, numerical.solution.method) == ("series", "boundary elements")
    z_m = HEIGHTS * series.design.length_mm / 2e3
    exact, solved = (cell.solution.potentials(POSITIONS, z_m) for cell in (series, numerical))
    error = (np.abs(solved - exact).max(axis=(0, 1)) / np.maximum(np.abs(exact).max(axis=(0, 1)), 1e-9)).max()
    assert error < 1e-3
    assert error < numerical.solution.convergence_error < 20 * error


@pytest.mark.parametrize("point", [(0.4, 0.3, 0.05), (1.5, -0.2, 0.0), (-0.5, 0.0, 0.0), (9, 4, -3)])
def test_a_panel_matches_quadrature(point):
    panel = Panels(np.array([[[0, 0, 0], [1, 0, 0], [0.8, 1, 0], [0.2, 1, 0]]], float))
    expected = dblquad(
        lambda x, y: 1 / np.linalg.norm(np.subtract(point, (x, y, 0))), 0, 1, lambda y: y / 5, lambda y: 1 - y / 5
    )
    assert panel.influence(np.array([point], float)).item() == pytest.approx(expected[0], rel=1e-5)


def test_solver_finds_the_quadratic_well_between_hyperbolas():
    cell = Cell(load_design("hyperbolic").cell)
    z_m = np.array([0, 0.006, 0.012])
    expected = (2 * z_m**2 - np.abs(POSITIONS[:, None]) ** 2 + A**2) / (2 * 0.0198**2 + A**2)
    np.testing.assert_allclose(cell.solution.potentials(POSITIONS, z_m)[..., 0], expected, atol=2e-3)
    np.testing.assert_allclose(cell.trap_volts(POSITIONS, z_m), expected, atol=1e-12)


def test_orbitrap_electrodes_are_equipotentials_and_share_the_induced_charge():
    cell = Cell(CellDesign.parse({"shape": "orbitrap", "imbalance": 0.5}, "test"))
    walls, step = cell.solution.walls, 2000
    volts = cell.trap_volts([walls.inner_m[step], walls.outer_m[step]], (step + 0.5) / walls.steps_per_m)
    assert volts.ravel().tolist() == pytest.approx([-3500, 0], abs=1e-6)
    # Both halves together pick up the same potential as holds the ions, rescaled.
    z_m = np.array([0.0005, 0.003])
    both_halves = (cell.pickup(0.007, z_m) + cell.pickup(0.007, -z_m))[0] / 0.5
    np.testing.assert_allclose(both_halves, 1 + cell.trap_volts(0.007, z_m) / 3500, atol=4e-3)
    assert cell.pickup(0.0095, 0.003).item() == pytest.approx(1, abs=0.15)


def test_a_blade_holds_its_potential_along_its_curved_edge():
    cell = Cell(load_design("nadel").cell)
    for z_m in (0.001, 0.015, 0.03):
        edge_m = 0.0168 + 0.125 - np.sqrt(0.125**2 - z_m**2)
        np.testing.assert_allclose(cell.pickup([edge_m + 5e-4, -edge_m - 5e-4], z_m).ravel(), [1, -1], atol=0.003)
        assert cell.solution.walls.contain(edge_m + np.array([-1e-4, 1e-4, 1e-4 + 1.1e-3j]), z_m).tolist() == [1, 0, 1]


@pytest.mark.parametrize("shape", ["cylinder", "cube", "open-cylinder"])
def test_splines_match_the_solution_and_its_slope(shape):
    cell = cell_of(shape, excite=pair(90, offset_v=0.2), electric_center_mm=[1, -2])
    position_m, z_m, step_m = np.array([0.013 - 0.017j]), np.array([0.009]), 1e-6
    volts, field, field_z = cell.trap_field_at(position_m, z_m)
    slopes = [np.diff(cell.trap_volts(position_m + np.array([-1, 1]) * way * step_m, z_m).ravel()) for way in (1, 1j)]
    slopes.append(np.diff(cell.trap_volts(position_m, z_m + np.array([-1, 1]) * step_m).ravel()))
    np.testing.assert_allclose([field.real, field.imag, field_z], np.array(slopes) / (-2 * step_m), atol=5e-3)
    assert volts.item() == pytest.approx(cell.trap_volts(position_m, z_m).item(), abs=2e-5)
    assert cell.pickup_at(position_m, z_m).item() == pytest.approx(cell.pickup(position_m, z_m).item(), abs=2e-5)


def test_cache_is_used_and_survives_damage_and_a_bad_folder(tmp_path, monkeypatch):
    calls = []

    def fetch(key):
        return cached_array([np.array([key])], lambda: calls.append(key) or np.full(500, key))

    monkeypatch.setenv("FTMS_CACHE_DIR", str(tmp_path))
    assert [fetch(key)[0] for key in (1.0, 1.0)] == [1, 1]
    (path,) = tmp_path.glob("*/*")
    path.write_bytes(path.read_bytes().replace(np.ones(2).tobytes(), np.zeros(2).tobytes(), 1))
    assert fetch(1.0)[0] == 1
    monkeypatch.setenv("FTMS_CACHE_DIR", str(path))
    assert fetch(2.0)[0] == 2
    assert calls == [1, 1, 2]


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"detect": pair(0, 100)}, r"detect\[1\] and excite\[1\] overlap by 5°"),
        ({"blades": [BLADE]}, r"detect\[1\] and blades\[1\] overlap"),
        ({"detect": [], "blades": [BLADE, {**BLADE, "center_deg": 5}]}, r"blades\[1\] and blades\[2\] overlap"),
        ({"detect": [], "blades": [{**BLADE, "curvature_mm": 40}]}, "meets the wall"),
        ({"detect": pair(0, length_mm=80)}, "longer than the cell"),
        ({"detect": []}, "no electrode feeds channel 1"),
        ({"shape": "cube", "ring_length_mm": 5}, "'cube' has no ring_length_mm"),
        ({"shape": "ideal", "excite": pair(90, offset_v=1)}, "real shape"),
        ({"shape": "orbitrap"}, "'orbitrap' has no detect"),
        ({"length_mm": 1e6}, "length_mm must be"),
    ],
)
def test_impossible_designs_are_named(keys, cause):
    with pytest.raises(InputError, match=cause):
        CellDesign.parse({**design(), **keys}, "test")


def test_too_fine_a_mesh_is_refused_before_it_is_solved():
    with pytest.raises(InputError, match="mesh_fineness"):
        cell_of(solver="numerical", excite=[], detect=[{"center_deg": n, "width_deg": 0.5} for n in range(360)])
