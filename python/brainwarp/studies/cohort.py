"""`cohort`: many scans to one fixed image."""

import math
import os
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from .._support.errors import InputError
from .._support.monitor import Progress
from ..io import bids
from ..io.images import TEMPLATE, read_image
from ..io.paths import PathName, absolute
from ..io.staging import is_settled, staged_folder
from ..methods.base import Method
from ..methods.catalogue import name_of, settings_of
from ..preparation.prepare import prepare
from ..registration import register_quietly
from ..report.studies import THUMBNAIL
from ..result import FORWARD, INVERSE, REPORT, SUMMARY, WARPED, Result, read_summary
from .running import fingerprints
from .running.folder import (
    INDEX,
    MANIFEST,
    SCORES,
    SUBJECTS,
    Row,
    Study,
    announced,
    conclude,
    error_row,
    opened,
    require_shared,
    row_of,
)
from .running.workers import Execution, Failure, Workers
from .subjects import Subject, gather


def study_settings(method: str | Method) -> Method:
    if (settings := settings_of(method))._landmarks == "needed":
        raise InputError(f"{name_of(settings)} needs points for each scan, which a study lacks. Choose another method.")
    return fingerprints.portable(settings)


def fixed_file(fixed: PathName) -> tuple[str, int]:
    """As a worker can open it, and its number of voxels. One that no subject could use is refused here."""
    if not isinstance(fixed, str | os.PathLike):
        raise InputError("A study takes files, which its workers read. Save the fixed image, and give its path.")
    extent = prepare(read_image(fixed, "the fixed image")).extent
    return TEMPLATE if fixed == TEMPLATE else absolute(fixed), math.prod(extent.size)


def register_or_refuse(fixed: str, moving: str, settings: Method) -> Result:
    """For a scan that must not count if its registration fails."""
    result = register_quietly(fixed, moving, settings)
    if result.verdict == "failed":
        raise InputError(f"Its registration failed. {' '.join(result.summary['verdict']['reasons'])}")
    return result


def require_scan(member: Subject) -> None:
    if not member.scan:
        raise InputError(f"{member.origin}: gives no scan for {member.name}. Fill in its path.")


@dataclass(frozen=True)
class Registrar:
    """What a worker needs to bring one subject's result folder up to date."""

    output: Path
    fixed: str
    settings: Method
    recipe: str
    """The fingerprint of the fixed image and the settings."""

    @classmethod
    def of(cls, output: Path, fixed: str, settings: Method) -> Self:
        recipe = fingerprints.digest_of(fingerprints.content(fixed), fingerprints.of_settings(settings))
        return cls(output, fixed, settings, recipe)

    def __call__(self, member: Subject) -> Row:
        summary, _ = self.update(member)
        if member.in_dataset:
            files = (self.output / member.folder / name for name in (WARPED, FORWARD, INVERSE))
            bids.publish(self.output, member.in_dataset, bids.space_of(self.fixed), *files)
        return row_of(member, summary)

    def update(self, member: Subject) -> tuple[dict[str, Any], Result | None]:
        """The summary, and the result if it had to be made."""
        require_shared(self.output / MANIFEST)
        require_scan(member)
        stamp = fingerprints.stamp(member.scan)
        if (summary := self._finished(member, stamp)) is not None:
            return summary, None
        made_from = {"recipe": self.recipe, "stamp": stamp, "content": fingerprints.content(member.scan)}
        result = register_quietly(self.fixed, member.scan, self.settings)
        result.summary["study"] = made_from
        with staged_folder(self.output / member.folder) as stage:
            result._write(stage, THUMBNAIL)
        return result.summary, result

    def _finished(self, member: Subject, stamp: str) -> dict[str, Any] | None:
        folder = self.output / member.folder
        try:
            summary = read_summary(folder)
        except InputError:
            return None
        made_from = summary.get("study", {})
        current = (
            made_from.get("recipe") == self.recipe
            and is_settled(folder)
            and all((folder / name).is_file() for name in (SUMMARY, WARPED, FORWARD, INVERSE, REPORT, THUMBNAIL))
            and (made_from["stamp"] == stamp or made_from["content"] == fingerprints.content(member.scan))
        )
        return summary if current else None


def rows_of(workers: Workers, work: Callable[[Subject], Row], members: Sequence[Subject]) -> list[Row]:
    answers = workers.map("subjects", work, members)
    return [error_row(member, row.message) if isinstance(row, Failure) else row for member, row in answers]


def describe_derivatives(folder: Path, members: Sequence[Subject], further: Sequence[str] = ()) -> None:
    if datasets := {member.origin for member in members if member.in_dataset}:
        bids.describe(folder, Path(datasets.pop()), [f"{SUBJECTS}/", MANIFEST, SCORES, INDEX, *further])


def members_for(scans: PathName | Iterable[PathName], suffix: str, output: PathName) -> list[Subject]:
    members = gather(scans, suffix)
    if datasets := {member.origin for member in members if member.in_dataset}:
        if len(datasets) > 1:
            raise InputError("Derivatives come from one BIDS dataset. Run a study for each, or list the scans' paths.")
        bids.require_ours(Path(output), Path(datasets.pop()))
    return members


def cohort(
    fixed: PathName,
    scans: PathName | Iterable[PathName],
    output: PathName,
    method: str | Method = "diffeo",
    *,
    suffix: str = "T1w",
    jobs: int | None = None,
    threads: int | None = None,
    client: Any = None,
    progress: bool | Progress | None = None,
) -> Study:
    """Registers each scan to `fixed`. Run again, it does only what is missing or has changed.

    Args:
        fixed: An image file, or "mni152".
        scans: Paths of images, of a table that lists them, or of a BIDS dataset.
        output: The folder for the subjects' results, scores.tsv and index.html.
        method: A name or settings, as for `register`.
        suffix: Of the scans to take from a BIDS dataset.
        jobs, threads: Local processes, and the threads of each. By default as many as the cores and memory allow.
        client: A `dask.distributed.Client`, or a scheduler's address, to run on instead.
        progress: As for `register`.

    Raises:
        InputError: If the study as a whole cannot run. A bad scan is only reported, in `Study.failed`.

    Warns:
        UserWarning: If a subject failed.
    """
    settings, execution = study_settings(method), Execution(jobs, threads, client, progress)
    members = members_for(scans, suffix, output)
    fixed, voxels = fixed_file(fixed)
    with execution.started(len(members), voxels) as workers, opened(output, members) as (folder, members):
        describe_derivatives(folder, members)
        rows = rows_of(workers, Registrar.of(folder, fixed, settings), members)
        return announced(conclude(folder, f"Scans registered to {fixed} by {name_of(settings)}", rows))
