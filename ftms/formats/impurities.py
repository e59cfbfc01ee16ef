"""Tables of isotopic impurities: a reagent lot's certificate, or a square matrix."""

import math
import re
import unicodedata
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ftms.arrays import Columns, Floats, Integers
from ftms.chemistry import Formula, fine_structure, ion_mz
from ftms.chemistry.reporters import heavier_da
from ftms.errors import InputError, suggest
from ftms.formats.files import PathLike
from ftms.formats.tables import Row, is_total, parse_number, read_rows
from ftms.formats.targets import Targets

NATURAL = "natural"

_PLAIN_SHIFT = re.compile(r"(?:m|x|iso)?([+-]?)([0-4])(?:[.,]0+)?(?:e\+?0+)?([+-]?)(?:da)?")
_ATOM_SHIFT = re.compile(r"([+-])(?:(\d)x)?(13c|15n|c13|n15)")
_OWN_COLUMN = re.compile(r"mono(isotopic)?(peak)?|main(peak)?|m")
_CELL = re.compile(r"([^%(]*?) ?%? ?(?:\((.*)\))?")
_BLANKS = ("", "-", "–", "—", "na", "n/a", "#n/a", "nan", "null", "x")


@dataclass(frozen=True, eq=False)
class Impurities(Columns):
    """Each row is the `share` of the ions of target number `source` that appears at `mz`, its own m/z included."""

    source: Integers
    mz: Floats
    share: Floats

    def __post_init__(self) -> None:
        self._set_columns(source=np.int64)


def read_impurities(source: PathLike, targets: Targets) -> Impurities:
    """Read a table with a row for each reagent, or take "natural" isotopes from the targets' formulas.

    Columns are mass shifts such as -1 and +2, which mean ¹³C, or such as "-15N" and "+2x 13C", in percent. Or they are
    the targets' names, in percent or as fractions. A cell such as "5.0 (127C)" says where the ions go.

    >>> from ftms.formats.targets import read_targets
    >>> round(float(read_impurities("natural", read_targets("tmt6")).share[0]), 3)
    0.913
    """
    path = Path(source)
    if np.isnan(targets.mz).any():
        raise InputError(f"Impurities need each target's m/z, and {targets.name[np.isnan(targets.mz)][0]} has none.")
    if not path.is_file() and str(source).lower() == NATURAL:
        return _natural(targets)
    rows, channels = [row for row in read_rows(path) if not is_total(row)], _channels(targets)
    start = next((index for index, row in enumerate(rows) if _places(row.cells, channels)), None)
    if start is None:
        raise InputError(f"{path} has no header of mass shifts, such as: channel,-2,-1,+1,+2. Add one.")
    header, entries = rows[start].cells, {}
    body = [row for row in rows[start + 1 :] if not row.is_comment and row.cells != header]
    # R leaves the column of row names out of a header.
    if body and len(body[0].cells) == len(header) + 1 and 0 in _places(header, channels):
        header = ["", *header]
    places = _places(header, channels)
    for row in body:
        try:
            target, found = _reagent(row, len(header), places, channels, targets)
            if target in entries:
                raise InputError(f"{targets.name[target]} has a row already. Keep one.")
        except InputError as error:
            raise InputError(f"{path}, line {row.line_number}: {error}") from None
        if target is not None:
            entries[target] = found
    if missing := [name for row, name in enumerate(targets.name.tolist()) if row not in entries]:
        raise InputError(f"{path} has no row for {', '.join(missing[:8])}. Add one, with zeros if the reagent is pure.")
    listed = [(target, *entry) for target, found in entries.items() for entry in found]
    return Impurities(*map(np.array, zip(*listed, strict=True)))


def _natural(targets: Targets) -> Impurities:
    parts = []
    for row, (text, charge) in enumerate(zip(targets.ion_formula.tolist(), targets.charge.tolist(), strict=True)):
        if not text:
            raise InputError(f"Natural isotopes need each target's formula, and {targets.name[row]} has none.")
        ion = Formula.parse(text)
        structure = fine_structure(ion, 1e-5)
        mz = targets.mz[row] + ion_mz(structure.mass_da, charge) - ion_mz(ion.monoisotopic_mass_da, charge)
        parts.append((np.full(len(mz), row), mz, structure.probability))
    return Impurities(*map(np.concatenate, zip(*parts, strict=True)))


