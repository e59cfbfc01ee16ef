"""Where assignment starts: the polarity, the space of formulas, and a first calibration."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ftms.arrays import Floats, Integers
from ftms.errors import InputError
from ftms.formats.calibrants import Calibrants
from ftms.mass_laws import MassLaw
from ftms.peaks import PeakList
from ftms.transient import Polarity
from processing.assignment.chemistry import EITHER, ION_TYPES, PRESETS, Preset, parse_elements
from processing.assignment.choice import SIGN_NAMES, Choice, NoLockError, UnfoundError, choose_lock, is_oxygen_rich
from processing.assignment.lock import WIDEST_SEARCH_PPM, BlindLock, find_locks
from processing.assignment.settings import NO_CALIBRATION, AssignmentSettings
from processing.assignment.space import Space, build_space
from processing.assignment.spacing import lock_on_any_scale
from processing.calibration.known import DEFAULT_SEARCH_PPM, calibrate
from processing.calibration.methods import DEFAULT_METHOD, choose_method
from processing.calibration.readings import Readings, error_ppb
from processing.calibration.result import Calibration, fit_calibration
from processing.calibration.scatter import Scatter

_SIGNS = {"positive": 1, "negative": -1, None: 0}
_FEWEST_TO_DEMAND_A_LOCK = 30
_USUAL_TOLERANCE_PPM = 1.0
_SCALES_PER_TOLERANCE = 3.0
_LARGEST_UNCORRECTED_PPM = 2.0
_UNASKED_COST = 10.0


@dataclass(frozen=True, eq=False)
class Start:
    polarity: Polarity
    preset: str
    elements: str
    space: Space
    mz: Floats
    scale_ppb: Floats
    calibration: Callable[[], Calibration | None]
    """The one behind `mz`. It is made only if no later one replaces it."""
    may_recalibrate: bool
    warnings: list[str]


def find_start(
    peaks: PeakList,
    rows: Integers,
    width_da: Floats,
    settings: AssignmentSettings,
    calibrants: Calibrants | Calibration | None,
    law: MassLaw | None,
    claimed_polarity: Polarity | None,
) -> Start:
    """`rows` are the peaks to assign, by rising m/z. A lock is sought even for calibrated masses, as a check."""
    given_sign, warnings = _given_sign(settings, calibrants), []
    if given_sign == -_SIGNS[claimed_polarity] != 0:
        warnings.append(
            f"The file says that its polarity is {claimed_polarity}, but it is taken as {SIGN_NAMES[given_sign]}."
        )
    if isinstance(calibrants, Calibrants):
        if settings.calibration == NO_CALIBRATION:
            raise InputError("Calibrants were given, but the calibration is set to none. Drop one or the other.")
        known: Calibration | None = calibrate(
            peaks,
            calibrants,
            settings.calibration,
            law=law,
            polarity=settings.polarity,
            search_ppm=settings.calibrant_search_ppm,
        )
    else:
        known = calibrants
    is_blind = known is None and settings.calibration != NO_CALIBRATION
    readings = Readings.of(known.apply(peaks) if known else peaks)[rows]
    sought = PRESETS.get(settings.assign or "", EITHER)
    try:
        seek = partial(_lock, width_da, settings, sought, given_sign, _SIGNS[claimed_polarity])
        may_rescale = is_blind and settings.calibrant_search_ppm >= DEFAULT_SEARCH_PPM
        lock, doubts = lock_on_any_scale(seek, readings, may_rescale)
        if not is_blind:
            _require_calibrated(lock, readings, settings, isinstance(calibrants, Calibrants))
    except UnfoundError:
        if is_blind and len(rows) >= _FEWEST_TO_DEMAND_A_LOCK:
            raise
        lock, doubts = None, ["There are too few peaks to calibrate on. The masses are taken as they are."] * is_blind
    except NoLockError as error:
        if is_blind or not isinstance(calibrants, Calibrants):
            raise
        lock, doubts = None, [f"The calibrants are trusted, though the other peaks alone say this. {error}"]

    name = (
        settings.assign
        if settings.assign in PRESETS
        else "nom"
        if lock is None or is_oxygen_rich(lock)
        else "petroleum"
    )
    sign = lock.sign if lock else given_sign or _SIGNS[claimed_polarity] or PRESETS[name].usual_sign
    if not (lock or given_sign or claimed_polarity):
        doubts.append(f"The polarity is taken as {SIGN_NAMES[sign]}. Check that, and give --polarity.")
    mz, space = readings.mz, _space(settings, PRESETS[name], sign, readings)
    scale_ppb = np.full(len(rows), 1e3 * (settings.tolerance_ppm or _USUAL_TOLERANCE_PPM) / _SCALES_PER_TOLERANCE)
    if lock:
        if is_blind:
            mz = (
                choose_method(DEFAULT_METHOD, law, len(lock.rows), roughly=True)
                .fit(readings[lock.rows], lock.true_mz)
                .mz(readings)
            )
        scale_ppb = Scatter.fit(readings[lock.rows], error_ppb(mz[lock.rows], lock.true_mz)).ppb(readings)
        # The lock knows only the taller peaks, and the weaker ones scatter more.
        scale_ppb *= np.clip(np.sqrt(np.median(readings.abundance[lock.rows]) / readings.abundance), 1.3, 2.5)

    def calibration() -> Calibration | None:
        if not (is_blind and lock):
            return known
        return fit_calibration(
            readings[lock.rows], lock.true_mz, np.full(len(lock.rows), ""), settings.calibration, law
        )

    may_recalibrate = bool(lock) and (is_blind or isinstance(calibrants, Calibrants))
    elements = settings.elements or PRESETS[name].elements
    polarity: Polarity = "positive" if sign > 0 else "negative"
    return Start(polarity, name, elements, space, mz, scale_ppb, calibration, may_recalibrate, warnings + doubts)


def _given_sign(settings: AssignmentSettings, calibrants: Calibrants | Calibration | None) -> int:
    """From the polarity, or else from the kinds of ion or the calibrants, if they all have one sign."""
    ion_signs = {ION_TYPES[name].sign for name in settings.ions}
    if settings.polarity:
        if ion_signs == {-_SIGNS[settings.polarity]}:
            raise InputError(
                f"The polarity is {settings.polarity}, but no {' or '.join(settings.ions)} ion is. "
                "Change --ions or --polarity."
            )
        return _SIGNS[settings.polarity]
    calibrant_signs = set(calibrants.polarity.tolist()) if isinstance(calibrants, Calibrants) else set()
    return next((min(signs) for signs in (ion_signs - {0}, calibrant_signs - {0}) if len(signs) == 1), 0)


def _space(settings: AssignmentSettings, preset: Preset, sign: int, readings: Readings) -> Space:
    """Where the settings name no ion of this sign, the preset's serve."""
    own, usual = (
        [ION_TYPES[name] for name in names if ION_TYPES[name].sign != -sign] for names in (settings.ions, preset.ions)
    )
    ranges = parse_elements(settings.elements or preset.elements)
    return build_space(
        ranges,
        own or usual,
        [sign * charge for charge in set(settings.charges)],
        float(np.nanmax(readings.mz)),
        preset.oxygen_rarity,
    )


