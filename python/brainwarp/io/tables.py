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
from .text import SAMPLE_CHARACTERS, FormatError, decoded

SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx")

_DELIMITERS = "\t;,|"  # in order of preference
_EXCEL_DELIMITER_LINE = re.compile(r'"?sep=(.)"?[^\n]*\n')
_FORMULA = re.compile(r"'*\s*[=+\-@]")  # the start of what a spreadsheet would run, even if guarded already
_INVISIBLE = "\ufeff\u200b"  # a byte-order mark and a space of no width
_MISSING = "n/a"  # BIDS's word


def read_rows(path: Path) -> dict[int, list[str]]:
    """A table's rows, by their numbers in a spreadsheet. Empty ones are left out, as are comments above the first."""
    require_file(path, str(path))
    with reading(str(path), "a table"):
        try:
            rows = _workbook_rows(path) if path.suffix.lower() == ".xlsx" else _text_rows(decoded(path.read_bytes()))
        except FormatError as error:
            raise InputError(f"{path}: {error.cause}. {error.remedy}.") from None

    filled: dict[int, list[str]] = {}
    for number, row in enumerate(rows, 1):
        cells = [_unguarded(cell) for cell in row]
        if not any(cells):
            continue
        is_leading_comment = not filled and cells[0].startswith("#")
        if not is_leading_comment:
            filled[number] = cells
    if not filled:
        raise InputError(f"{path}: is empty. Give a table with a row for each scan.")
    return filled


def _workbook_rows(path: Path) -> list[list[str]]:
    """Those of the first sheet, with the values of its formulas."""
    import openpyxl

    with path.open("rb") as stream:
        sheet = openpyxl.load_workbook(stream, data_only=True).worksheets[0]
    rows = []
    for row in sheet.iter_rows(values_only=True):
        rows.append(["" if cell is None else str(cell) for cell in row])
    return rows


def _text_rows(text: str) -> list[list[str]]:
    stated = _EXCEL_DELIMITER_LINE.match(text)
    if stated:
        rows = _split(text[stated.end() :], delimiter=stated[1])
        return [[], *rows]  # the stating line still counts as a row
    return _split(text, _likeliest_delimiter(text))


def _likeliest_delimiter(text: str) -> str:
    """The one that is in the most lines, outside quotation marks and comments."""
    unquoted = re.sub(r'"[^"]*"', "", text[:SAMPLE_CHARACTERS])
    lines = [line for line in unquoted.split("\n") if not line.startswith("#")]
    return max(_DELIMITERS, key=lambda delimiter: sum(delimiter in line for line in lines))


def _split(text: str, delimiter: str) -> list[list[str]]:
    # An empty line is added. It comes back as an empty row, unless an open quotation swallows it.
    *rows, last = csv.reader(io.StringIO(f"{text}\n\n"), delimiter=delimiter, skipinitialspace=True)
    if last:
        raise FormatError(f"a quotation mark in row {len(rows) + 1} is never closed", "Close or remove it")
    return rows


def _unguarded(cell: str) -> str:
    """Without the space around it, and without the apostrophe that `_guarded` adds."""
    cell = cell.strip().strip(_INVISIBLE)
    return cell.removeprefix("'") if _FORMULA.match(cell) else cell


def shown(cell: object) -> str:
    """A value as a table shows it."""
    if cell is None or cell == "":
        return _MISSING
    if isinstance(cell, float):
        return f"{cell:.6g}"
    return str(cell)


def _guarded(cell: object) -> str:
    """On one line, and with an apostrophe where a spreadsheet would run the text as a formula."""
    text = re.sub(r"[\t\r\n]", " ", shown(cell))
    if isinstance(cell, str) and _FORMULA.match(text):
        return f"'{text}"
    return text


def write_table(header: Sequence[str], rows: Iterable[Iterable[object]], path: Path) -> None:
    """Writes a tab-separated table. None and "" count as missing."""
    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    for row in (header, *rows):
        writer.writerow(map(_guarded, row))
    write_text(text.getvalue(), path)
