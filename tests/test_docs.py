"""The manual's examples run."""

import re
from pathlib import Path

from scenarios import load_design, load_scenario

ROOT = Path(__file__).parents[1]


def example(page, language):
    return re.search(f"```{language}\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL)[1]


def test_readme_example(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    exec(example("README.md", "python"), names)
    assert names["score"]["recall"] == 1


def test_scenario_example(tmp_path):
    (tmp_path / "a.toml").write_text(example("docs/twin.md", "toml"), encoding="utf-8")
    assert load_scenario(tmp_path / "a.toml").magnet.field_t == 12


def test_cell_examples(tmp_path):
    (tmp_path / "a.toml").write_text(example("docs/cells.md", "toml"), encoding="utf-8")
    assert load_design(tmp_path / "a.toml").free == {"detect.width_deg": (30, 170)}
    names = {}
    exec(example("docs/cells.md", "python"), names)
    assert names["induced"].shape == (1, 4096)
    assert names["pusher"].particles.charges.tolist() == [1]