def _lock(
    width_da: Floats,
    settings: AssignmentSettings,
    preset: Preset,
    given_sign: int,
    claimed_sign: int,
    readings: Readings,
) -> Choice:
    if not np.isfinite(readings.mz).all():
        raise InputError("The calibration gives some peaks no m/z. Is it from this instrument?")
    spaces = {sign: _space(settings, preset, sign, readings) for sign in SIGN_NAMES}
    search_ppm = min(max(settings.calibrant_search_ppm, DEFAULT_SEARCH_PPM), WIDEST_SEARCH_PPM)
    locks = find_locks(spaces, readings, width_da, search_ppm)
    if settings.elements or settings.ions or preset is not EITHER:
        # If the sample is not what was asked for, only a wider search can show that the best lock is a false one.
        spaces = {
            sign: _space(AssignmentSettings(charges=settings.charges), EITHER, sign, readings) for sign in SIGN_NAMES
        }
        wider = find_locks(spaces, readings, width_da, search_ppm)
        locks += [replace(lock, score=lock.score - _UNASKED_COST) for lock in wider]
    if not locks:
        raise UnfoundError(
            f"Refusing to calibrate: within {search_ppm:g} ppm, no more of the {len(readings):,} peaks meet formulas "
            "than chance would give."
        )
    # Locks beyond the search that was asked for are heard too, or a false one within it would go unopposed.
    limit_ppm = settings.calibrant_search_ppm + _LARGEST_UNCORRECTED_PPM
    locks = [replace(lock, score=lock.score - _UNASKED_COST * (abs(lock.error_ppm) > limit_ppm)) for lock in locks]
    choice = choose_lock(sorted(locks, key=lambda lock: -lock.score), given_sign, claimed_sign, preset.usual_sign)
    if abs(choice.lock.error_ppm) > limit_ppm:
        raise NoLockError(f"The masses are {choice.lock.error_ppm:+.1f} ppm off. Widen --calibrant-search-ppm.")
    return choice


def _require_calibrated(
    lock: BlindLock, readings: Readings, settings: AssignmentSettings, has_calibrants: bool
) -> None:
    off_ppm = float(np.median(np.abs(error_ppb(readings.mz[lock.rows], lock.true_mz)))) / 1e3
    if off_ppm > (settings.tolerance_ppm or _LARGEST_UNCORRECTED_PPM):
        remedy = "Check the calibrants." if has_calibrants else "Let them be calibrated, or widen --tolerance-ppm."
        raise NoLockError(f"The masses are about {off_ppm:.1f} ppm off, so formulas would be wrong. {remedy}")
