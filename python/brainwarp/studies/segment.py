"""`segment`: labels from one atlas or many."""

import logging
import math
import tempfile
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, get_args

import numpy as np

from .._support.checks import require_among
from .._support.errors import InputError
from .._support.geometry import Array, Grid, Volume
from .._support.monitor import Progress
from ..io.images import ImageLike, ImageObject, as_image, check_format, read_image, write_image
from ..io.paths import PathName, absolute
from ..io.staging import check_writable, scratch_folder
from ..io.tables import write_table
from ..methods.base import Method
from ..preparation.prepare import prepare
from .atlases import Atlas, Vote, Voter, as_file, stage_atlases
from .fusion import elect
from .inputs import study_settings
from .running.pools import DaskClient
from .running.workers import Execution, Failure, Workers

logger = logging.getLogger(__name__)

Voting = Literal["weighted", "majority"]


@dataclass(frozen=True, eq=False)
class Segmentation:
    """What `segment` returns: the label map, and the volume of each label.

    Example:
        >>> found = bw.segment("t1.nii.gz", [("atlas.nii.gz", "atlas_labels.nii.gz")])  # doctest: +SKIP
        >>> millilitres = {label: mm3 / 1000 for label, mm3 in found.volumes.items()}  # doctest: +SKIP
    """

    labels: ImageObject
    """The label map on the image's grid, as the kind of object that went in; SimpleITK's for a path."""
    volumes: dict[int, float]
    """The volume of each of the atlases' labels but 0, in mm³ (mm² for a slice)."""
    left_out: dict[str, str]
    """The names of the atlases that did not vote, each with the reason."""


def segment(
    image: ImageLike,
    atlases: Iterable[Sequence[ImageLike]],
    output: PathName | None = None,
    method: str | Method = "diffeo",
    *,
    voting: Voting = "weighted",
    jobs: int | None = None,
    threads: int | None = None,
    client: DaskClient | str | None = None,
    progress: bool | Progress | None = None,
) -> Segmentation:
    """Registers each atlas to the image, and lets them vote on each voxel's label.

    Args:
        image: The scan to label: a path, or a SimpleITK, itk or nibabel image.
        atlases: Pairs of an image and its map of whole-number labels, of the same kinds. The labels may lie on
            another grid than their image.
        output: An image file for the labels. Their volumes go beside it, in NAME_volumes.tsv. A cluster needs one, on
            a disk that its workers share.
        method: A name or settings, as for `register`.
        voting: "weighted" trusts an atlas where it looks like the image. "majority" trusts all alike.
        jobs: The number of local processes, as for `cohort`.
        threads: The threads of each job, as for `cohort`.
        client: A Dask client or a scheduler's address, as for `cohort`.
        progress: Whether or how to show progress, as for `cohort`.

    Returns:
        The labels on the image's grid, with the atlases' own numbers, and their volumes in mm³.

    Raises:
        InputError: If an input cannot be used, or no atlas can be registered.

    Warns:
        UserWarning: If an atlas was left out.

    Example:
        >>> atlases = [("a.nii.gz", "a_labels.nii.gz"), ("b.nii.gz", "b_labels.nii.gz")]
        >>> found = bw.segment("t1.nii.gz", atlases, "t1_labels.nii.gz")  # doctest: +SKIP
    """
    settings = study_settings(method)
    execution = Execution(jobs, threads, client, progress)
    require_among("voting", voting, get_args(Voting))
    output_path = None if output is None else Path(absolute(output))

    with _scratch_for(output_path, execution) as scratch:
        target = read_image(image, "the image")
        grid = target.volume.grid
        first, last = _index_bounds(prepare(target).image.grid, within=grid)
        staged, known = stage_atlases(atlases, grid.dimension, scratch)

        voter = Voter(as_file(image, scratch, "image"), grid.part(first, last - first + 1), settings, scratch)
        with execution.started(len(staged), math.prod(grid.size)) as workers:
            votes, left_out = _collect_votes(workers, voter, staged)
        if not votes:
            raise InputError(f"No atlas could be registered to {target.name}. {next(iter(left_out.values()))}")
        elected = _fuse(votes, voting, known)

    padding = np.column_stack([first, grid.size - last - 1])[::-1]
    labels = Volume(np.pad(elected, padding), grid)
    voxels = _count_voxels(elected, known)
    volumes = {label: count * grid.voxel_volume for label, count in voxels.items()}
    if output_path is not None:
        write_image(labels, output_path)
        rows = [(label, voxels[label], volumes[label]) for label in voxels]
        write_table(("label", "voxels", f"volume_mm{grid.dimension}"), rows, volumes_path(output_path))
    if left_out:
        warnings.warn(f"<Segmentation without {', '.join(left_out)}>, whose registration failed.", stacklevel=2)
    return Segmentation(as_image(labels, target.library), volumes, left_out)


def volumes_path(output: Path) -> Path:
    """Where the table of volumes goes, for that file of labels."""
    stem = Path(output.name.removesuffix(".gz")).stem
    return output.with_name(f"{stem}_volumes.tsv")


@contextmanager
def _scratch_for(output: Path | None, execution: Execution) -> Iterator[Path]:
    """A folder for the votes, which every worker can reach."""
    if output is not None:
        check_format(output)
        check_writable(output.parent)
        with scratch_folder(output) as scratch:
            yield scratch
    elif execution.client is None:
        with tempfile.TemporaryDirectory() as temporary:
            yield Path(temporary)
    else:
        raise InputError("A cluster's workers leave their votes beside the output. Give one, on a shared disk.")


def _index_bounds(part: Grid, within: Grid) -> tuple[Array, Array]:
    """The first and last index, along each axis of the whole grid, that the part covers."""
    corners = np.rint(within.indices(part.corners())).astype(int)
    return corners.min(axis=0), corners.max(axis=0)


def _collect_votes(workers: Workers, voter: Voter, atlases: Sequence[Atlas]) -> tuple[list[Vote], dict[str, str]]:
    """The votes, and the reason for each atlas that has none. Both are in the atlases' order, whichever ends first."""
    answers = {}
    for atlas, answer in workers.map("atlases", voter, atlases):
        if isinstance(answer, Failure):
            logger.info("%s: left out. %s", atlas.name, answer.message)
        else:
            logger.info("%s: registered", atlas.name)
        answers[atlas] = answer

    votes = []
    left_out = {}
    for atlas in atlases:
        answer = answers[atlas]
        if isinstance(answer, Failure):
            left_out[atlas.name] = answer.message
        else:
            votes.append(answer)
    return votes, left_out


def _fuse(votes: Sequence[Vote], voting: Voting, known: Array) -> Array:
    labels = [np.load(vote.labels, mmap_mode="r") for vote in votes]
    weights = [np.load(vote.weights, mmap_mode="r") for vote in votes] if voting == "weighted" else None
    return elect(labels, weights, known)


def _count_voxels(label_map: Array, known: Array) -> dict[int, int]:
    """For each known label but 0, also for one that won no voxel."""
    present, counts = np.unique(label_map, return_counts=True)
    count_of = dict(zip(present.tolist(), counts.tolist(), strict=True))
    return {label: count_of.get(label, 0) for label in known.tolist() if label != 0}
