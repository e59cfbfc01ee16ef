"""The runs that are done, a line of JSON each, from which a sweep resumes and its tables are written."""

import json
import os
from pathlib import Path

from ftms.errors import InputError
from scenarios.sweeps.runs import Scored

JOURNAL = "journal.jsonl"

_FORMAT, _VERSION = "ftms-twin sweep", 1


class Journal:
    """Lines are only added, and the last for a run counts. A line that a crash tore is passed over."""

    def __init__(self, path: Path) -> None:
        self._places: dict[str, dict[int, int]] = {}
        """Where each run's line starts. The place of a run with a failure is negated."""
        if path.exists() and path.stat().st_size:
            self._index(path)
        path.parent.mkdir(parents=True, exist_ok=True)
        self._writer, self._reader = path.open("ab"), path.open("rb")
        if self._reader.seek(0, os.SEEK_END) == 0:
            self._append({"format": _FORMAT, "version": _VERSION})
        elif self._reader.seek(-1, os.SEEK_END) and self._reader.read(1) != b"\n":
            self._writer.write(b"\n")

    def has_succeeded(self, key: str, seed: int) -> bool:
        return self._places.get(key, {}).get(seed, 0) > 0

    def forget(self) -> None:
        self._places.clear()

    def add(self, key: str, seed: int, scored: list[Scored]) -> None:
        self._note(key, seed, scored, self._append([key, seed, scored]))

    def read(self, key: str, seed: int) -> list[Scored] | None:
        if (place := self._places.get(key, {}).get(seed)) is None:
            return None
        self._reader.seek(abs(place))
        return _parse(self._reader.readline())[2]

    def close(self) -> None:
        self._reader.close()
        with self._writer:
            self._writer.flush()
            os.fsync(self._writer.fileno())

    def _note(self, key: str, seed: int, scored: list[Scored], place: int) -> None:
        self._places.setdefault(key, {})[seed] = -place if any(each.error for each in scored) else place

    def _append(self, entry: object) -> int:
        line = json.dumps(entry, separators=(",", ":")).encode() + b"\n"
        self._writer.write(line)
        self._writer.flush()
        return self._writer.tell() - len(line)

    def _index(self, path: Path) -> None:
        with path.open("rb") as lines:
            first = lines.readline(1000)
            try:
                header = json.loads(first)
                is_ours, is_newer = header["format"] == _FORMAT, header["version"] > _VERSION
            except (ValueError, KeyError, TypeError):
                is_ours = is_newer = False
            if not is_ours:
                raise InputError(f"{path} is not the journal of a sweep. Move it away, or choose another --out.")
            if is_newer:
                raise InputError(f"{path} is from a newer ftms-twin. Upgrade this one, or choose another --out.")
            place = len(first)
            for line in lines:
                try:
                    self._note(*_parse(line), place)
                except (ValueError, TypeError):
                    continue
                finally:
                    place += len(line)


def _parse(line: bytes) -> tuple[str, int, list[Scored]]:
    key, seed, scored = json.loads(line)
    return key, seed, [Scored(*each) for each in scored]
