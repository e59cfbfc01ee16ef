"""Long columns of numbers in a text file, with whatever title, separator and decimal mark."""

import csv
import math
import re
from collections import Counter
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np

from ftms.arrays import Floats
from ftms.errors import InputError
from ftms.formats.tables import parse_number
from ftms.formats.text import read_text

_SEPARATORS = ("\t", ";", "|", " ", ",")
_SAMPLED_LINES = 200
_MOST_FOOTER_LINES = 10
_MOST_HEADING_LINES = 2
_WIDEST_TABLE = 64
_THOUSANDS = re.compile(r"[+−-]?[1-9]\d{0,2}([.,]\d{3})+")
_LIKE_A_VALUE = re.compile(r"(?i)^[\d.,e+-]*\d$|\d[.,]\d+$|^(n/?a|#[A-Z/0]+[!?]?|null|none)$")
_NOT_FINITE = re.compile(r"(?i)[+-]?(nan|inf|infinity)")
_NO_DATA = re.compile(r"""[\s;,|"]*$|[\s"]*(#(?!N/A|[A-Z/0]+[!?])|%|//|```)""")


@dataclass(frozen=True, eq=False)
class NumberTable:
    """`values` has a row for each column of numbers. `last_cells` are the ends of those columns, as printed."""

    values: Floats
    headings: list[str]
    last_cells: list[list[str]]
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class _Layout:
    separator: str
    columns: tuple[int, ...]
    width: int

    def numbers(self, line: str) -> list[float] | None:
        cells = _split(line, self.separator)
        found = [number for at in self.columns if at < len(cells) and (number := _number(cells[at])) is not None]
        return found if len(found) == len(self.columns) else None


def read_number_table(path: Path) -> NumberTable:
    """One long row of numbers counts as a column."""
    lines = read_text(path).split("\n")
    sample = _last_lines(lines)
    if sample and len(sample[0]) > 2 * _WIDEST_TABLE and len(row := _long_row(sample[0])) > _WIDEST_TABLE:
        if len(sample) > 1 and len(_long_row(sample[1])) > _WIDEST_TABLE:
            raise InputError(f"{path} has several rows of {len(row):,} numbers. Save each signal as a column.")
        lines = row
        sample = _last_lines(lines)
    layout = _find_layout(path, sample)
    first = next(at for at, line in enumerate(lines) if _is_plain_row(line, layout))
    last = next(at for at in reversed(range(len(lines))) if not _NO_DATA.match(lines[at]) and layout.numbers(lines[at]))
    above = [line.strip(" ") for line in lines[:first][::-1] if line.strip(' \t;,|"')][:_MOST_HEADING_LINES]
    footer = [line for line in lines[last + 1 :] if not _NO_DATA.match(line)]
    if len(footer) > _MOST_FOOTER_LINES:
        raise InputError(
            f"{path}, line {last + 2}: the numbers end here, but the text goes on. Is this the right file?"
        )
    rows = [_split(line, layout.separator) for line in sample if layout.numbers(line)]
    _require_plain_marks(path, rows, layout)
    left_out = [*footer[-1:], *(line for line in above[:1] if _is_broken_row(line, layout))]
    warnings = [
        f"{path} has {line[:40]!r} beside its numbers. It is not a whole row, and is left out." for line in left_out
    ]
    values = _read_body(path, lines[first : last + 1], first + 1, layout, above)
    if len(values) == 1 and 0 < (skipped := last + 1 - first - values.size) < values.size / 10:
        warnings.append(f"{path} has {skipped:,} lines without a number amid its column. Are values missing there?")
    last_cells = [[cells[at] for cells in rows] for at in layout.columns]
    return NumberTable(values, _headings(above, layout), last_cells, tuple(warnings))


def _is_broken_row(line: str, layout: _Layout) -> bool:
    cells = _split(line, layout.separator)
    return not _NO_DATA.match(line) and len(cells) <= layout.width and any(map(_LIKE_A_VALUE.search, cells))


def _headings(above: list[str], layout: _Layout) -> list[str]:
    """For each column, its name and its row of units. A line that does not part into columns is about them all."""
    rows = [_split(line.lstrip("#% "), layout.separator) for line in above]
    named = [cells for cells in rows if len(cells) == layout.width and not any(map(_LIKE_A_VALUE.fullmatch, cells))]
    if not named:
        return [above[0].lstrip("#% ") if above else ""] * len(layout.columns)
    return [" (".join(cells[at] for cells in reversed(named)) for at in layout.columns]


