"""MNI .tag files, in RAS. Of two volumes, the first is the fixed one."""

import re

import numpy as np

from ..._support.geometry import Array
from ..text import FormatError, numbers, spelled
from .document import Document, Request, flipped, padded, side_of


def read(text: str, request: Request) -> Document:
    volumes = re.search(r"^\s*Volumes\s*=\s*([12])\s*;", text, re.I | re.M)
    start = re.search(r"^\s*Points\s*=", text, re.I | re.M)
    if volumes is None or start is None:
        raise FormatError("it lacks Volumes = 1 or 2, or Points =", "Save it again")
    width, offset = 3 * int(volumes[1]), start.end()
    records, ended = list[list[tuple[str, int, int]]](), False
    for line in text[offset:].split("\n"):
        tokens = [t for t in re.finditer(r'"[^"]*"|[%#].*|;|[^\s";%#]+', line) if t[0][0] not in "%#"]
        ended = ended or any(token[0] == ";" for token in tokens)
        if cells := [(token[0], offset + token.start(), offset + token.end()) for token in tokens if token[0] != ";"]:
            if len(cells) < width:
                raise FormatError(f"point {len(records) + 1} has under {width} coordinates", "Mend it")
            records.append(cells)
        offset += len(line) + 1
    if not ended:
        raise FormatError("its points do not end in a semicolon", "If it is truncated, copy it again")
    ours = 3 if width == 6 and side_of(request) == "moving" else 0
    other = width - 3 - ours
    values = [numbers([cell[0] for cell in cells[ours : ours + 3]], f"point {k}") for k, cells in enumerate(records, 1)]
    # A weight, a structure and a patient may come between the coordinates and the label.
    names = tuple(cells[-1][0].strip('"') if len(cells) - width in (1, 4) else "" for cells in records)

    def rewrite(points: Array) -> str:
        pieces, done = [], 0
        for cells, point in zip(records, flipped(padded(points, 3), "RAS"), strict=True):
            pieces += [text[done : cells[other][1]], " ".join(map(spelled, point))]
            done = cells[other + 2][2]
        return "".join([*pieces, text[done:]])

    return Document(flipped(np.reshape(values, (-1, 3)), "RAS"), names if any(names) else None, {}, rewrite, width == 6)


def write(document: Document) -> str:
    labels = (re.sub(r'["\n]', " ", label) for label in document.labels())
    points = (" ".join(map(spelled, point)) for point in flipped(document.in_three_dimensions(), "RAS"))
    lines = "\n".join(f' {point} "{label}"' for point, label in zip(points, labels, strict=True))
    return f"MNI Tag Point File\nVolumes = 1;\n\nPoints =\n{lines};\n"
