"""Choosing among locks and polarities, and refusing when the peaks cannot."""

from typing import NamedTuple

from ftms.errors import InputError
from processing.assignment.lock import BlindLock

SIGN_NAMES = {1: "positive", -1: "negative"}

# In natural logarithms of odds.
_CLAIM_ODDS = 4.0
_HABIT_ODDS = 1.5
_CLEAR = 4.0
_DECISIVE = 8.0
_TIED = 2.0
_LEAST_OFFSET_MDA = 1.6
_OXYGEN_RICH = 0.2


class NoLockError(InputError):
    """The peaks do not fix a calibration, so no formula can be trusted."""


class Choice(NamedTuple):
    lock: BlindLock
    warnings: list[str]


def choose_lock(locks: list[BlindLock], given_sign: int, claimed_sign: int, usual_sign: int) -> Choice:
    """The user gives a sign, the file claims one, and a preset is usually used with one. Each is 0 if not."""
    hint_sign, hint_odds = (
        (given_sign or claimed_sign, _CLAIM_ODDS) if given_sign or claimed_sign else (usual_sign, _HABIT_ODDS)
    )
    best = max(locks, key=lambda lock: lock.score + hint_odds * (lock.sign == hint_sign))
    alike = [lock for lock in locks if lock.agrees_with(best)]
    rivals = [lock for lock in locks if lock not in alike]
    top_score = max(lock.score + hint_odds * (lock.sign == hint_sign) for lock in alike)
    warnings = []

    # The same atoms suit both polarities, which then differ by two electrons. Only the curve can tell them apart.
    odds_of_sign = {best.sign: _DECISIVE + 1}
    if twins := [lock for lock in alike if lock.sign != best.sign]:
        lead = (best.polarity_log_odds() - twins[0].polarity_log_odds()) / 2
        odds_of_sign = {best.sign: lead, -best.sign: -lead}
        hint_sign = hint_sign or (-1 if is_oxygen_rich(best) else 1)
        if -lead + hint_odds * hint_sign * twins[0].sign > 0:
            best = twins[0]
    if given_sign and best.sign != given_sign:
        if odds_of_sign[best.sign] > _DECISIVE:
            raise NoLockError(
                f"The masses are those of {SIGN_NAMES[best.sign]} ions, but the polarity is set to "
                f"{SIGN_NAMES[given_sign]}. Give --polarity {SIGN_NAMES[best.sign]}, with --ions to suit."
            )
        warnings.append(
            f"The masses fit {SIGN_NAMES[best.sign]} ions better than the "
            f"{SIGN_NAMES[given_sign]} polarity that was given."
        )
        best = next(lock for lock in alike if lock.sign == given_sign)
    elif not given_sign and claimed_sign == -best.sign:
        warnings.append(
            f"The file says that its polarity is {SIGN_NAMES[claimed_sign]}, but that is wrong: the masses are those "
            f"of {SIGN_NAMES[best.sign]} ions, and are assigned as such."
        )
    elif not (given_sign or claimed_sign) and odds_of_sign[best.sign] < _CLEAR:
        warnings.append(
            f"The masses do not show their polarity clearly. It is taken as {SIGN_NAMES[best.sign]}; "
            "check that, and give --polarity."
        )

    if best.curve.log_odds_of_offset > _DECISIVE and abs(best.curve.offset_mda) > _LEAST_OFFSET_MDA:
        raise NoLockError(
            f"Refusing to calibrate: the best formulas are all {best.curve.offset_mda:+.1f} mDa off, which is the mark "
            "of a wrong family and not of an instrument. Check --elements and --ions, or give --calibrants."
        )
    for rival in (lock for lock in rivals if lock.sign == best.sign or not given_sign):
        lead = top_score - rival.score - hint_odds * (rival.sign == hint_sign)
        both = f"errors of {best.error_ppm:+.1f} ppm and of {rival.error_ppm:+.1f} ppm"
        if lead < _TIED:
            raise NoLockError(
                f"Refusing to calibrate: {both} explain the peaks equally well, with different formulas. Narrow "
                "--elements, --ions or --calibrant-search-ppm, or give --polarity or --calibrants."
            )
        if lead < _DECISIVE:
            warnings.append(
                f"Both {both} explain the peaks, with different formulas. The first fits better; "
                "check it on a known ion."
            )
            break
    return Choice(best, warnings)


def is_oxygen_rich(lock: BlindLock) -> bool:
    return lock.oxygen_per_carbon > _OXYGEN_RICH