def _last_lines(lines: list[str]) -> list[str]:
    """From the last backwards. Titles can be long, but footers are not."""
    return list(islice((line for line in reversed(lines) if not _NO_DATA.match(line)), _SAMPLED_LINES))


def _long_row(line: str) -> list[str]:
    separator = next((each for each in _SEPARATORS if each in line.strip()), ",")
    cells = _split(line, "," if separator == " " and ", " in line else separator)
    return cells if all(_number(cell) is not None for cell in cells[-_WIDEST_TABLE:]) else []


def _split(line: str, separator: str) -> list[str]:
    line = " ".join(line.split()) if separator == " " else line
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True)) if '"' in line else None
    except csv.Error:
        return []
    cells = [cell.strip() for cell in cells or line.split(separator)]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _number(cell: str) -> float | None:
    return math.nan if _NOT_FINITE.fullmatch(cell) else parse_number(cell)


def _is_plain_row(line: str, layout: _Layout) -> bool:
    return (
        bool(not _NO_DATA.match(line) and layout.numbers(line)) and len(_split(line, layout.separator)) >= layout.width
    )


def _find_layout(path: Path, sample: list[str]) -> _Layout:
    """The separator that makes numbers of the most lines, and then of the most cells."""
    scores: dict[_Layout, tuple[int, int]] = {}
    # Unlike a space or a comma, these are never part of a number.
    sure = [each for each in _SEPARATORS[:3] if 2 * sum(each in line.strip() for line in sample) > len(sample)]
    for separator in sure or _SEPARATORS:
        rows = [cells for line in sample if len(cells := _split(line, separator)) <= _WIDEST_TABLE]
        places = [tuple(at for at, cell in enumerate(cells) if _number(cell) is not None) for cells in rows]
        for columns, count in Counter(filter(None, places)).most_common(1):
            width = min(len(cells) for cells, found in zip(rows, places, strict=True) if found == columns)
            scores[_Layout(separator, columns, width)] = count, len(columns)
    if not scores:
        raise InputError(f"{path} holds no column of numbers. Is this the right file?")
    best = max(scores, key=lambda layout: scores[layout])
    whole_line = _Layout(_SEPARATORS[0], (0,), 1)
    if best.separator == "," and scores.get(whole_line, (0,))[0] >= scores[best][0]:
        # 12,345 is one number, unless what stands before the commas counts the rows.
        leading = [numbers[0] for line in sample if (numbers := best.numbers(line))]
        return best if leading == sorted(set(leading), reverse=True) and len(best.columns) > 1 else whole_line
    return best


def _require_plain_marks(path: Path, rows: list[list[str]], layout: _Layout) -> None:
    """Marks for thousands would pass as decimal marks, or as separators."""
    doubtful = [cells for cells in rows if len(cells) > layout.width and re.match(r"\d{3}\b", cells[layout.width])]
    for at in layout.columns:
        marked = [cells[at : at + 1] for cells in rows if re.search("[.,]", cells[at])]
        if 2 < len(marked) < len(rows) and all(_THOUSANDS.fullmatch(cell) for (cell,) in marked):
            doubtful = marked
    if doubtful:
        shown = layout.separator.join(doubtful[0])
        raise InputError(f"{path}: {shown[:40]!r} may have a mark for thousands. Save the numbers without such marks.")


def _read_body(path: Path, lines: list[str], first_line_number: int, layout: _Layout, above: list[str]) -> Floats:
    """NumPy reads a regular body far faster. What it refuses is read line by line, which also finds the fault."""
    try:
        plain = lines if layout.separator == "," else (line.replace(",", ".") for line in lines)
        delimiter = None if layout.separator == " " else layout.separator
        values = np.loadtxt(plain, comments=None, delimiter=delimiter, usecols=layout.columns, ndmin=2, quotechar='"')
        if np.isfinite(values).all() and len(values) == len(lines) - lines.count(""):
            return np.ascontiguousarray(values.T)
    except ValueError:
        pass
    rows = []
    for line_number, line in enumerate(lines, first_line_number):
        if _NO_DATA.match(line) or line.strip(" ") in above:
            continue
        numbers = layout.numbers(line)
        if numbers is None or not all(map(math.isfinite, numbers)):
            raise InputError(
                f"{path}, line {line_number}: {line.strip()[:60]!r} lacks a finite number. Mend that line."
            )
        rows.append(numbers)
    return np.array(rows).T.copy()
