import pytest

from ftms import InputError
from scenarios import Scenario, builtin_scenario_text, builtin_scenarios, load_scenario
from scenarios.documents import parse_override


@pytest.mark.parametrize("name", ["petroleum", "mrfa", "substance-p", "insulin", "ultramark", "orbitrap-tmt"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_printed_scenario_loads_as_the_built_in(name, encoding, tmp_path):
    assert name in builtin_scenarios()
    (tmp_path / "mine.toml").write_text(builtin_scenario_text(name), encoding=encoding, newline="\r\n")
    assert load_scenario(tmp_path / "mine.toml") == load_scenario(name)


@pytest.mark.parametrize(
    ("override", "cause"),
    [
        ("acquisition.duraton_s=1", "unknown key 'acquisition.duraton_s'. Did you mean 'duration_s'"),
        ("aquisition.duration_s=1", "Did you mean 'acquisition'"),
        ("magnet.field=7", "Did you mean 'field_t'"),
        ("magnet.duration_s=1", "Did you mean .*'acquisition.duration_s'"),
        ("sample.compounds[1].peptid=A", "Did you mean 'peptide'"),
        ("acquisition.duration_s=-1", "acquisition.duration_s should be greater than 0, but is -1"),
        ("acquisition.duration_s=nan", "finite"),
        ("acquisition.duration_s=true", "duration_s: this takes a number"),
        ("magnet=5", r"magnet should be a \[section\]"),
        ("magnet.field_t.x=5", "Cannot set"),
        ("sample.compounds[2].name=x", "no entry 2"),
        ("processing.window=blackman", "Did you mean 'blackman-harris'"),
        ("version=2", "Upgrade"),
        ("seed", "no value"),
    ],
)
def test_mistakes_are_named(override, cause):
    with pytest.raises(InputError, match=cause):
        load_scenario("mrfa", dict([parse_override(override)]))


@pytest.mark.parametrize(
    ("text", "cause"),
    [("[magnet]\nfield_t = 9,4\n", "line 2.*decimals with a point"), ("seed = 1", "sample is missing"), ("", "empty")],
)
def test_bad_files_are_named(text, cause, tmp_path):
    (tmp_path / "a.toml").write_text(text, encoding="utf-8")
    with pytest.raises(InputError, match=f"a.toml.*{cause}"):
        load_scenario(tmp_path / "a.toml")


def test_a_misspelt_name_gets_a_suggestion():
    with pytest.raises(InputError, match="Did you mean 'petroleum'"):
        load_scenario("petrolium")


def test_every_key_is_described():
    described = {key for key, _, _ in Scenario.describe_keys()}
    for section, keys in load_scenario("petroleum").model_dump(exclude_none=True).items():
        for key in [f"{section}.{key}" for key in keys] if isinstance(keys, dict) else [section]:
            assert any(name == key or name.startswith(f"{key}.") for name in described), key


def test_keywords_may_have_capitals():
    assert load_scenario("mrfa", {"sample.polarity": "Negative"}).sample.polarity == "negative"
