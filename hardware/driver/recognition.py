"""Listening to the trigger line, to learn which of its pulses starts detection."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ftms.errors import InputError
from hardware.digitizer import Acquisition, Digitizer
from hardware.errors import DigitizerError, ErrorCode
from hardware.sequences import SEQUENCES_S, intervals_s

_MOST_PULSES = 96
_PULSES_TO_RULE_OUT_A_CODE = 9
_TOLERANCE = 0.02
_WAIT_SLICE_S = 1.0


@dataclass(frozen=True)
class Recognised:
    """`lead_s` runs from a scan's first pulse to the start of detection."""

    name: str
    lead_s: float = 0.0
    period_s: float | None = None


def recognise(digitizer: Digitizer, acquisition: Acquisition, should_stop: Callable[[], bool]) -> Recognised:
    """Time the pulses with one-sample records, until a sequence has been heard twice.

    That ends as a scan's detection starts, so the next pulse is the first of a scan.
    """
    expected = acquisition.trigger_sequence or "single"
    if expected == "auto":
        known = {name: intervals for name, intervals in SEQUENCES_S.items() if intervals}
    elif intervals_s(expected):
        known = {expected if isinstance(expected, str) else "custom": intervals_s(expected)}
    else:
        return Recognised("single")
    listening = {"duration_s": 1 / acquisition.sample_rate_hz, "scans": _MOST_PULSES, "pretrigger_s": 0, "channels": 1}
    configuration = digitizer.configure(acquisition.model_copy(update=listening))
    slack_s = 2 / configuration.sample_rate_hz
    times_s: list[float] = []
    heard_s: dict[str, float] = {}
    digitizer.initiate()
    try:
        for pulse in range(_MOST_PULSES):
            times_s.append(_pulse_time_s(digitizer, pulse, acquisition.trigger_timeout_s, should_stop))
            if name := _sequence_ending(times_s, known, slack_s):
                if name in heard_s:
                    return Recognised(name, sum(known[name]), times_s[-1] - heard_s[name])
                heard_s[name] = times_s[-1]
            elif expected == "auto" and not heard_s and len(times_s) >= _PULSES_TO_RULE_OUT_A_CODE:
                gaps_s = np.diff(times_s)
                if gaps_s.min() >= min(acquisition.duration_s, 0.9 * np.median(gaps_s), gaps_s.max() / 2.1):
                    return Recognised("single", 0.0, float(np.median(gaps_s)))
                break
    finally:
        digitizer.abort()
    heard = ", ".join(f"{gap_s:.6g}" for gap_s in np.diff(times_s[:_PULSES_TO_RULE_OUT_A_CODE]))
    raise InputError(
        f"The trigger line does not carry {'a known sequence' if expected == 'auto' else 'the expected sequence'}. "
        f"Its pulses came {heard} s apart. Set acquisition.trigger_sequence to the intervals within one scan."
    )


def _pulse_time_s(digitizer: Digitizer, record: int, timeout_s: float, should_stop: Callable[[], bool]) -> float:
    waited_s = 0.0
    while waited_s < timeout_s:
        if should_stop():
            raise InterruptedError
        try:
            return digitizer.fetch(record, 0, np.zeros((1, 1), np.int16), min(_WAIT_SLICE_S, timeout_s)).trigger_time_s
        except DigitizerError as error:
            if error.code != ErrorCode.MAX_TIME_EXCEEDED:
                raise
        waited_s += _WAIT_SLICE_S
    raise InputError(f"No trigger came within {timeout_s:g} s. Check the cable and acquisition.trigger_source.")


def _sequence_ending(times_s: Sequence[float], known: Mapping[str, tuple[float, ...]], slack_s: float) -> str | None:
    for name, intervals in known.items():
        latest_s = np.diff(times_s[-len(intervals) - 1 :])
        if len(latest_s) == len(intervals) and np.allclose(latest_s, intervals, _TOLERANCE, slack_s):
            return name
    return None


def irregular_records(times_s: Sequence[float], period_s: float | None, slack_s: float) -> tuple[int, list[int]]:
    """How many scans the time stamps skip, and which records are off the instrument's beat.

    >>> irregular_records([0, 1, 2, 4, 5.2, 6, 7], None, 1e-6)
    (1, [4])
    """
    stamped = [(record, time_s) for record, time_s in enumerate(times_s) if time_s == time_s]
    if len(stamped) < 3:
        return 0, []
    records, stamps_s = np.array(stamped).T
    steps_s = np.sort(np.diff(stamps_s) / np.diff(records))
    if period_s is None or not np.any(np.abs(steps_s / period_s - np.round(steps_s / period_s)) < 1e-4):
        period_s = float(steps_s[(len(steps_s) - 1) // 2])
    turns = stamps_s / period_s
    on_beat = np.flatnonzero(np.abs(np.diff(turns) - np.round(np.diff(turns))) <= 1e-4 + slack_s / period_s)
    last_good, off_beat = turns[on_beat[0] if len(on_beat) else 0], []
    for record, turn in zip(records.tolist(), turns.tolist(), strict=True):
        scans = abs(turn - last_good)
        if abs(scans - round(scans)) <= max(scans, 1) * (1e-4 + slack_s / period_s):
            last_good = turn
        else:
            off_beat.append(int(record))
    return max(round(turns[-1] - turns[0] - (records[-1] - records[0])), 0), off_beat
