"""elastix's point files, and the outputpoints.txt of transformix.

A point file has the keyword "point" (LPS mm) or "index", which is the default; then a count; then a point a line.
"""

import re
from typing import NamedTuple

import numpy as np

from ..._support.geometry import Array
from ..text import QUOTED_CHARACTERS, FormatError, numbers, spelled
from .document import Document, Frame, Request, to_lps

_FIRST_LINE = re.compile(r"(point|index|[0-9]+)[ \t]*\n|Point\s+[0-9]+\s*; InputIndex", re.IGNORECASE)


class _Line(NamedTuple):
    number: int
    words: list[str]


def recognises(start: str) -> bool:
    """Whether the first line is a keyword or a count alone, or is one of transformix's."""
    return bool(_FIRST_LINE.match(start))


def read(text: str, request: Request) -> Document:
    lines = [_Line(number, line.split()) for number, line in enumerate(text.split("\n"), 1) if line.strip()]
    if "InputIndex" in text:
        return _read_transformix_output(lines, request)
    return _read_point_file(lines, request)


def _read_point_file(lines: list[_Line], request: Request) -> Document:
    frame: Frame = "index"
    first_word = lines[0].words[0]
    if first_word.isalpha():
        frame = "LPS" if first_word.lower() == "point" else "index"
        lines = lines[1:]

    count = " ".join(lines[0].words) if lines else ""
    lines = lines[1:]
    if count != str(len(lines)):
        raise FormatError(f"it announces {count[:QUOTED_CHARACTERS]!r} points, but has {len(lines)}", "Mend the count")
    return Document(to_lps(_coordinates(lines), frame, request.grid))


def _read_transformix_output(lines: list[_Line], request: Request) -> Document:
    """Each line pairs a fixed point, the input, with a moving one, the output."""
    key = "InputPoint" if request.side == "fixed" else "OutputPoint"
    wanted = []
    for line in lines:
        bracketed = re.search(rf"{key} = \[([^]]*)\]", " ".join(line.words))
        wanted.append(_Line(line.number, bracketed[1].split() if bracketed else []))
    return Document(_coordinates(wanted), paired=True)


def _coordinates(lines: list[_Line]) -> Array:
    dimension = len(lines[0].words) if lines else 3
    for line in lines:
        if len(line.words) != dimension or dimension not in (2, 3):
            raise FormatError(f"line {line.number} has not two or three coordinates like the first", "Mend it")
    values = [numbers(line.words, f"line {line.number}", decimal_comma=True) for line in lines]
    return np.reshape(values, (-1, dimension))


def write(document: Document) -> str:
    lines = ["point", str(len(document.points))]
    lines += [" ".join(map(spelled, point)) for point in document.points]
    return "\n".join(lines) + "\n"
