"""A study of a BIDS dataset makes its folder a derivative dataset."""

from collections.abc import Sequence
from pathlib import Path

from .._support.errors import InputError
from ..io import bids
from ..io.paths import PathName
from ..result import FORWARD, INVERSE, WARPED
from .running.folder import INDEX, MANIFEST, SCORES, SUBJECTS
from .subjects import Subject


def check_derivatives(output: PathName, subjects: Sequence[Subject]) -> None:
    """Refuses scans of several datasets, and an output folder that is another dataset."""
    dataset = _dataset_of(subjects)
    if dataset is not None:
        bids.require_ours(Path(output), dataset)


def describe_derivatives(folder: Path, subjects: Sequence[Subject], further_files: Sequence[str] = ()) -> None:
    """Writes the dataset's description, and tells BIDS validators to pass over the study's own files."""
    dataset = _dataset_of(subjects)
    if dataset is not None:
        bids.describe(folder, dataset, [f"{SUBJECTS}/", MANIFEST, SCORES, INDEX, *further_files])


def publish_derivatives(folder: Path, subject: Subject, fixed: str) -> None:
    """Gives the subject's warped scan and transforms their BIDS names too."""
    if subject.in_dataset:
        results = folder / subject.folder
        space = bids.space_of(fixed)
        bids.publish(folder, subject.in_dataset, space, results / WARPED, results / FORWARD, results / INVERSE)


def _dataset_of(subjects: Sequence[Subject]) -> Path | None:
    datasets = {subject.origin for subject in subjects if subject.in_dataset}
    if len(datasets) > 1:
        raise InputError("Derivatives come from one BIDS dataset. Run a study for each, or list the scans' paths.")
    return Path(datasets.pop()) if datasets else None
