"""The rows of scores.tsv: how each subject of a study fared."""

from collections.abc import Iterable, Sequence
from typing import Literal, NotRequired, TypedDict

from ..._support.summary import Summary
from ..subjects import Subject

Status = Literal["error", "failed", "doubtful", "good"]

_WORST_FIRST: tuple[Status, ...] = ("error", "failed", "doubtful", "good")

_FIRST_COLUMNS = (
    "subject",
    "status",
    "edges",
    "correlation",
    "overlap",
    "jacobian_min",
    "jacobian_sd_log",
    "folded_percent",
)
_LAST_COLUMNS = ("reasons", "scan", "folder")


class Row(TypedDict):
    """One subject's outcome. In a `Study`, a score that could not be taken is None."""

    subject: str
    status: Status
    """The registration's verdict, or "error" if the subject could not be processed at all."""
    edges: NotRequired[float | None]
    """How well the edges of the registered scan agree with the fixed image's. Higher is better."""
    correlation: NotRequired[float | None]
    """Of the intensities of the two images, after registration."""
    overlap: NotRequired[float | None]
    """The share of the fixed foreground that lands in the scan."""
    jacobian_min: NotRequired[float | None]
    """The least Jacobian determinant in the fixed foreground."""
    jacobian_sd_log: NotRequired[float | None]
    """The standard deviation of the determinant's logarithm."""
    folded_percent: NotRequired[float | None]
    """Of the fixed foreground, where the determinant is not positive."""
    grey_mm3: NotRequired[float | None]
    """From `vbm` on volumes: the subject's grey matter."""
    grey_mm2: NotRequired[float | None]
    """The same, from `vbm` on slices."""
    reasons: str
    """Why the status is not "good", and any warnings."""
    scan: str
    """The scan's absolute path."""
    folder: str
    """The subject's results, relative to the study's folder. Empty after an error."""


def row_of(subject: Subject, summary: Summary) -> Row:
    verdict = summary["verdict"]
    scores = summary["scores"]
    jacobian = summary["jacobian"]
    return Row(
        subject=subject.name,
        status=verdict["grade"],
        edges=verdict["evidence"]["edges"],
        correlation=scores["correlation_after"],
        overlap=scores["overlap"],
        jacobian_min=jacobian["min"],
        jacobian_sd_log=jacobian["sd_log"],
        folded_percent=jacobian["folded_percent"],
        reasons=" ".join([*verdict["reasons"], *summary["warnings"]]),
        scan=subject.scan,
        folder=subject.folder,
    )


def error_row(subject: Subject, message: str) -> Row:
    return Row(subject=subject.name, status="error", reasons=message, scan=subject.scan, folder="")


def is_usable(row: Row) -> bool:
    return row["status"] in ("doubtful", "good")


def worst_first(rows: Iterable[Row]) -> list[Row]:
    """By status, then by edge agreement. Names settle ties, so the order in which workers finish does not show."""

    def rank(row: Row) -> tuple[int, float, str, str]:
        return _WORST_FIRST.index(row["status"]), row.get("edges") or 0, row["subject"], row["scan"]

    return sorted(rows, key=rank)


def columns_of(rows: Sequence[Row]) -> list[str]:
    """The scores of every study, then any that this one adds, then the long texts."""
    columns = list(_FIRST_COLUMNS)
    for row in rows:
        columns += [key for key in row if key not in columns and key not in _LAST_COLUMNS]
    return [*columns, *_LAST_COLUMNS]
