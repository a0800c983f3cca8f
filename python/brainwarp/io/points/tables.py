"""Tables of points: plain ones, and those of ANTs, ImageJ and BigWarp."""

import re

from ..text import FormatError, spelled
from .document import Document, Frame, Request, flipped, side_of, to_lps
from .sheet import Sheet, joined

_AXES: list[tuple[str, Frame | None]] = [("xyz", None), ("ras", "RAS"), ("lps", "LPS")]
_NAMES = ("name", "label", "id", "landmark", "point", "")
_UNITS = {"mm": 1, "um": 1e-3, "µm": 1e-3, "μm": 1e-3, "cm": 10, "m": 1000}
_QUALIFIERS = {*_UNITS, "ras", "lps", "px", "pixel", "pixels", "coord", "coordinate", "pos", "position"}


def _words(cell: str) -> list[str]:
    return re.findall(r"[^\W_]+", cell.lower())


def _axis_columns(header: list[str]) -> tuple[list[int], Frame | None] | None:
    keys = [" ".join(word for word in _words(cell) if word not in _QUALIFIERS) for cell in header]
    for letters, frame in _AXES:
        if all(letter in keys for letter in letters[: 3 if frame else 2]):
            if any(keys.count(letter) > 1 for letter in letters):
                raise FormatError("its header names an axis twice", "Keep one column for each")
            return [keys.index(letter) for letter in letters if letter in keys], frame
    return None


def _frame(stated: Frame | None, request: Request, dimension: int, is_ants: bool) -> Frame:
    if stated is None and request.frame is None and dimension == 3 and not is_ants:
        raise FormatError("it does not say whether it is in RAS or LPS", "Give its frame: RAS, LPS or index")
    return stated or request.frame or "LPS"


def _stated(rows: list[list[str]]) -> Frame | None:
    words = {word for row in rows for cell in row for word in _words(cell)}
    return None if ("ras" in words) == ("lps" in words) else "RAS" if "ras" in words else "LPS"


def _document(
    sheet: Sheet, rows: list[int], axes: list[int], header: list[str], frame: Frame, request: Request
) -> Document:
    keys = [" ".join(_words(cell)) for cell in header]
    others = [k for k in range(len(header)) if k not in axes and any(sheet.column(rows, k))]
    named = next((k for key in _NAMES for k in others if keys[k] == key), None)
    names = None if named is None else sheet.column(rows, named)
    if names and names[-1].lower().rstrip(":") in ("total", "sum"):
        raise FormatError(f"line {rows[-1] + 1} is a total, not a point", "Remove it")
    unit = next((_UNITS[word] for word in _words(header[axes[0]]) if word in _UNITS), 1)
    return Document(
        to_lps(unit * sheet.coordinates(rows, axes), frame, request.grid),
        names,
        {header[k].strip() or f"column {k + 1}": sheet.column(rows, k) for k in others if k != named},
        None if frame == "index" else lambda points: sheet.with_coordinates(rows, axes, flipped(points, frame) / unit),
    )


def _big_warp(sheet: Sheet, rows: list[int], width: int, request: Request) -> Document:
    """Name, whether it is in use, the moving point and the fixed one. A point not yet placed is infinite."""
    n = (width - 2) // 2
    used = [r for r in rows if sheet.cell(r, 1).lower() == "true" and "inf" not in "".join(sheet.rows[r][2:]).lower()]
    moving, fixed = list(range(2, 2 + n)), list(range(2 + n, width))
    ours, other = (fixed, moving) if side_of(request) == "fixed" else (moving, fixed)
    frame = request.frame or "LPS"
    return Document(
        to_lps(sheet.coordinates(used, ours), frame, request.grid),
        sheet.column(used, 0),
        rewrite=None
        if frame == "index"
        else lambda points: sheet.with_coordinates(used, other, flipped(points, frame)),
        paired=True,
    )


def _width(row: list[str]) -> int:
    return max((k + 1 for k, cell in enumerate(row) if cell.strip()), default=0)


def read(text: str, request: Request) -> Document:
    sheet = Sheet.of(text)
    rows = sheet.filled()
    first = next((row for row in rows if sum(map(sheet.is_number, sheet.rows[row])) >= 2), None)
    if first is None:
        raise FormatError("no line holds two numbers", "Give a table with the columns x, y and, in 3-D, z")
    for above in reversed(range(first)):
        header = sheet.rows[above]
        if found := _axis_columns(header):
            axes, by_letters = found
            rows = [row for row in rows if row > above and sheet.rows[row] != header]
            if wide := [row for row in rows if _width(sheet.rows[row]) > len(header)]:
                raise FormatError(f"line {wide[0] + 1} has more cells than the header", "Check for decimal commas")
            is_ants = axes == [0, 1, 2] and sheet.cell(above, 3).lower() in ("t", "label", "roi")
            is_ants = is_ants and all(map(sheet.is_number, sheet.column(rows, 3)))
            stated = by_letters or _stated([*sheet.rows[:above], [header[k] for k in axes]])
            return _document(sheet, rows, axes, header, _frame(stated, request, len(axes), is_ants), request)

    rows = [row for row in rows if row >= first]
    width = _width(sheet.rows[first])
    if uneven := [row for row in rows if _width(sheet.rows[row]) != width]:
        raise FormatError(f"line {uneven[0] + 1} has not as many cells as line {first + 1}", "Mend it")
    if width in (6, 8) and all(cell.lower() in ("true", "false") for cell in sheet.column(rows, 1)):
        return _big_warp(sheet, rows, width, request)
    axes = [k for k in range(width) if sheet.is_number(sheet.cell(first, k))]
    if len(axes) > 3 or any(_width(sheet.rows[row]) >= len(axes) for row in sheet.filled() if row < first):
        raise FormatError("it does not say which columns are the coordinates", "Give it a header with x, y and z")
    frame = _frame(_stated(sheet.rows[:first]), request, len(axes), is_ants=False)
    return _document(sheet, rows, axes, [""] * width, frame, request)


def write(document: Document, delimiter: str = ",") -> str:
    """As ANTs lays it out, in LPS."""
    count, n = document.points.shape
    columns = {"t": ("0",) * count} if n == 3 else {}
    columns |= {"name": document.names} if document.names else {}
    for name, cells in document.columns.items():
        while name.lower() in (*"xyz", "name") or (name == "t" and cells != columns.get("t", cells)):
            name += " (2)"
        columns[name] = cells
    rows = ([*map(spelled, point), *rest] for point, *rest in zip(document.points, *columns.values(), strict=True))
    return joined([[*"xyz"[:n], *columns], *rows], delimiter)


def write_tabbed(document: Document) -> str:
    return write(document, "\t")
