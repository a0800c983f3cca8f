"""3D Slicer's markups: .fcsv and .mrk.json."""

import json
import re
from copy import deepcopy
from typing import Any

import numpy as np

from ..._support.geometry import Array
from ..text import FormatError, spelled
from .document import Document, Frame, flipped, padded
from .sheet import Sheet, joined

_COLUMNS = "id,x,y,z,ow,ox,oy,oz,vis,sel,lock,label,desc,associatedNodeID"
_FRAMES: dict[str, Frame] = {"0": "RAS", "RAS": "RAS", "1": "LPS", "LPS": "LPS"}
_UNITS = {"mm": 1, "um": 1e-3, "µm": 1e-3, "cm": 10, "m": 1000}
_SCHEMA = (
    "https://raw.githubusercontent.com/slicer/slicer/master/Modules/Loadable/Markups/Resources/Schema/"
    "markups-schema-v1.0.0.json#"
)


def _frame(stated: object) -> Frame:
    if str(stated).upper() not in _FRAMES:
        raise FormatError(f"its coordinate system is {str(stated)[:40]!r}", "Save it in RAS or LPS")
    return _FRAMES[str(stated).upper()]


def read_fiducials(text: str) -> Document:
    stated = re.search(r"^\W*CoordinateSystem\s*=\s*(\w*)", text, re.I | re.M)
    frame = _frame(stated[1] if stated else "missing")
    listed = re.search(r"^\W*columns\s*=(.*)", text, re.I | re.M)
    header = re.findall(r"\w+", (listed[1] if listed else _COLUMNS).lower())
    if not {*"xyz"} <= {*header}:
        raise FormatError("its columns lack x, y or z", "Save it again")
    sheet = Sheet.of(text)
    rows, axes = sheet.filled(), [header.index(axis) for axis in "xyz"]
    return Document(
        flipped(sheet.coordinates(rows, axes), frame),
        sheet.column(rows, header.index("label")) if "label" in header else None,
        {"description": sheet.column(rows, header.index("desc"))} if "desc" in header else {},
        lambda points: sheet.with_coordinates(rows, axes, flipped(points, frame)),
    )


def _descriptions(document: Document) -> tuple[str, ...]:
    """Slicer has one free field, so other columns are joined in it."""
    if list(document.columns) == ["description"]:
        return document.columns["description"]
    columns = document.columns.items()
    return tuple("; ".join(f"{n}={c[k]}" for n, c in columns if c[k]) for k in range(len(document.points)))


def write_fiducials(document: Document) -> str:
    entries = zip(document.in_three_dimensions(), document.labels(), _descriptions(document), strict=True)
    rows = [[str(k), *map(spelled, point), *"0001110", *texts, ""] for k, (point, *texts) in enumerate(entries, 1)]
    return f"# Markups fiducial file version = 4.11\n# CoordinateSystem = LPS\n# columns = {_COLUMNS}\n{joined(rows)}"


def _placed(content: Any) -> list[tuple[dict[str, Any], Frame, float]]:
    """Each control point that has a position, with its frame and the millimetres in its unit."""
    found = []
    for markup in content["markups"]:
        unit = markup.get("coordinateUnits", "mm")
        unit = unit[0] if isinstance(unit, list) else unit  # a coded entry: value, scheme and meaning
        if unit not in _UNITS:
            raise FormatError(f"its unit is {str(unit)[:40]!r}", "Save it in millimetres")
        for point in markup.get("controlPoints", []):
            status = str(point.get("positionStatus", "defined"))
            if status not in ("defined", "undefined", "preview", "missing"):
                raise FormatError(f"a point's positionStatus is {status[:40]!r}", "Save it again from Slicer")
            if status == "defined":
                found.append((point, _frame(markup.get("coordinateSystem", "LPS")), _UNITS[unit]))
    return found


def read_markups(content: Any) -> Document:
    try:
        placed = _placed(content)
        points = [flipped(unit * np.array(p["position"], float).reshape(1, 3), frame)[0] for p, frame, unit in placed]
    except (KeyError, IndexError, TypeError, AttributeError, ValueError, OverflowError):
        raise FormatError("it is not laid out as Slicer's markups are", "Save it again from Slicer") from None

    def rewrite(others: Array) -> str:
        changed = deepcopy(content)
        for (point, frame, unit), other in zip(_placed(changed), padded(others, 3), strict=True):
            point["position"] = (flipped(other[None], frame)[0] / unit).tolist()
        return json.dumps(changed, indent=4) + "\n"

    names, descriptions = (tuple(str(p.get(key, "")) for p, _, _ in placed) for key in ("label", "description"))
    return Document(np.reshape(points, (-1, 3)), names, {"description": descriptions}, rewrite)


def write_markups(document: Document) -> str:
    entries = zip(document.in_three_dimensions().tolist(), document.labels(), _descriptions(document), strict=True)
    points = [
        {"id": str(k), "label": label, "description": description, "position": point, "positionStatus": "defined"}
        for k, (point, label, description) in enumerate(entries, 1)
    ]
    markup = {"type": "Fiducial", "coordinateSystem": "LPS", "coordinateUnits": "mm", "controlPoints": points}
    return json.dumps({"@schema": _SCHEMA, "markups": [markup]}, indent=4) + "\n"
