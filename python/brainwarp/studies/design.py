"""The linear model of a comparison of two groups, from the columns of its table."""

import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from .._support.errors import InputError
from .._support.geometry import Array
from ..io.text import number
from .subjects import Subject, column_among, column_key

GREY_COLUMNS = ("grey", "gray", "gm", "grey_matter", "gray_matter")

_MISSING = ("", "n/a", "na", "nan", "null", "#n/a", ".")


def _word(cell: str) -> str:
    """The same however it was typed."""
    return unicodedata.normalize("NFKC", cell).casefold()


def _column(members: Sequence[Subject], wanted: str) -> str:
    if (found := column_among(members[0].cells, [column_key(wanted)])) is None:
        there = ", ".join(members[0].cells) or "none"
        raise InputError(f"{members[0].origin}: has no column {wanted}; its further ones are {there}. Add it.")
    return found


def _filled(members: Sequence[Subject], column: str) -> list[str]:
    for member in members:
        if member.cells[column].casefold() in _MISSING:
            raise InputError(f"{member.origin}: {member.name} has no {column}. Fill it in, or leave out row or column.")
    return [member.cells[column] for member in members]


def _regressors(members: Sequence[Subject], column: str) -> dict[str, Array]:
    """Numbers as they are, and words as an indicator for each but the first."""
    cells, table = _filled(members, column), members[0].origin
    values = [number(cell, decimal_comma=True) for cell in cells]
    if None not in values:
        if any("." in cell for cell in cells) and any("," in cell for cell in cells):
            raise InputError(f"{table}: {column} mixes decimal points and commas. Use one, and no thousands separator.")
        return {column: np.array(values, float)}
    if 2 * values.count(None) < len(values) or any(cell.lstrip("-")[:1].isdigit() for cell in cells if "," in cell):
        odd = values.index(None)
        raise InputError(f"{table}: {members[odd].name} has {cells[odd]!r} for {column}. Give a plain number.")
    words = np.array([_word(cell) for cell in cells])
    return {f"{column}={word}": (words == word).astype(float) for word in np.unique(words)[1:]}


@dataclass(frozen=True, eq=False)
class Design:
    members: tuple[Subject, ...]
    groups: tuple[str, str]
    in_first: Array
    covariates: dict[str, Array]

    @classmethod
    def of(cls, members: Sequence[Subject], groups: Sequence[str] | None, covariates: Sequence[str] | None) -> Self:
        table, column = members[0].origin, _column(members, "group")
        found: dict[str, str] = {}
        for cell in _filled(members, column):
            found.setdefault(_word(cell), cell)
        chosen = list(found) if groups is None else [_word(str(group)) for group in groups]
        if len(chosen) != 2 or len(set(chosen) & set(found)) != 2:
            names = ", ".join(list(found.values())[:10])
            raise InputError(f"{table}: its groups are {names}. Name two of them to compare.")
        members = [member for member in members if _word(member.cells[column]) in chosen]
        for scan, count in Counter(member.scan for member in members).items():
            if scan and count > 1:
                raise InputError(f"{table}: lists {scan} {count} times. Give each subject a scan of their own.")
        if covariates is None:
            others = [key for key in members[0].cells if key != column and column_key(key) not in GREY_COLUMNS]
            covariates = [key for key in others if any(member.cells[key] for member in members)]
        regressors: dict[str, Array] = {}
        for name in [covariates] if isinstance(covariates, str) else covariates:
            regressors |= _regressors(members, _column(members, name))
        in_first = np.array([_word(member.cells[column]) == chosen[0] for member in members])
        design = cls(tuple(members), (found[chosen[0]], found[chosen[1]]), in_first, regressors)
        return design.of_those(np.ones(len(members), bool))

    def of_those(self, kept: Array) -> Self:
        """For some of the members. Covariates that are the same for all of them are dropped."""
        covariates = {name: values[kept] for name, values in self.covariates.items() if len(set(values[kept])) > 1}
        members = tuple(member for member, stays in zip(self.members, kept, strict=True) if stays)
        design = type(self)(members, self.groups, self.in_first[kept], covariates)
        design._check(self.members[0].origin)
        return design

    @property
    def confounds(self) -> Array | None:
        if not self.covariates:
            return None
        return np.column_stack([(values - values.mean()) / values.std() for values in self.covariates.values()])

    @property
    def degrees_of_freedom(self) -> int:
        return len(self.members) - 2 - len(self.covariates)

    def _check(self, table: str) -> None:
        for group, size in zip(self.groups, (self.in_first.sum(), (~self.in_first).sum()), strict=True):
            if size < 2:
                raise InputError(f"{table}: group {group} has {size} usable subjects. Give at least two.")
        columns = [np.ones(len(self.members)), self.in_first]
        for name, values in self.covariates.items():
            columns.append((values - values.mean()) / values.std())
            if np.linalg.matrix_rank(np.column_stack(columns), 1e-6) < len(columns) or len(columns) >= len(values):
                raise InputError(
                    f"{table}: the covariate {name} follows from the groups and the other covariates, or there are "
                    "too few subjects for it. Name the covariates to use."
                )
