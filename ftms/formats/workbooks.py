"""The cells of an Excel workbook, as text."""

import warnings
import zipfile
from pathlib import Path

from ftms.errors import InputError
from ftms.extras import import_extra
from ftms.limits import MAX_TEXT_BYTES, require_at_most

_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_MOST_COLUMNS = 512
_MOST_ROWS = 2**20


def is_workbook(path: Path) -> bool:
    with path.open("rb") as stream:
        mark = stream.read(4)
    if mark == _OLD_EXCEL:
        raise InputError(f"{path} is an old or encrypted Excel file. Save it as .xlsx or as CSV.")
    return mark == _ZIP


def read_sheet(path: Path, sheet: str | None) -> list[list[str]]:
    """The named sheet, or else the only one that holds numbers. Formulas give the values that were saved."""
    try:
        sheets = _read_sheets(path, sheet)
    except (InputError, MemoryError):
        raise
    except Exception as error:
        # The library lets through whatever its zip and XML parsers raise.
        raise InputError(f"{path} is not a readable workbook ({error!s:.80}). Save it again, or as CSV.") from None
    if len(sheets) > 1:
        raise InputError(f"{path}: the sheets {', '.join(map(repr, sheets))} all hold numbers. Choose with --sheet.")
    return next(iter(sheets.values()), [])


def _read_sheets(path: Path, wanted: str | None) -> dict[str, list[list[str]]]:
    openpyxl = import_extra("openpyxl")

    with zipfile.ZipFile(path) as archive:
        size = sum(entry.file_size for entry in archive.infolist())
    require_at_most(size, MAX_TEXT_BYTES, f"bytes of cells in {path}", "Save the one sheet as CSV.")
    sheets = {}
    with path.open("rb") as stream, warnings.catch_warnings(action="ignore"):
        book = openpyxl.load_workbook(stream, read_only=True, data_only=True)
        chosen = [each for each in book.worksheets if wanted is None or each.title.lower() == wanted.lower()]
        if not chosen:
            raise InputError(f"{path} has no sheet {wanted!r}. It has: {', '.join(book.sheetnames)}.")
        for each in chosen:
            each.reset_dimensions()
            rows = [row[:_MOST_COLUMNS] for row in each.iter_rows(max_row=_MOST_ROWS, values_only=True)]
            cells = [["" if value is None else str(value).strip() for value in row] for row in rows]
            if wanted or sum(
                any(cell[:1].isdigit() and "." in cell.replace(",", ".") for cell in row) for row in cells
            ):
                sheets[each.title] = cells
    # A sheet of notes beside the list may hold a few numbers too.
    longest = max(map(len, sheets.values()), default=0)
    return {name: cells for name, cells in sheets.items() if 20 * len(cells) > longest}
