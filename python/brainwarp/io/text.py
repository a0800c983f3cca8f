"""Text as people and spreadsheets save it: its encoding, and its numbers."""

import codecs
import re

_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]{1,3})?")


class FormatError(Exception):
    def __init__(self, cause: str, remedy: str) -> None:
        super().__init__(cause)
        self.cause, self.remedy = cause, remedy


def decoded(content: bytes) -> str:
    """With every line ending as a newline. A legacy code page can only spoil names, and is taken as Western."""
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif content[:2].count(0) == 1:
        encoding = "utf-16-be" if content[0] == 0 else "utf-16-le"
    else:
        encoding = "utf-8-sig"
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError:
        text = content.decode("cp1252" if encoding == "utf-8-sig" else encoding, "replace")
    if "\0" in text:
        raise FormatError("it is not text", "Save it as CSV")
    return re.sub(r"\r\n?", "\n", text).rstrip("\x1a")


def number(cell: str, decimal_comma: bool = False) -> float | None:
    cell = cell.strip().replace("−", "-").removeprefix("'")
    cell = cell.replace(",", ".") if decimal_comma else cell
    return float(cell) if _NUMBER.fullmatch(cell) else None


def numbers(cells: list[str], where: str, decimal_comma: bool = False) -> list[float]:
    values = []
    for cell in cells:
        if (value := number(cell, decimal_comma)) is None:
            raise FormatError(f"{where} has {cell[:40]!r} for a coordinate", "Give a plain number")
        values.append(value)
    return values


def spelled(value: float, decimal_comma: bool = False) -> str:
    return f"{value:.12g}".replace(".", "," if decimal_comma else ".")
