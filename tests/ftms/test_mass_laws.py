import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ftms import FranclLaw, InputError, LedfordLaw, OrbitrapLaw
from ftms.mass_laws import mass_law_from_dict

LAWS = [LedfordLaw(1.4e8, -1e9), FranclLaw(1.4e8, 20), FranclLaw(1.1e8, 19.8, 7489.9), OrbitrapLaw(1.5e14, 1e18)]


@pytest.mark.parametrize("law", LAWS)
@given(mz=st.floats(10, 1e5))
def test_inverse_slope_and_storage(law, mz):
    frequency_hz = law.frequency_hz(mz)
    assert law.mz(frequency_hz) == pytest.approx(mz, rel=1e-14)
    hz_per_mz = (law.frequency_hz(mz * 0.9999) - law.frequency_hz(mz * 1.0001)) / (2e-4 * mz)
    assert law.mz_per_hz(frequency_hz) * hz_per_mz == pytest.approx(1, rel=1e-6)
    assert mass_law_from_dict(law.to_dict()) == law


def test_cyclotron_constant():
    assert LedfordLaw.for_field(1.0).a == pytest.approx(1.535612e7, abs=5)


@pytest.mark.parametrize("law", LAWS)
def test_no_mass_at_or_below_zero_frequency(law):
    assert np.isnan(law.mz([0.0, -1e5, np.nan])).all()


@pytest.mark.parametrize("stored", [{"law": "ledford", "a": 0}, {"law": "ledford", "z": 1}, {"law": "x"}])
def test_bad_laws_are_refused(stored):
    with pytest.raises(InputError):
        mass_law_from_dict(stored)