def _plain(text: str) -> str:
    return re.sub(r"[\s()\[\]%'_]", "", unicodedata.normalize("NFKC", text).lower()).replace("−", "-").replace("–", "-")


def _channels(targets: Targets) -> dict[str, int]:
    """A reporter also answers to its name with an N or C added or dropped, if that is no other's."""
    exact = {_plain(name): row for row, name in enumerate(targets.name.tolist())}
    channels: dict[str, int] = {}
    for name, row in exact.items():
        if re.fullmatch(r"1[23]\d", name):
            channels[name + ("n" if "15N" in targets.ion_formula[row] else "c")] = row
    return channels | exact


def _channel(text: str, channels: dict[str, int]) -> int | None:
    name = _plain(text)
    if name not in channels and (found := re.search(r"(1[23]\d[nc]?)(?:[.,]0)?$", name.replace("™", ""))):
        name = found[1]
    return channels.get(name, channels.get(name.removesuffix("n") if name == "131n" else name + "n" * (name == "131")))


def _places(header: list[str], channels: dict[str, int]) -> dict[int, float | int]:
    """For each column of shares, its shift in daltons as a float, or the number of its target. Empty if no header."""
    shifts = {column: shift for column, cell in enumerate(header) if (shift := _shift_da(_plain(cell))) is not None}
    named = {column: row for column, cell in enumerate(header) if (row := _channel(cell, channels)) is not None}
    if len(named) > 1 and len(set(named.values())) == len(named) and not any(shifts.values()):
        return dict(named)
    is_header = any(shifts.values()) and len(set(shifts.values())) == len(shifts) and not named
    return dict(shifts) if is_header else {}


def _shift_da(name: str) -> float | None:
    if _OWN_COLUMN.fullmatch(name):
        return 0.0
    if found := _PLAIN_SHIFT.fullmatch(name):
        return int((found[1] or found[3]) + found[2]) * heavier_da("13C")
    if not name or _ATOM_SHIFT.sub("", name):
        return None
    return sum(
        int(f"{sign}{count or 1}") * heavier_da("13C" if "c" in atom else "15N")
        for sign, count, atom in _ATOM_SHIFT.findall(name)
    )


def _reagent(
    row: Row, width: int, places: dict[int, float | int], channels: dict[str, int], targets: Targets
) -> tuple[int | None, list[tuple[float, float]]]:
    """A row's target, and the m/z and share of each of its ions. A reporter that is no target is passed over."""
    if any(row.cells[width:]):
        raise InputError("there are more cells than the header has names.")
    labels = [cell for column, cell in enumerate(row.cells) if column not in places and cell]
    if stray := [cell for cell in labels[1:] if re.fullmatch(r"\d{1,2}([.,]\d+ ?%?| ?%)", cell)]:
        raise InputError(f"{stray[0]!r} is under a heading that is not a mass shift. Write it like -1 or +13C.")
    target = next((found for label in labels if (found := _channel(label, channels)) is not None), None)
    if target is None:
        if any(re.search(r"1[23]\d[NC]?$", label, re.IGNORECASE) for label in labels):
            return None, []
        raise InputError(
            f"{(labels or [''])[0][:40]!r} is not a target. {suggest((labels or [''])[0], targets.name[:30])}"
        )
    own_mz, found_ions = float(targets.mz[target]), []
    for column, place in places.items():
        cell = row.cells[column] if column < len(row.cells) else ""
        if cell.lower() in _BLANKS:
            continue
        parts = _CELL.fullmatch(cell)
        share = parse_number(parts[1]) if parts else None
        if parts is None or share is None or not 0 <= share <= 100:
            raise InputError(f"{cell[:40]!r} is not a percentage from 0 to 100.")
        to = place if isinstance(place, int) else _channel(parts[2] or "", channels)
        found_ions.append(
            (own_mz + place / abs(targets.charge[target]) if to is None else float(targets.mz[to]), share)
        )
    if not any(mz == own_mz for mz, _ in found_ions):
        found_ions.append((own_mz, 100 - math.fsum(share for _, share in found_ions)))
    if not sum(share for mz, share in found_ions if mz == own_mz) > 0:
        raise InputError(f"the impurities of {targets.name[target]} leave none of it in its own channel.")
    total = math.fsum(share for _, share in found_ions)
    return target, [(mz, share / total) for mz, share in found_ions if share]
