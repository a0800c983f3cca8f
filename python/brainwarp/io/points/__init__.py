"""Point files. They are told apart by their content when read, and by their suffix when written.

To add a format:

1. Write a module here, with these functions. They work on text, and never see a path.

   - `recognises(start)`: whether a file that starts so is in this format.
   - `read(text, request) -> Document`: the points in LPS mm; `document.to_lps` converts them. It raises
     `FormatError` for a file that is damaged, or that could be meant in two ways.
   - `write(document) -> str`, if the format can be written.

2. Try it in `parse`, before the tables, which take whatever is left.
3. Add its suffix and its writer to `_WRITERS`.
"""

from collections.abc import Callable
from pathlib import Path

from ..._support.errors import InputError, cause_of
from ..staging import staged_file
from ..text import FormatError, decoded
from . import elastix, mni, slicer, tables
from .document import Document, Request

_MOST_BYTES = 200_000_000  # room for millions of points; a file is read into memory whole

_WRITERS: dict[str, Callable[[Document], str]] = {
    ".fcsv": slicer.write_fiducials,
    ".json": slicer.write_markups,
    ".tag": mni.write,
    ".txt": elastix.write,
    ".pts": elastix.write,
    ".csv": tables.write,
    ".tsv": tables.write_tabbed,
}


def is_point_file(path: Path) -> bool:
    """Whether the suffix is that of a point format."""
    return path.suffix.lower() in _WRITERS


def parse(content: bytes, request: Request) -> Document:
    """The points in a file's content. Raises `FormatError`."""
    text = decoded(content)
    start = text.lstrip()
    if slicer.recognises_markups(start):
        return slicer.read_markups(text)
    if slicer.recognises_fiducials(start):
        return slicer.read_fiducials(text)
    if mni.recognises(start):
        return mni.read(text, request)
    if elastix.recognises(start):
        return elastix.read(text, request)
    return tables.read(text, request)


def read(path: Path, request: Request) -> Document:
    """The points in a file. Raises `InputError`."""
    try:
        if path.stat().st_size > _MOST_BYTES:
            raise FormatError("it is too large to be one", "Check the path")
        return parse(path.read_bytes(), request)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({cause_of(error)}). Check the path.") from error
    except FormatError as error:
        raise InputError(f"{path}: cannot be read as a point file, as {error.cause}. {error.remedy}.") from None


def check_format(path: Path) -> None:
    """Refuses a name whose format cannot be written."""
    if not is_point_file(path):
        raise InputError(f"{path}: points cannot be written in this format. End the name in {', '.join(_WRITERS)}.")


def write(document: Document, path: Path, own_suffix: str) -> None:
    """Writes the points. If they were read from a file with the same suffix, `own_suffix`, they keep its layout."""
    check_format(path)
    suffix = path.suffix.lower()
    if document.rewrite and suffix == own_suffix:
        text = document.rewrite(document.points)
    else:
        text = _WRITERS[suffix](document)

    # Spreadsheets take a table with no byte-order mark for a local code page.
    needs_mark = suffix in (".csv", ".tsv") and not text.isascii()
    with staged_file(path) as partial:
        partial.write_bytes(text.encode("utf-8-sig" if needs_mark else "utf-8", errors="replace"))
