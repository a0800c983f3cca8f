"""Registers a study's subjects, and keeps the results of an earlier run that are still valid."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from .._support.errors import InputError
from .._support.summary import Summary
from ..io.staging import is_settled, staged_folder
from ..methods.base import Method
from ..registration import register_quietly
from ..report.study_index import THUMBNAIL
from ..result import FORWARD, INVERSE, REPORT, SUMMARY, WARPED, Result, read_summary
from .derivatives import publish_derivatives
from .revisions import revision_of
from .running import fingerprints
from .running.folder import MANIFEST, require_shared
from .running.rows import Row, error_row, row_of
from .running.workers import Failure, Workers
from .subjects import Subject, require_scan

logger = logging.getLogger(__name__)

_RESULT_FILES = (SUMMARY, WARPED, FORWARD, INVERSE, REPORT, THUMBNAIL)


@dataclass(frozen=True)
class Outcome:
    """What a worker sends back about one subject."""

    row: Row
    resumed: bool
    """Whether the registration was kept from an earlier run."""
    outdated: bool
    """Whether an older revision of the method made it."""


@dataclass(frozen=True)
class Registrar:
    """A worker's part in a cohort: it brings one subject's result folder up to date."""

    output: Path
    """The study's folder."""
    fixed: str
    settings: Method
    recipe: str
    """The fingerprint of the fixed image and the settings."""
    redo_outdated: bool
    """Whether the result of an older revision of the method is made again."""

    @classmethod
    def of(cls, output: Path, fixed: str, settings: Method, redo_outdated: bool) -> Self:
        recipe = fingerprints.digest_of(fingerprints.content(fixed), fingerprints.of_settings(settings))
        return cls(output, fixed, settings, recipe, redo_outdated)

    def __call__(self, subject: Subject) -> Outcome:
        summary, new_result = self.update(subject)
        publish_derivatives(self.output, subject, self.fixed)
        return Outcome(row_of(subject, summary), resumed=new_result is None, outdated=self.is_outdated(summary))

    def is_outdated(self, summary: Summary) -> bool:
        return revision_of(summary) < self.settings._revision

    def update(self, subject: Subject) -> tuple[Summary, Result | None]:
        """The summary of the subject's registration, and its result if that had to be made."""
        require_shared(self.output / MANIFEST)
        require_scan(subject)
        stamp = fingerprints.stamp(subject.scan)
        summary = self._valid_summary(subject, stamp)
        if summary is not None:
            return summary, None

        # Taken first, so that a scan which changes during its registration is done again next time.
        made_from = {"recipe": self.recipe, "stamp": stamp, "content": fingerprints.content(subject.scan)}
        result = register_quietly(self.fixed, subject.scan, self.settings)
        result.summary["study"] = made_from
        with staged_folder(self.output / subject.folder) as stage:
            result._write(stage, THUMBNAIL)
        return result.summary, result

    def _valid_summary(self, subject: Subject, stamp: str) -> Summary | None:
        """That of an earlier run, if its result is whole and was made from the same images and settings."""
        folder = self.output / subject.folder
        try:
            summary = read_summary(folder)
        except InputError:
            return None

        made_from = summary.get("study", {})
        if made_from.get("recipe") != self.recipe or (self.redo_outdated and self.is_outdated(summary)):
            return None
        if not is_settled(folder) or not all((folder / name).is_file() for name in _RESULT_FILES):
            return None
        same_scan = made_from["stamp"] == stamp or made_from["content"] == fingerprints.content(subject.scan)
        return summary if same_scan else None


def process_subjects(
    workers: Workers, work: Callable[[Subject], Outcome], subjects: Sequence[Subject]
) -> tuple[list[Row], int]:
    """A row for each subject, and how many of the results are outdated.

    Outcomes are logged here, as a worker's own log does not reach the user.
    """
    rows = []
    outdated = 0
    for subject, outcome in workers.map("subjects", work, subjects):
        if isinstance(outcome, Failure):
            logger.info("%s: error. %s", subject.name, outcome.message)
            rows.append(error_row(subject, outcome.message))
        else:
            action = "kept from an earlier run" if outcome.resumed else "registered"
            logger.info("%s: %s, %s", subject.name, action, outcome.row["status"])
            rows.append(outcome.row)
            outdated += outcome.outdated
    return rows, outdated


def register_or_refuse(fixed: str, moving: str, settings: Method) -> Result:
    """For a scan that must not count if its registration fails."""
    result = register_quietly(fixed, moving, settings)
    if result.verdict == "failed":
        reasons = " ".join(result.summary["verdict"]["reasons"])
        raise InputError(f"Its registration failed. {reasons}")
    return result
