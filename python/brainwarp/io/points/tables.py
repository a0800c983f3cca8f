"""Tables of points, with or without a header: plain ones, and those of ANTs and ImageJ.

A 3-D table must say whether it is in RAS or LPS, or else the user must. A wrong guess would mirror the points.
"""

import re
from dataclasses import dataclass

from ..._support.geometry import Array
from ..text import FormatError, spelled
from . import big_warp
from .document import MM_PER_UNIT, Document, Frame, Request, flipped, to_lps
from .sheet import Sheet, joined

_AXIS_LETTERS: dict[str, Frame | None] = {"xyz": None, "ras": "RAS", "lps": "LPS"}
_NAME_HEADINGS = ("name", "label", "id", "landmark", "point", "")  # in order of preference
_ANTS_FOURTH_HEADINGS = ("t", "label", "roi")
_UNITS = {**MM_PER_UNIT, "\N{GREEK SMALL LETTER MU}m": MM_PER_UNIT["um"]}
# Words that may stand beside an axis's letter, as in "x (mm)".
_QUALIFIERS = {*_UNITS, "ras", "lps", "px", "pixel", "pixels", "coord", "coordinate", "pos", "position"}


@dataclass(frozen=True)
class _Header:
    row: int
    axes: list[int]
    """The columns of the coordinates."""
    frame: Frame | None
    """The one that the axes' letters spell, if any."""


def read(text: str, request: Request) -> Document:
    sheet = Sheet.of(text)
    rows = sheet.filled()
    first_point = next((row for row in rows if sheet.could_be_point(row)), None)
    if first_point is None:
        raise FormatError("no line holds two numbers", "Give a table with the columns x, y and, in 3-D, z")
    for row in reversed(range(first_point)):
        header = _as_header(sheet, row)
        if header is not None:
            return _read_under_header(sheet, rows, header, request)
    return _read_without_header(sheet, rows, first_point, request)


def _words(cell: str) -> list[str]:
    return re.findall(r"[^\W_]+", cell.lower())


def _unqualified(heading: str) -> str:
    return " ".join(word for word in _words(heading) if word not in _QUALIFIERS)


def _as_header(sheet: Sheet, row: int) -> _Header | None:
    """None unless the row names the axes."""
    headings = [_unqualified(cell) for cell in sheet.rows[row]]
    for letters, frame in _AXIS_LETTERS.items():
        required = letters if frame else "xy"
        if not all(letter in headings for letter in required):
            continue
        if any(headings.count(letter) > 1 for letter in letters):
            raise FormatError("its header names an axis twice", "Keep one column for each")
        axes = [headings.index(letter) for letter in letters if letter in headings]
        return _Header(row, axes, frame)
    return None


def _read_under_header(sheet: Sheet, filled: list[int], header: _Header, request: Request) -> Document:
    headings = sheet.rows[header.row]
    rows = [row for row in filled if row > header.row and sheet.rows[row] != headings]  # joined tables repeat them
    for row in rows:
        if sheet.width(row) > len(headings):
            raise FormatError(f"line {row + 1} has more cells than the header", "Check for decimal commas")

    axis_headings = [headings[column] for column in header.axes]
    stated = header.frame or _frame_named_in([*sheet.rows[: header.row], axis_headings])
    default = "LPS" if _is_ants(sheet, rows, header) else _default_frame(header.axes)
    frame = _known(stated or request.frame or default)
    return _document(sheet, rows, header.axes, headings, frame, request)


def _read_without_header(sheet: Sheet, filled: list[int], first_point: int, request: Request) -> Document:
    rows = [row for row in filled if row >= first_point]
    width = sheet.width(first_point)
    for row in rows:
        if sheet.width(row) != width:
            raise FormatError(f"line {row + 1} has not as many cells as line {first_point + 1}", "Mend it")
    if big_warp.recognises(sheet, rows):
        return big_warp.read(sheet, rows, request)

    axes = [column for column in range(width) if sheet.is_number(sheet.cell(first_point, column))]
    has_unknown_header = any(sheet.width(row) >= len(axes) for row in filled if row < first_point)
    if len(axes) > 3 or has_unknown_header:
        raise FormatError("it does not say which columns are the coordinates", "Give it a header with x, y and z")
    stated = _frame_named_in(sheet.rows[:first_point])
    frame = _known(stated or request.frame or _default_frame(axes))
    return _document(sheet, rows, axes, [""] * width, frame, request)


