"""Point files, told apart by their content."""

import json
import re
from pathlib import Path

from ..._support.errors import InputError, cause_of
from ..staging import staged_file
from ..text import FormatError, decoded
from . import elastix, mni, slicer, tables
from .document import Document, Request

_MOST_BYTES = 200_000_000
_WRITERS = {
    ".fcsv": slicer.write_fiducials,
    ".json": slicer.write_markups,
    ".tag": mni.write,
    ".txt": elastix.write,
    ".pts": elastix.write,
    ".csv": tables.write,
    ".tsv": tables.write_tabbed,
}


def is_point_file(path: Path) -> bool:
    return path.suffix.lower() in _WRITERS


def parse(content: bytes, request: Request) -> Document:
    """Raises FormatError."""
    text = decoded(content)
    start = text.lstrip()
    if start.startswith("{"):
        try:
            return slicer.read_markups(json.loads(text))
        except (ValueError, RecursionError) as error:
            raise FormatError(f"it is not valid JSON ({cause_of(error)})", "Save it again") from None
    if re.search(r"^\W*(Markups fiducial file|CoordinateSystem\s*=)", start[:2000], re.I | re.M):
        return slicer.read_fiducials(text)
    if start.upper().startswith("MNI TAG POINT FILE"):
        return mni.read(text, request)
    if elastix.recognises(start):
        return elastix.read(text, request)
    return tables.read(text, request)


def read(path: Path, request: Request) -> Document:
    try:
        if path.stat().st_size > _MOST_BYTES:
            raise FormatError("it is too large to be one", "Check the path")
        return parse(path.read_bytes(), request)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({cause_of(error)}). Check the path.") from error
    except FormatError as error:
        raise InputError(f"{path}: cannot be read as a point file, as {error.cause}. {error.remedy}.") from None


def check_format(path: Path) -> None:
    if not is_point_file(path):
        raise InputError(f"{path}: points cannot be written in this format. End the name in {', '.join(_WRITERS)}.")


def write(document: Document, path: Path, own_suffix: str) -> None:
    """In the layout that it was read from, if the suffix is the same."""
    check_format(path)
    suffix = path.suffix.lower()
    text = (
        document.rewrite(document.points) if document.rewrite and suffix == own_suffix else _WRITERS[suffix](document)
    )
    # Spreadsheets take a table with no byte-order mark for a local code page.
    marked = suffix in (".csv", ".tsv") and not text.isascii()
    with staged_file(path) as partial:
        partial.write_bytes(text.encode("utf-8-sig" if marked else "utf-8", "replace"))
