"""Rows of cells, which can be written back with other coordinates. The formats that are tables share this."""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from ..._support.geometry import Array
from ..text import SAMPLE_CHARACTERS, FormatError, number, numbers, spelled
from .document import padded

_DELIMITERS = "\t;|, "  # in order of preference; the comma comes late, as it may be a decimal sign
_GOOD_ENOUGH = 0.5  # a preferred delimiter wins if it finds this share of the points that the best one finds
_SPACED_DECIMAL_COMMAS = re.compile(r"^ *-?\d+,\d+ +-?\d+,\d+", re.MULTILINE)  # such as "1,5 2,5"
_COMMENT = re.compile(r"\s*#(?!(N/A|[A-Z/0]+[!?]|#{3,})\s*$)")  # but not a spreadsheet's error, such as #DIV/0!


def joined(rows: Iterable[Sequence[str]], delimiter: str = ",") -> str:
    """The rows as text, with quotation marks where a cell needs them."""
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, lineterminator="\n").writerows(rows)
    return text.getvalue()


@dataclass(frozen=True, eq=False)
class Sheet:
    """A table's cells. Its methods take rows and columns by their indices, from 0."""

    rows: list[list[str]]
    delimiter: str

    @classmethod
    def of(cls, text: str) -> Self:
        """Splits the text at the delimiter that makes points of it."""
        return cls.split(text, _likeliest_delimiter(text[:SAMPLE_CHARACTERS]))

    @classmethod
    def split(cls, text: str, delimiter: str) -> Self:
        lines = text.split("\n")
        if delimiter == " ":
            lines = [line.strip() for line in lines]
        try:
            rows = list(csv.reader((line + "\n" for line in lines), delimiter=delimiter, skipinitialspace=True))
        except csv.Error as error:
            raise FormatError(f"it is not a table ({error})", "Save it as CSV") from None
        return cls(rows, delimiter)

    @property
    def allows_decimal_comma(self) -> bool:
        return self.delimiter != ","

    def filled(self) -> list[int]:
        """The rows that are neither empty nor comments."""
        return [row for row, cells in enumerate(self.rows) if "".join(cells).strip() and not _COMMENT.match(cells[0])]

    def is_number(self, cell: str) -> bool:
        return number(cell, self.allows_decimal_comma) is not None

    def could_be_point(self, row: int) -> bool:
        """Whether the row holds at least two numbers."""
        return sum(map(self.is_number, self.rows[row])) >= 2

    def width(self, row: int) -> int:
        """The number of cells up to the last that is not blank."""
        return max((place for place, cell in enumerate(self.rows[row], 1) if cell.strip()), default=0)

    def cell(self, row: int, column: int) -> str:
        """Without the space around it, and empty beyond the end of the row."""
        cells = self.rows[row]
        return cells[column].strip() if column < len(cells) else ""

    def column(self, rows: list[int], column: int) -> tuple[str, ...]:
        return tuple(self.cell(row, column) for row in rows)

    def coordinates(self, rows: list[int], columns: Sequence[int]) -> Array:
        """The numbers in these cells, a point to a row."""
        values = []
        for row in rows:
            cells = [self.cell(row, column) for column in columns]
            values.append(numbers(cells, f"line {row + 1}", self.allows_decimal_comma))
        if self._uses(",", rows, columns) and self._uses(".", rows, columns):
            raise FormatError("its coordinates mix decimal points and commas", "Use one, and no thousands separator")
        return np.reshape(values, (len(rows), len(columns)))

    def with_coordinates(self, rows: list[int], columns: Sequence[int], points: Array) -> str:
        """The whole table as text, with the points in these cells, and the decimal sign that they had."""
        changed = [list(cells) for cells in self.rows]
        decimal_comma = self._uses(",", rows, columns)
        for row, point in zip(rows, padded(points, len(columns)), strict=True):
            cells = changed[row]
            missing = max(columns) + 1 - len(cells)
            cells.extend([""] * missing)
            for column, value in zip(columns, point, strict=True):
                cells[column] = spelled(value, decimal_comma)
        return joined(changed, self.delimiter).rstrip("\n") + "\n"

    def _uses(self, sign: str, rows: list[int], columns: Sequence[int]) -> bool:
        return any(sign in self.cell(row, column) for row in rows for column in columns)


def _likeliest_delimiter(sample: str) -> str:
    points_found = {}
    for delimiter in _DELIMITERS:
        sheet = Sheet.split(sample, delimiter)
        points_found[delimiter] = sum(sheet.could_be_point(row) for row in range(len(sheet.rows)))
    if _SPACED_DECIMAL_COMMAS.search(sample) and points_found[" "] > 0:
        points_found[","] = 0
    enough = _GOOD_ENOUGH * max(points_found.values())
    return next(delimiter for delimiter in _DELIMITERS if points_found[delimiter] >= enough)
