"""The contracts pass what is right, and catch planted faults."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ftms import PeakList
from hardware import DigitizerError, ErrorCode, ModelDigitizer, Stamp
from processing import ProcessingSettings, process
from scenarios import load_scenario
from scenarios.testing import (
    Claims,
    ContractError,
    check_digitizer,
    check_estimator,
    replay_digitizer,
    replay_estimator,
    strategies,
)
from scenarios.trial import make_trial


def ours(transient):
    return process(transient).peaks


def changed(**changes):
    def estimator(transient):
        peaks = ours(transient)
        return replace(peaks, **{name: change(peaks, transient) for name, change in changes.items()})

    return estimator


def spoiling(transient):
    peaks = ours(transient)
    transient.samples[0] += 1
    return peaks


CLOSE = {"separation_bins": 1.5, "decay_nepers": 2, "snr": 2000}
METHODS = {
    "absorption": ({"mode": "absorption"}, Claims(phases="linear", decay_nepers=2, snr=1000, separation_bins=6)),
    # These records are only a few times as long as their sweeps, which leaves a baseline of 0.7% of the tallest peak.
    "absorption of a sweep": (
        {"mode": "absorption"},
        Claims(phases="quadratic", lines=(12, 40), amplitude_error_percent=10),
    ),
    "double phase": ({"mode": "double-phase"}, Claims(phases="zero")),
    "fit": ({"method": "fit"}, Claims(**CLOSE)),
    "fit with phases": ({"method": "fit", "mode": "absorption"}, Claims(**CLOSE, phases="linear")),
    "fdm": ({"method": "fdm"}, Claims(**CLOSE)),
    "xft": ({"method": "xft"}, Claims(decay_nepers=2, snr=1000)),
}
PLANTED = {
    "axis off by one bin": (changed(frequency_hz=lambda p, t: p.frequency_hz + 0.5 / t.duration_s), "max_bins"),
    "axis of N - 1 points": (
        changed(frequency_hz=lambda p, t: p.frequency_hz * (1 + 1 / len(t.samples))),
        "max_bins",
    ),
    "lost factor of two": (changed(amplitude=lambda p, t: p.amplitude / 2), "abundance_error"),
    "flipped phase": (changed(phase_rad=lambda p, t: -p.phase_rad), "phase_error"),
    "counts for volts": (lambda t: ours(replace(t, volts_per_count=None)), "abundance_error"),
    "mass of another law": (changed(mz=lambda p, t: 1.001 * p.mz), "mass_error"),
    "only the first two": (lambda t: ours(t)[:2], "recall"),
    "works in place": (spoiling, "changed the samples"),
    "raises": (lambda t: 1 / 0, "raised ZeroDivisionError"),
    "not a number": (lambda t: PeakList([np.nan], [1]), "frequency_hz = nan"),
}


@pytest.mark.parametrize("claims", [Claims(), Claims(decay_nepers=2, snr=1000, phases="quadratic")])
def test_the_magnitude_ft_keeps_the_contract(claims):
    check_estimator(ours, claims, examples=20)


@pytest.mark.parametrize("name", METHODS)
def test_every_other_method_keeps_the_contract(name):
    choices, claims = METHODS[name]
    settings = ProcessingSettings(**choices)
    check_estimator(lambda transient: process(transient, settings).peaks, claims, examples=12)


@pytest.mark.parametrize("fault", PLANTED)
def test_a_planted_fault_is_caught_and_shrunk_to_a_file_that_replays_it(fault, tmp_path):
    estimator, sign = PLANTED[fault]
    with pytest.raises(ContractError, match=sign) as failure:
        check_estimator(estimator, failure_file=tmp_path / "a.toml")
    scenario = load_scenario(tmp_path / "a.toml")
    assert scenario == failure.value.scenario
    assert len(scenario.sample.mz) == (3 if sign == "recall" else 1)
    assert (tmp_path / "a.toml").stat().st_size < 1000
    with pytest.raises(ContractError, match=sign):
        replay_estimator(estimator, tmp_path / "a.toml")
    replay_estimator(ours, tmp_path / "a.toml")


def test_a_claim_beyond_the_estimator_fails(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(ContractError) as failure:
        check_estimator(ours, Claims(lines=(2, 2), separation_bins=1, dynamic_range=1))
    assert failure.value.path.resolve() == tmp_path / "ftms-failures" / "ours.toml"


@settings(max_examples=15)
@given(st.sampled_from(["zero", "linear", "quadratic"]), st.data())
def test_scenarios_keep_within_their_claims(phases, data):
    claims = Claims(lines=(4, 6), separation_bins=3, dynamic_range=30, snr=50, decay_nepers=2, phases=phases)
    trial = make_trial(data.draw(strategies.scenarios(claims)))
    lines, duration_s, count = trial.truth.lines, trial.transient.duration_s, len(trial.transient.samples)
    nepers = np.maximum(duration_s / lines.decay_s, 1e-9)
    assert trial.warnings == ()
    assert 4 <= len(lines) <= 6
    assert np.abs(np.diff(lines.frequency_hz)).min() * duration_s > 2.999
    assert lines.amplitude.max() / lines.amplitude.min() < 30.01
    assert nepers.max() < 2.001
    assert np.all(lines.amplitude * -np.expm1(-nepers) / nepers / lines.noise_rms_volts * np.sqrt(count / 2) > 49.9)
    assert np.abs(trial.transient.samples).max() < 32_000


@given(strategies.examples(Claims(decay_nepers=3)))
def test_an_example_is_its_lines_and_its_noise(example):
    transient, lines, noise_rms = example
    time_s = np.arange(len(transient.samples))[:, None] / transient.sample_rate_hz
    exact = np.exp(-time_s / lines.decay_s) * np.cos(2 * np.pi * lines.frequency_hz * time_s + lines.phase_rad)
    assert np.std(transient.values() - exact @ lines.amplitude) == pytest.approx(noise_rms, rel=0.08)


class Faulty(ModelDigitizer):
    def __init__(self, chassis, fault):
        super().__init__(chassis)
        self.fault = fault

    def fetch(self, record, first_sample, codes, timeout_s):
        first_sample -= self.fault == "off by one" and first_sample > 0
        first_sample %= 2**31 if self.fault == "32-bit offset" else 2**63
        record = 0 if self.fault == "first record again" and len(codes) == 2 else record
        try:
            stamp = super().fetch(record, first_sample, codes, timeout_s)
        except DigitizerError as error:
            if self.fault != "blind to overflow" or error.code != ErrorCode.DATA_OVERWRITTEN:
                raise
            codes[:] = 0
            return Stamp(0.0, 0.0, ((2**-15, 0.0),) * len(codes))
        if self.fault == "swapped channels":
            codes[:] = codes[::-1].copy()
        if self.fault == "lost factor of two":
            return stamp._replace(scales=tuple((gain / 2, offset) for gain, offset in stamp.scales))
        return stamp._replace(start_delay_s=0.0) if self.fault == "no start delay" else stamp


@pytest.mark.parametrize(
    ("fault", "sign"),
    [
        ("off by one", "Every sample"),
        ("swapped channels", "Every sample"),
        ("blind to overflow", "Every sample"),
        ("first record again", "Every sample"),
        ("lost factor of two", "volts at their stated times"),
        ("no start delay", "volts at their stated times"),
        ("32-bit offset", "32 bits"),
    ],
)
def test_a_planted_fault_in_a_digitizer_is_caught_and_replayed(fault, sign, tmp_path):
    with pytest.raises(ContractError, match=sign):
        check_digitizer(partial(Faulty, fault=fault), failure_file=tmp_path / "a.toml")
    with pytest.raises(ContractError, match=sign):
        replay_digitizer(partial(Faulty, fault=fault), tmp_path / "a.toml")
    replay_digitizer(ModelDigitizer, tmp_path / "a.toml")


def test_the_error_codes_are_those_of_ni():
    names = ("INITIATE_NOT_CALLED", "ACQUISITION_IN_PROGRESS", "INVALID_VALUE", "MAX_TIME_EXCEEDED")
    assert [ErrorCode[name] for name in names] == [-1074118614, -1074118647, -1074135024, -1074126845]
