"""MNI .tag files, in RAS. Of two volumes, the first is the fixed one.

Each record has three coordinates for each volume; then perhaps a weight, a structure and a patient; then perhaps a
label. A semicolon ends the last.
"""

import re
from typing import NamedTuple

import numpy as np

from ..._support.geometry import Array
from ..text import FormatError, numbers, spelled
from .document import Document, Request, flipped, padded, side_of

_TOKEN = re.compile(r'"[^"]*"|[%#].*|;|[^\s";%#]+')  # a quoted label, a comment, the end, or a word
_FIRST_VOLUME = slice(0, 3)
_SECOND_VOLUME = slice(3, 6)
_EXTRAS_WITH_LABEL = (1, 4)  # tokens after the coordinates: a label alone, or after the three optional numbers


class _Token(NamedTuple):
    text: str
    start: int
    end: int


def recognises(start: str) -> bool:
    return start.upper().startswith("MNI TAG POINT FILE")


def read(text: str, request: Request) -> Document:
    volumes = re.search(r"^\s*Volumes\s*=\s*([12])\s*;", text, re.IGNORECASE | re.MULTILINE)
    heading = re.search(r"^\s*Points\s*=", text, re.IGNORECASE | re.MULTILINE)
    if volumes is None or heading is None:
        raise FormatError("it lacks Volumes = 1 or 2, or Points =", "Save it again")
    paired = volumes[1] == "2"
    coordinate_count = 6 if paired else 3
    records = _records(text, heading.end(), coordinate_count)

    # The points of one side, once mapped, belong on the other.
    if not paired:
        wanted = replaced = _FIRST_VOLUME
    elif side_of(request) == "fixed":
        wanted, replaced = _FIRST_VOLUME, _SECOND_VOLUME
    else:
        wanted, replaced = _SECOND_VOLUME, _FIRST_VOLUME

    ras = []
    for number, record in enumerate(records, 1):
        ras.append(numbers([token.text for token in record[wanted]], f"point {number}"))
    names = tuple(_label(record[coordinate_count:]) for record in records)
    return Document(
        flipped(np.reshape(ras, (-1, 3)), "RAS"),
        names=names if any(names) else None,
        rewrite=lambda points: _with_points(text, [record[replaced] for record in records], points),
        paired=paired,
    )


def _records(text: str, offset: int, coordinate_count: int) -> list[list[_Token]]:
    """The tokens of each line after `offset` that has any, with their places in the text."""
    records: list[list[_Token]] = []
    ended = False
    for line in text[offset:].split("\n"):
        record = []
        for match in _TOKEN.finditer(line):
            if match[0] == ";":
                ended = True
            elif not match[0].startswith(("%", "#")):
                record.append(_Token(match[0], offset + match.start(), offset + match.end()))
        if record:
            if len(record) < coordinate_count:
                raise FormatError(f"point {len(records) + 1} has under {coordinate_count} coordinates", "Mend it")
            records.append(record)
        offset += len(line) + 1
    if not ended:
        raise FormatError("its points do not end in a semicolon", "If it is truncated, copy it again")
    return records


def _label(extras: list[_Token]) -> str:
    return extras[-1].text.strip('"') if len(extras) in _EXTRAS_WITH_LABEL else ""


def _spelled_in_ras(points: Array) -> list[str]:
    return [" ".join(map(spelled, point)) for point in flipped(padded(points, 3), "RAS")]


def _with_points(text: str, places: list[list[_Token]], points: Array) -> str:
    """The text with each run of three tokens replaced by a point."""
    pieces = []
    copied_to = 0
    for tokens, coordinates in zip(places, _spelled_in_ras(points), strict=True):
        pieces += [text[copied_to : tokens[0].start], coordinates]
        copied_to = tokens[-1].end
    pieces.append(text[copied_to:])
    return "".join(pieces)


def write(document: Document) -> str:
    records = []
    for coordinates, label in zip(_spelled_in_ras(document.points), document.labels(), strict=True):
        quotable = re.sub(r'["\n]', " ", label)
        records.append(f' {coordinates} "{quotable}"')
    return "MNI Tag Point File\nVolumes = 1;\n\nPoints =\n" + "\n".join(records) + ";\n"
