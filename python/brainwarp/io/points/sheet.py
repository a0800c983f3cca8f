"""Rows of cells, which can be written back with other coordinates."""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from ..._support.geometry import Array
from ..text import FormatError, number, numbers, spelled
from .document import padded

_COMMENT = re.compile(r"\s*#(?!(N/A|[A-Z/0]+[!?]|#{3,})\s*$)")  # but not a spreadsheet's error, such as #DIV/0!


def joined(rows: Iterable[Sequence[str]], delimiter: str = ",") -> str:
    out = io.StringIO()
    csv.writer(out, delimiter=delimiter, lineterminator="\n").writerows(rows)
    return out.getvalue()


def _split(text: str, delimiter: str) -> list[list[str]]:
    lines = [line.strip() if delimiter == " " else line for line in text.split("\n")]
    try:
        return list(csv.reader((line + "\n" for line in lines), delimiter=delimiter, skipinitialspace=True))
    except csv.Error as error:
        raise FormatError(f"it is not a table ({error})", "Save it as CSV") from None


@dataclass(frozen=True, eq=False)
class Sheet:
    rows: list[list[str]]
    delimiter: str

    @classmethod
    def of(cls, text: str) -> Self:
        """The delimiter is the first that gives about as many rows of two numbers as any. The comma comes late, as it
        may be a decimal sign."""
        sample = text[:20_000]
        scores = {
            d: sum(sum(number(cell, d != ",") is not None for cell in row) >= 2 for row in _split(sample, d))
            for d in "\t;|, "
        }
        if re.search(r"^ *-?\d+,\d+ +-?\d+,\d+", sample, re.M) and scores[" "] > 0:
            scores[","] = 0
        delimiter = next(d for d, score in scores.items() if score >= 0.5 * max(scores.values()))
        return cls(_split(text, delimiter), delimiter)

    def filled(self) -> list[int]:
        """The rows that are neither empty nor comments."""
        return [k for k, row in enumerate(self.rows) if "".join(row).strip() and not _COMMENT.match(row[0])]

    def is_number(self, cell: str) -> bool:
        return number(cell, self.delimiter != ",") is not None

    def cell(self, row: int, column: int) -> str:
        return self.rows[row][column].strip() if column < len(self.rows[row]) else ""

    def column(self, rows: list[int], column: int) -> tuple[str, ...]:
        return tuple(self.cell(row, column) for row in rows)

    def coordinates(self, rows: list[int], columns: Sequence[int]) -> Array:
        cells = [[self.cell(row, column) for column in columns] for row in rows]
        values = [numbers(c, f"line {row + 1}", self.delimiter != ",") for c, row in zip(cells, rows, strict=True)]
        if len({sign for line in cells for cell in line for sign in ",." if sign in cell}) > 1:
            raise FormatError("its coordinates mix decimal points and commas", "Use one, and no thousands separator")
        return np.reshape(values, (len(rows), len(columns)))

    def with_coordinates(self, rows: list[int], columns: Sequence[int], points: Array) -> str:
        changed = [list(row) for row in self.rows]
        comma = any("," in self.cell(row, column) for row in rows for column in columns)
        for row, point in zip(rows, padded(points, len(columns)), strict=True):
            changed[row] += [""] * (max(columns) + 1 - len(changed[row]))
            for column, value in zip(columns, point, strict=True):
                changed[row][column] = spelled(value, comma)
        return joined(changed, self.delimiter).rstrip("\n") + "\n"