def _is_ants(sheet: Sheet, rows: list[int], header: _Header) -> bool:
    """ANTs writes x, y, z and a fourth column of numbers, always in LPS."""
    return (
        header.axes == [0, 1, 2]
        and sheet.cell(header.row, 3).lower() in _ANTS_FOURTH_HEADINGS
        and all(map(sheet.is_number, sheet.column(rows, 3)))
    )


def _frame_named_in(rows: list[list[str]]) -> Frame | None:
    """RAS or LPS, if the cells mention just one of them."""
    words = set()
    for cells in rows:
        words.update(_words(" ".join(cells)))
    if "ras" in words and "lps" not in words:
        return "RAS"
    if "lps" in words and "ras" not in words:
        return "LPS"
    return None


def _default_frame(axes: list[int]) -> Frame | None:
    """Points in a slice are taken to be in its own coordinates. In 3-D there is no default."""
    return None if len(axes) == 3 else "LPS"


def _known(frame: Frame | None) -> Frame:
    if frame is None:
        raise FormatError("it does not say whether it is in RAS or LPS", "Give its frame: RAS, LPS or index")
    return frame


def _name_column(headings: list[str], candidates: list[int]) -> int | None:
    for wanted in _NAME_HEADINGS:
        for column in candidates:
            if " ".join(_words(headings[column])) == wanted:
                return column
    return None


def _document(
    sheet: Sheet, rows: list[int], axes: list[int], headings: list[str], frame: Frame, request: Request
) -> Document:
    others = [column for column in range(len(headings)) if column not in axes and any(sheet.column(rows, column))]
    name_column = _name_column(headings, others)
    names = None if name_column is None else sheet.column(rows, name_column)
    if names and names[-1].lower().rstrip(":") in ("total", "sum"):
        raise FormatError(f"line {rows[-1] + 1} is a total, not a point", "Remove it")

    columns = {}
    for column in others:
        if column != name_column:
            heading = headings[column].strip() or f"column {column + 1}"
            columns[heading] = sheet.column(rows, column)

    mm_per_unit = next((_UNITS[word] for word in _words(headings[axes[0]]) if word in _UNITS), 1)

    def rewrite(points: Array) -> str:
        return sheet.with_coordinates(rows, axes, flipped(points, frame) / mm_per_unit)

    return Document(
        to_lps(mm_per_unit * sheet.coordinates(rows, axes), frame, request.grid),
        names=names,
        columns=columns,
        rewrite=None if frame == "index" else rewrite,
    )


def write(document: Document, delimiter: str = ",") -> str:
    """As ANTs lays it out, in LPS."""
    columns = _further_columns(document)
    dimension = document.points.shape[1]
    rows = [[*"xyz"[:dimension], *columns]]
    for point, *cells in zip(document.points, *columns.values(), strict=True):
        rows.append([*map(spelled, point), *cells])
    return joined(rows, delimiter)


def write_tabbed(document: Document) -> str:
    return write(document, delimiter="\t")


def _further_columns(document: Document) -> dict[str, tuple[str, ...]]:
    """Those after the coordinates. The document's own are renamed where they would clash with the layout's."""
    count, dimension = document.points.shape
    columns = {}
    if dimension == 3:
        columns["t"] = ("0",) * count
    if document.names:
        columns["name"] = document.names
    for heading, cells in document.columns.items():
        is_other_time = heading == "t" and cells != columns.get("t", cells)
        if is_other_time or heading.lower() in ("x", "y", "z", "name"):
            heading += " (2)"
        columns[heading] = cells
    return columns
