"""3D Slicer's point lists: fiducials (.fcsv), which are a table, and markups (.mrk.json)."""

import json
import re
from copy import deepcopy
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from ..._support.errors import cause_of
from ..._support.geometry import Array
from ..text import QUOTED_CHARACTERS, FormatError, spelled
from .document import MM_PER_UNIT, Document, Frame, flipped, padded
from .sheet import Sheet, joined

_JsonObject: TypeAlias = dict[str, Any]

_FRAMES: dict[str, Frame] = {"0": "RAS", "RAS": "RAS", "1": "LPS", "LPS": "LPS"}

_HEADER_CHARACTERS = 2000  # the comments at the top of an .fcsv file lie within so many
_HEADER_LINE = re.compile(r"^\W*(Markups fiducial file|CoordinateSystem\s*=)", re.IGNORECASE | re.MULTILINE)
_COLUMNS = "id,x,y,z,ow,ox,oy,oz,vis,sel,lock,label,desc,associatedNodeID"
_NO_ROTATION = ("0", "0", "0", "1")  # ow, ox, oy, oz
_VISIBLE_SELECTED_UNLOCKED = ("1", "1", "0")  # vis, sel, lock

_POSITION_STATUSES = ("defined", "undefined", "preview", "missing")
_SCHEMA = (
    "https://raw.githubusercontent.com/slicer/slicer/master/Modules/Loadable/Markups/Resources/Schema/"
    "markups-schema-v1.0.0.json#"
)


def _frame(coordinate_system: object) -> Frame:
    stated = str(coordinate_system)
    if stated.upper() not in _FRAMES:
        raise FormatError(f"its coordinate system is {stated[:QUOTED_CHARACTERS]!r}", "Save it in RAS or LPS")
    return _FRAMES[stated.upper()]


def _descriptions(document: Document) -> tuple[str, ...]:
    """Slicer has one free field, so other columns are joined in it."""
    if list(document.columns) == ["description"]:
        return document.columns["description"]
    descriptions = []
    for index in range(len(document.points)):
        entries = [f"{heading}={cells[index]}" for heading, cells in document.columns.items() if cells[index]]
        descriptions.append("; ".join(entries))
    return tuple(descriptions)


def _entries(document: Document) -> list[tuple[list[float], str, str]]:
    """Each point's position in 3-D LPS mm, its label and its description."""
    positions = document.in_three_dimensions().tolist()
    return list(zip(positions, document.labels(), _descriptions(document), strict=True))


def recognises_fiducials(start: str) -> bool:
    return bool(_HEADER_LINE.search(start[:_HEADER_CHARACTERS]))


def read_fiducials(text: str) -> Document:
    stated_frame = re.search(r"^\W*CoordinateSystem\s*=\s*(\w*)", text, re.IGNORECASE | re.MULTILINE)
    frame = _frame(stated_frame[1] if stated_frame else "missing")
    stated_columns = re.search(r"^\W*columns\s*=(.*)", text, re.IGNORECASE | re.MULTILINE)
    header = re.findall(r"\w+", (stated_columns[1] if stated_columns else _COLUMNS).lower())
    if not all(axis in header for axis in "xyz"):
        raise FormatError("its columns lack x, y or z", "Save it again")

    sheet = Sheet.of(text)
    rows = sheet.filled()
    axes = [header.index(axis) for axis in "xyz"]
    return Document(
        flipped(sheet.coordinates(rows, axes), frame),
        names=sheet.column(rows, header.index("label")) if "label" in header else None,
        columns={"description": sheet.column(rows, header.index("desc"))} if "desc" in header else {},
        rewrite=lambda points: sheet.with_coordinates(rows, axes, flipped(points, frame)),
    )


def write_fiducials(document: Document) -> str:
    rows = []
    for number, (position, label, description) in enumerate(_entries(document), 1):
        coordinates = map(spelled, position)
        rows.append([str(number), *coordinates, *_NO_ROTATION, *_VISIBLE_SELECTED_UNLOCKED, label, description, ""])
    return f"# Markups fiducial file version = 4.11\n# CoordinateSystem = LPS\n# columns = {_COLUMNS}\n{joined(rows)}"


@dataclass(frozen=True)
class _ControlPoint:
    """An entry of a markups file, with the frame and the unit of the list that it is in."""

    entry: _JsonObject
    frame: Frame
    mm_per_unit: float

    def lps_position(self) -> Array:
        position = np.array(self.entry["position"], float).reshape(1, 3)
        return np.asarray(flipped(self.mm_per_unit * position, self.frame)[0])

    def move_to(self, lps_position: Array) -> None:
        position = flipped(lps_position[None], self.frame)[0] / self.mm_per_unit
        self.entry["position"] = position.tolist()


def _placed_points(content: _JsonObject) -> list[_ControlPoint]:
    """The control points that have a position, from all the file's lists."""
    placed = []
    for markup in content["markups"]:
        unit = markup.get("coordinateUnits", "mm")
        if isinstance(unit, list):  # a coded entry: value, scheme and meaning
            unit = unit[0]
        if unit not in MM_PER_UNIT:
            raise FormatError(f"its unit is {str(unit)[:QUOTED_CHARACTERS]!r}", "Save it in millimetres")
        for entry in markup.get("controlPoints", []):
            status = str(entry.get("positionStatus", "defined"))
            if status not in _POSITION_STATUSES:
                raise FormatError(
                    f"a point's positionStatus is {status[:QUOTED_CHARACTERS]!r}", "Save it again from Slicer"
                )
            if status == "defined":
                frame = _frame(markup.get("coordinateSystem", "LPS"))
                placed.append(_ControlPoint(entry, frame, MM_PER_UNIT[unit]))
    return placed


def recognises_markups(start: str) -> bool:
    """No other point format is JSON."""
    return start.startswith("{")


def read_markups(text: str) -> Document:
    try:
        return _markups_document(json.loads(text))
    except (ValueError, RecursionError) as error:
        raise FormatError(f"it is not valid JSON ({cause_of(error)})", "Save it again") from None


def _markups_document(content: _JsonObject) -> Document:
    try:
        placed = _placed_points(content)
        positions = [point.lps_position() for point in placed]
    except (KeyError, IndexError, TypeError, AttributeError, ValueError, OverflowError):
        raise FormatError("it is not laid out as Slicer's markups are", "Save it again from Slicer") from None

    def rewrite(points: Array) -> str:
        changed = deepcopy(content)
        for point, position in zip(_placed_points(changed), padded(points, 3), strict=True):
            point.move_to(position)
        return json.dumps(changed, indent=4) + "\n"

    return Document(
        np.reshape(positions, (-1, 3)),
        names=tuple(str(point.entry.get("label", "")) for point in placed),
        columns={"description": tuple(str(point.entry.get("description", "")) for point in placed)},
        rewrite=rewrite,
    )


def write_markups(document: Document) -> str:
    entries = [
        {"id": str(number), "label": label, "description": text, "position": position, "positionStatus": "defined"}
        for number, (position, label, text) in enumerate(_entries(document), 1)
    ]
    markup = {"type": "Fiducial", "coordinateSystem": "LPS", "coordinateUnits": "mm", "controlPoints": entries}
    return json.dumps({"@schema": _SCHEMA, "markups": [markup]}, indent=4) + "\n"
