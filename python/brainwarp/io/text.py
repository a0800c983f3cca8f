"""Text as people and spreadsheets save it: its encoding, and its numbers."""

import codecs
import re

SAMPLE_CHARACTERS = 20_000  # a table's delimiter is judged from so much of it, to keep a long one quick
QUOTED_CHARACTERS = 40  # a message quotes no more of a bad value, to stay on one line

_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]{1,3})?")  # stricter than float(): no nan, no 1_0
_DOS_END_OF_FILE = "\x1a"


class FormatError(Exception):
    """Text is not as its format demands. Whoever knows the file's name makes an `InputError` of this.

    Attributes:
        cause: A clause, such as "it holds no points".
        remedy: A sentence without its full stop, such as "Save it again".
    """

    def __init__(self, cause: str, remedy: str) -> None:
        super().__init__(cause)
        self.cause = cause
        self.remedy = remedy


def decoded(content: bytes) -> str:
    """A file's text, with every line ending as a newline."""
    encoding = _unicode_encoding(content)
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError:
        # A legacy code page can only spoil names, and is taken as Western.
        fallback = "cp1252" if encoding == "utf-8-sig" else encoding
        text = content.decode(fallback, errors="replace")
    if "\0" in text:
        raise FormatError("it is not text", "Save it as CSV")
    return re.sub(r"\r\n?", "\n", text).rstrip(_DOS_END_OF_FILE)


def _unicode_encoding(content: bytes) -> str:
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if content[:2].count(0) == 1:  # an ASCII character in two bytes, with no byte-order mark
        return "utf-16-be" if content[0] == 0 else "utf-16-le"
    return "utf-8-sig"


def number(cell: str, decimal_comma: bool = False) -> float | None:
    """The number in a cell, or None. With `decimal_comma`, a comma may stand for the decimal point."""
    cell = cell.strip().replace("−", "-").removeprefix("'")
    if decimal_comma:
        cell = cell.replace(",", ".")
    return float(cell) if _NUMBER.fullmatch(cell) else None


def numbers(cells: list[str], where: str, decimal_comma: bool = False) -> list[float]:
    """The coordinates in these cells. `where`, such as "line 3", goes into the error for one that is not a number."""
    values = []
    for cell in cells:
        value = number(cell, decimal_comma)
        if value is None:
            raise FormatError(f"{where} has {cell[:QUOTED_CHARACTERS]!r} for a coordinate", "Give a plain number")
        values.append(value)
    return values


def spelled(value: float, decimal_comma: bool = False) -> str:
    """A coordinate as files hold it. Twelve digits hide the rounding of the arithmetic, and lose nothing else."""
    text = f"{value:.12g}"
    return text.replace(".", ",") if decimal_comma else text
