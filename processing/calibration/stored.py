"""Calibration files."""

import json
import math
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field, field_validator

from ftms.errors import InputError
from ftms.formats.files import PathLike, replacing
from ftms.formats.text import read_text
from ftms.mass_laws import StoredLaw
from ftms.settings import Settings, require_readable
from processing.calibration.binomial import BinomialCorrection
from processing.calibration.laws import FranclCorrection, TermsCorrection
from processing.calibration.readings import Correction
from processing.calibration.result import Calibration, ErrorParts
from processing.calibration.smooth import SmoothCorrection
from processing.calibration.walking import WalkingCorrection

CALIBRATION_VERSION = 1

_FORMAT = "ftms-twin calibration"
_Positive = Annotated[float, Field(gt=0)]
_KINDS: dict[str, type[Correction]] = {
    "terms": TermsCorrection,
    "francl": FranclCorrection,
    "walking": WalkingCorrection,
    "binomial": BinomialCorrection,
    "smooth": SmoothCorrection,
}


class _File(Settings):
    format: Literal["ftms-twin calibration"]
    version: int = Field(ge=1)
    method: str
    stored_law: StoredLaw | None
    mz_range: tuple[_Positive, _Positive]
    amplitude_range: tuple[_Positive, _Positive]
    held_out_ppb: tuple[float | None, float | None, float | None]
    correction: dict[str, Any]

    @field_validator("version")
    @classmethod
    def _check_version(cls, version: int) -> int:
        return require_readable(version, CALIBRATION_VERSION)


def write_calibration(path: PathLike, calibration: Calibration) -> None:
    content = {
        "format": _FORMAT,
        "version": CALIBRATION_VERSION,
        "method": calibration.method,
        "stored_law": calibration.stored_law and calibration.stored_law.to_dict(),
        "mz_range": calibration.mz_range,
        "amplitude_range": calibration.amplitude_range,
        "held_out_ppb": [part if math.isfinite(part) else None for part in calibration.held_out],
        "correction": calibration.correction.model_dump(mode="json"),
    }
    with replacing(Path(path)) as temporary:
        temporary.write_text(json.dumps(content, indent=1) + "\n", encoding="utf-8")


def read_calibration(path: PathLike) -> Calibration:
    try:
        content = json.loads(read_text(Path(path)))
    except json.JSONDecodeError as error:
        raise InputError(
            f"{path}, line {error.lineno}: {error.msg}. Give a calibration.json that ftms wrote."
        ) from None
    except RecursionError:
        content = None
    if not isinstance(content, dict) or content.get("format") != _FORMAT:
        raise InputError(f"{path} is not a calibration. Give a calibration.json that ftms wrote.")
    file = _File.parse(content, str(path))
    kind = _KINDS.get(str(file.correction.get("kind")))
    if kind is None:
        raise InputError(f"{path}: the kind of correction is not one of {', '.join(_KINDS)}. Make the file again.")
    correction = kind.parse(file.correction, f"{path}, under correction")
    held_out = ErrorParts(*(math.nan if part is None else part for part in file.held_out_ppb))
    return Calibration(file.method, correction, file.stored_law, file.mz_range, file.amplitude_range, held_out)
