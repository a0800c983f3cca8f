"""BigWarp's landmarks: a table with no header, of a name, whether it is in use, a moving point and a fixed one."""

from ..._support.geometry import Array
from .document import Document, Request, flipped, side_of, to_lps
from .sheet import Sheet

_NAME = 0
_IN_USE = 1
_FIRST_COORDINATE = 2
_WIDTHS = (6, 8)  # in 2-D and in 3-D


def recognises(sheet: Sheet, rows: list[int]) -> bool:
    """Whether these rows, which are all of one width, are BigWarp's."""
    if sheet.width(rows[0]) not in _WIDTHS:
        return False
    return all(cell.lower() in ("true", "false") for cell in sheet.column(rows, _IN_USE))


def _is_usable(sheet: Sheet, row: int) -> bool:
    """A point that has not been placed yet is infinite."""
    coordinates = "".join(sheet.rows[row][_FIRST_COORDINATE:])
    return sheet.cell(row, _IN_USE).lower() == "true" and "inf" not in coordinates.lower()


def read(sheet: Sheet, rows: list[int], request: Request) -> Document:
    columns = range(_FIRST_COORDINATE, sheet.width(rows[0]))
    dimension = len(columns) // 2
    moving = columns[:dimension]
    fixed = columns[dimension:]
    # The points of one side, once mapped, belong on the other.
    wanted, replaced = (fixed, moving) if side_of(request) == "fixed" else (moving, fixed)
    usable = [row for row in rows if _is_usable(sheet, row)]
    frame = request.frame or "LPS"

    def rewrite(points: Array) -> str:
        return sheet.with_coordinates(usable, replaced, flipped(points, frame))

    return Document(
        to_lps(sheet.coordinates(usable, wanted), frame, request.grid),
        names=sheet.column(usable, _NAME),
        rewrite=None if frame == "index" else rewrite,
        paired=True,
    )
