"""Choosing among locks and polarities, and refusing when the peaks cannot."""

import math
from typing import NamedTuple

import numpy as np

from ftms.errors import InputError
from processing.assignment.lock import FEWEST_FORMULAS, BlindLock

SIGN_NAMES = {1: "positive", -1: "negative"}

# In natural logarithms of odds.
_CLAIM_ODDS = 4.0
_HABIT_ODDS = 1.5
_ADDUCT_ODDS = 15.0
_CLEAR = 4.0
_DECISIVE = 8.0
_TIED = 2.0
_LEAST_OFFSET_MDA = 1.6
_OXYGEN_RICH = 0.2


class NoLockError(InputError):
    """The peaks do not fix a calibration, so no formula can be trusted."""


class UnfoundError(NoLockError):
    """No lock is better than chance."""


class Choice(NamedTuple):
    lock: BlindLock
    warnings: list[str]


def choose_lock(locks: list[BlindLock], given_sign: int, claimed_sign: int, usual_sign: int) -> Choice:
    """The user gives a sign, the file claims one, and a preset is usually used with one. Each is 0 if not."""
    stated_sign = given_sign or claimed_sign

    def standing(lock: BlindLock) -> float:
        return lock.score + _CLAIM_ODDS * (lock.sign == stated_sign)

    best = max(locks, key=standing)
    rivals = [lock for lock in locks if not lock.agrees_with(best) and lock.sign != -given_sign]
    lead = standing(best) - max(map(standing, rivals), default=-math.inf)
    twin = next((lock for lock in locks if lock.sign != best.sign and lock.agrees_with(best)), None)
    usual_sign = usual_sign or (-1 if is_oxygen_rich(best) else 1)
    best, warnings = _with_polarity(best, twin, given_sign, claimed_sign, usual_sign)
    if best.curve.log_odds_of_offset > _DECISIVE and abs(best.curve.offset_mda) > _LEAST_OFFSET_MDA:
        raise NoLockError(
            f"Refusing to calibrate: the best formulas are all {best.curve.offset_mda:+.1f} mDa off, which is the mark "
            "of a wrong family and not of an instrument. Check --elements and --ions, or give --calibrants."
        )
    if lead < _DECISIVE:
        both = f"errors of {best.error_ppm:+.1f} ppm and of {max(rivals, key=standing).error_ppm:+.1f} ppm"
        if lead < _TIED:
            raise NoLockError(
                f"Refusing to calibrate: {both} explain the peaks equally well, with different formulas. Narrow "
                "--elements, --ions or --calibrant-search-ppm, or give --polarity or --calibrants."
            )
        warnings.append(f"Both {both} explain the peaks. The first fits better, but check it on a known ion.")
    return Choice(best, warnings)


def _with_polarity(
    best: BlindLock, twin: BlindLock | None, given_sign: int, claimed_sign: int, usual_sign: int
) -> Choice:
    """The same atoms may suit both polarities, which differ by two electrons. The curve tells, and so do adducts."""
    log_odds = math.inf
    if twin is not None and np.sum(~best.is_adduct) >= FEWEST_FORMULAS:
        log_odds = best.curve.log_density - best.mirrored_curve.log_density
        log_odds += _ADDUCT_ODDS * float(best.is_adduct.mean() - twin.is_adduct.mean())
    hint = _CLAIM_ODDS * (given_sign or claimed_sign) or _HABIT_ODDS * usual_sign
    if log_odds + hint * best.sign < 0:
        best, log_odds = best.mirrored(), -log_odds
    found, other = SIGN_NAMES[best.sign], SIGN_NAMES[-best.sign]
    if best.sign == -given_sign:
        if log_odds > _DECISIVE:
            raise NoLockError(
                f"The masses are those of {found} ions, but the polarity is set to {other}. Give --polarity {found}, "
                "with --ions and calibrants to suit."
            )
        return Choice(best.mirrored(), [f"The masses fit {found} ions better than the {other} polarity that is set."])
    if best.sign == -claimed_sign and not given_sign:
        return Choice(
            best,
            [
                f"The file's polarity, {other}, is wrong: the masses are those of {found} ions, "
                "and are assigned as such."
            ],
        )
    if log_odds < _CLEAR and not (given_sign or claimed_sign):
        return Choice(
            best, [f"The masses do not show their polarity clearly. It is taken as {found}; give --polarity."]
        )
    return Choice(best, [])


def is_oxygen_rich(lock: BlindLock) -> bool:
    return lock.oxygen_per_carbon > _OXYGEN_RICH
