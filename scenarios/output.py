"""The folder of results. Its files are replaced together, once all of them have been written."""

import json
import math
import secrets
import shutil
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from ftms.errors import InputError

PEAKS, TRUTH, SCORE = "peaks.csv", "truth.csv", "score.json"
SUMMARY, REPORT, RECORDS = "summary.json", "report.html", "records.h5"
DESIGN, CALIBRATION = "design.toml", "calibration.json"
PHASE_FUNCTION, RESPONSE = "phase_function.json", "response.json"

# Left beside a newer summary, these would seem to belong to it. Records and designs stand alone, and are never removed.
_TIED_TO_SUMMARY = (
    *(PEAKS, TRUTH, SCORE, REPORT, CALIBRATION, "estimators.csv", "estimators.html"),
    *("abundances.csv", "envelopes.csv", "candidates.csv", "spectrum.mgf", "tracks.csv"),
)


@contextmanager
def staged_results(folder: Path, inputs: Iterable[Path] = ()) -> Iterator[Path]:
    """An empty folder whose files move into `folder` if the block succeeds."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file, but --out names a folder. Choose another.")
    require_distinct([folder / name for name in (SUMMARY, *_TIED_TO_SUMMARY)], inputs)
    is_new = not folder.exists()
    stage = folder / f".{secrets.token_hex(4)}.partial"
    stage.mkdir(parents=True)
    try:
        yield stage
        written = sorted(stage.iterdir())
        for path in written:
            _require_replaceable(folder / path.name)
        for name in _stale_names(folder):
            (folder / name).unlink(missing_ok=True)
        for path in written:
            path.replace(folder / path.name)
    finally:
        shutil.rmtree(stage, ignore_errors=True)
        if is_new:
            with suppress(OSError):
                folder.rmdir()


def require_distinct(outputs: Iterable[Path], inputs: Iterable[Path]) -> None:
    existing = [path for path in inputs if path.exists()]
    for output in outputs:
        if output.exists() and any(output.samefile(path) for path in existing):
            raise InputError(f"{output} is an input, and the results would overwrite it. Choose another --out.")


def write_json(path: Path, content: Mapping[str, Any]) -> None:
    """Strict JSON: what is not finite becomes null."""
    path.write_text(json.dumps(_finite(content), indent=2, allow_nan=False) + "\n", encoding="utf-8")


def write_summary(stage: Path, summary: dict[str, Any]) -> None:
    """Last of all, as it lists the other files."""
    summary["files"] = sorted([SUMMARY, *(path.name for path in stage.iterdir())])
    write_json(stage / SUMMARY, summary)


def _finite(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _require_replaceable(path: Path) -> None:
    """Windows refuses to replace a file that is open in a spreadsheet. Find that out before any file has moved."""
    if path.exists():
        try:
            path.open("ab").close()
        except OSError as error:
            raise InputError(
                f"{path} cannot be replaced ({error.strerror}). Close it, or choose another --out."
            ) from None


def _stale_names(folder: Path) -> list[str]:
    """Only files that an earlier summary of ours claims."""
    try:
        claimed = json.loads((folder / SUMMARY).read_text(encoding="utf-8"))["files"]
        return [name for name in _TIED_TO_SUMMARY if name in claimed]
    except (OSError, ValueError, KeyError, TypeError):
        return []
