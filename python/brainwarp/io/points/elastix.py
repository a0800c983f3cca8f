"""elastix's point files, and the outputpoints.txt of transformix."""

import re

import numpy as np

from ..text import FormatError, numbers, spelled
from .document import Document, Frame, Request, to_lps


def recognises(start: str) -> bool:
    """A keyword or a count, alone on the first line."""
    return bool(re.match(r"(point|index|[0-9]+)[ \t]*\n|Point\s+[0-9]+\s*; InputIndex", start, re.I))


def read(text: str, request: Request) -> Document:
    lines = [(k, line.split()) for k, line in enumerate(text.split("\n"), 1) if line.strip()]
    frame: Frame = "LPS"
    if "InputIndex" in text:
        key = "InputPoint" if request.side == "fixed" else "OutputPoint"
        found = [(k, re.search(rf"{key} = \[([^]]*)\]", " ".join(words))) for k, words in lines]
        lines = [(k, match[1].split() if match else []) for k, match in found]
    else:
        keyword = lines.pop(0)[1][0].lower() if lines[0][1][0].isalpha() else "index"
        frame = "LPS" if keyword == "point" else "index"
        count = " ".join(lines.pop(0)[1]) if lines else ""
        if count != str(len(lines)):
            raise FormatError(f"it announces {count[:40]!r} points, but has {len(lines)}", "Mend the count")
    n = len(lines[0][1]) if lines else 3
    if uneven := [k for k, words in lines if len(words) != n or n not in (2, 3)]:
        raise FormatError(f"line {uneven[0]} has not two or three coordinates like the first", "Mend it")
    points = np.reshape([numbers(words, f"line {k}", decimal_comma=True) for k, words in lines], (-1, n))
    return Document(to_lps(points, frame, request.grid), paired="InputIndex" in text)


def write(document: Document) -> str:
    lines = (" ".join(map(spelled, point)) for point in document.points)
    return "\n".join(["point", str(len(document.points)), *lines, ""])
