"""The linear model of a comparison of two groups, from the columns of its table."""

import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress
from typing import Self

import numpy as np

from .._support.errors import InputError
from .._support.geometry import Array
from ..io.text import number
from .subjects import Subject, column_among, column_key

GREY_COLUMNS = ("grey", "gray", "gm", "grey_matter", "gray_matter")

_MISSING = ("", "n/a", "na", "nan", "null", "#n/a", ".")
_MOST_GROUPS_LISTED = 10  # in a message
_RANK_TOLERANCE = 1e-6  # a smaller singular value of the standardised design matrix counts as zero


@dataclass(frozen=True, eq=False)
class Design:
    """Who is compared with whom, and what is adjusted for. Each array has a value for each subject."""

    subjects: tuple[Subject, ...]
    groups: tuple[str, str]
    in_first: Array
    """Whether the subject is in the first group."""
    covariates: dict[str, Array]
    """The regressors of no interest, by name."""

    @classmethod
    def of(cls, subjects: Sequence[Subject], groups: Sequence[str] | None, covariates: Sequence[str] | None) -> Self:
        """From the subjects of one table, and the arguments of `vbm`. Subjects of other groups are left out."""
        group_column = _column(subjects, "group")
        first, second = _two_groups(subjects, group_column, groups)
        compared = (_normalised(first), _normalised(second))
        subjects = [subject for subject in subjects if _normalised(subject.cells[group_column]) in compared]
        _require_own_scans(subjects)

        if covariates is None:
            covariates = _further_columns(subjects, group_column)
        elif isinstance(covariates, str):
            covariates = [covariates]
        regressors: dict[str, Array] = {}
        for name in covariates:
            regressors |= _regressors(subjects, _column(subjects, name))

        in_first = np.array([_normalised(subject.cells[group_column]) == compared[0] for subject in subjects])
        unchecked = cls(tuple(subjects), (first, second), in_first, regressors)
        return unchecked.restricted(np.ones(len(subjects), bool))

    def restricted(self, kept: Array) -> Self:
        """The design for the subjects where `kept` is true, without the covariates that are the same for all of them.

        Raises:
            InputError: If that model cannot be fitted.
        """
        covariates = {name: values[kept] for name, values in self.covariates.items() if len(set(values[kept])) > 1}
        design = type(self)(tuple(compress(self.subjects, kept)), self.groups, self.in_first[kept], covariates)
        design._require_estimable(table=self.subjects[0].origin)
        return design

    @property
    def group_sizes(self) -> dict[str, int]:
        first, second = self.groups
        return {first: int(self.in_first.sum()), second: int((~self.in_first).sum())}

    @property
    def confounds(self) -> Array | None:
        """Subjects × standardised covariates, if there are any."""
        if not self.covariates:
            return None
        return np.column_stack([_standardised(values) for values in self.covariates.values()])

    @property
    def degrees_of_freedom(self) -> int:
        """Of the residuals, after the two groups' means and the covariates."""
        return len(self.subjects) - 2 - len(self.covariates)

    def _require_estimable(self, table: str) -> None:
        for group, size in self.group_sizes.items():
            if size < 2:
                raise InputError(f"{table}: group {group} has {size} usable subjects. Give at least two.")

        # Covariates join one by one, so that the message can name the first that is too much.
        columns = [np.ones(len(self.subjects)), self.in_first]
        for name, values in self.covariates.items():
            columns.append(_standardised(values))
            is_redundant = np.linalg.matrix_rank(np.column_stack(columns), _RANK_TOLERANCE) < len(columns)
            if is_redundant or len(columns) >= len(self.subjects):
                raise InputError(
                    f"{table}: the covariate {name} follows from the groups and the other covariates, or there are "
                    "too few subjects for it. Name the covariates to use."
                )


def _standardised(values: Array) -> Array:
    return np.asarray((values - values.mean()) / values.std())


def _normalised(word: str) -> str:
    """The same for a word in any case, and however its accents were typed."""
    return unicodedata.normalize("NFKC", word).casefold()


def _column(subjects: Sequence[Subject], wanted: str) -> str:
    """The table's own spelling of a column's header."""
    headers = subjects[0].cells
    column = column_among(headers, [column_key(wanted)])
    if column is None:
        present = ", ".join(headers) or "none"
        raise InputError(f"{subjects[0].origin}: has no column {wanted}; its further ones are {present}. Add it.")
    return column


def _further_columns(subjects: Sequence[Subject], group_column: str) -> list[str]:
    """Those that hold neither the groups nor grey-matter maps, and are not empty."""
    others = [key for key in subjects[0].cells if key != group_column and column_key(key) not in GREY_COLUMNS]
    return [column for column in others if any(subject.cells[column] for subject in subjects)]


def _filled_cells(subjects: Sequence[Subject], column: str) -> list[str]:
    """A missing value is refused, never guessed."""
    for subject in subjects:
        if subject.cells[column].casefold() in _MISSING:
            raise InputError(
                f"{subject.origin}: {subject.name} has no {column}. Fill it in, or leave out row or column."
            )
    return [subject.cells[column] for subject in subjects]


def _two_groups(subjects: Sequence[Subject], column: str, wanted: Sequence[str] | None) -> tuple[str, str]:
    """The groups to compare, as the table first spells them."""
    spellings: dict[str, str] = {}
    for cell in _filled_cells(subjects, column):
        spellings.setdefault(_normalised(cell), cell)

    chosen = list(spellings) if wanted is None else [_normalised(str(group)) for group in wanted]
    if len(chosen) != 2 or len(set(chosen) & set(spellings)) != 2:
        names = ", ".join(list(spellings.values())[:_MOST_GROUPS_LISTED])
        raise InputError(f"{subjects[0].origin}: its groups are {names}. Name two of them to compare.")
    return spellings[chosen[0]], spellings[chosen[1]]


def _require_own_scans(subjects: Sequence[Subject]) -> None:
    """The test takes the subjects to be independent."""
    table = subjects[0].origin
    for scan, count in Counter(subject.scan for subject in subjects).items():
        if scan and count > 1:
            raise InputError(f"{table}: lists {scan} {count} times. Give each subject a scan of their own.")


def _regressors(subjects: Sequence[Subject], column: str) -> dict[str, Array]:
    """A column of numbers as it is, and one of words as an indicator for each word but the first."""
    table = subjects[0].origin
    cells = _filled_cells(subjects, column)
    numbers = [number(cell, decimal_comma=True) for cell in cells]
    if None not in numbers:
        if any("." in cell for cell in cells) and any("," in cell for cell in cells):
            raise InputError(f"{table}: {column} mixes decimal points and commas. Use one, and no thousands separator.")
        return {column: np.array(numbers, float)}

    # Numbers with a slip among them must not pass for categories.
    mostly_numbers = 2 * numbers.count(None) < len(numbers)
    has_number_with_comma = any("," in cell and cell.lstrip("-")[:1].isdigit() for cell in cells)
    if mostly_numbers or has_number_with_comma:
        odd = numbers.index(None)
        raise InputError(f"{table}: {subjects[odd].name} has {cells[odd]!r} for {column}. Give a plain number.")

    words = np.array([_normalised(cell) for cell in cells])
    return {f"{column}={word}": (words == word).astype(float) for word in np.unique(words)[1:]}
