"""Tables of subjects as spreadsheets save them, and tables that a spreadsheet opens safely."""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from .._support.errors import InputError
from .image_file import reading
from .images import require_file
from .staging import write_text
from .text import FormatError, decoded

SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx")

_FORMULA = re.compile(r"'*\s*[=+\-@]")
_MISSING = "n/a"


def _cells(text: str, delimiter: str) -> list[list[str]]:
    *rows, last = csv.reader(io.StringIO(f"{text}\n\n"), delimiter=delimiter, skipinitialspace=True)
    if last:
        raise FormatError(f"a quotation mark in row {len(rows) + 1} is never closed", "Close or remove it")
    return rows


def _split(text: str) -> list[list[str]]:
    """The delimiter is the one that Excel's sep= line states, or the first that is in as many lines as any."""
    if stated := re.match(r'"?sep=(.)"?[^\n]*\n', text):
        return [[], *_cells(text[stated.end() :], stated[1])]
    lines = [line for line in re.sub(r'"[^"]*"', "", text[:20_000]).split("\n") if not line.startswith("#")]
    return _cells(text, max("\t;,|", key=lambda delimiter: sum(delimiter in line for line in lines)))


def _workbook(path: Path) -> list[list[str]]:
    import openpyxl

    with path.open("rb") as stream:
        sheet = openpyxl.load_workbook(stream, data_only=True).worksheets[0]
    return [["" if cell is None else str(cell) for cell in row] for row in sheet.iter_rows(values_only=True)]


def _plain(cell: str) -> str:
    cell = cell.strip().strip("\ufeff\u200b")
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


def read_rows(path: Path) -> dict[int, list[str]]:
    """By their numbers in a spreadsheet, without the empty ones and the comments above the first."""
    require_file(path, str(path))
    with reading(str(path), "a table"):
        try:
            rows = _workbook(path) if path.suffix.lower() == ".xlsx" else _split(decoded(path.read_bytes()))
        except FormatError as error:
            raise InputError(f"{path}: {error.cause}. {error.remedy}.") from None
    filled: dict[int, list[str]] = {}
    for number, row in enumerate(rows, 1):
        if any(cells := [_plain(cell) for cell in row]) and (filled or not cells[0].startswith("#")):
            filled[number] = cells
    if not filled:
        raise InputError(f"{path}: is empty. Give a table with a row for each scan.")
    return filled


def shown(cell: object) -> str:
    return _MISSING if cell is None or cell == "" else f"{cell:.6g}" if isinstance(cell, float) else str(cell)


def _guarded(cell: object) -> str:
    """An apostrophe keeps a spreadsheet from running text as a formula."""
    text = re.sub(r"[\t\r\n]", " ", shown(cell))
    return f"'{text}" if isinstance(cell, str) and _FORMULA.match(text) else text


def write_table(header: Sequence[str], rows: Iterable[Iterable[object]], path: Path) -> None:
    """Tab-separated, with BIDS's word for a missing value."""
    writer = csv.writer(out := io.StringIO(), delimiter="\t", lineterminator="\n")
    writer.writerow(map(_guarded, header))
    writer.writerows(map(_guarded, row) for row in rows)
    write_text(out.getvalue(), path)
