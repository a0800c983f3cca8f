"""`segment`: labels from one atlas or many."""

import math
import os
import tempfile
import warnings
from collections.abc import Iterable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np

from .._support.checks import require_among
from .._support.errors import InputError
from .._support.geometry import Array, Grid, Volume
from .._support.monitor import Progress
from ..io.images import TEMPLATE, as_image, check_format, is_image, open_image, read_image, write_image
from ..io.paths import PathName, absolute
from ..io.staging import check_writable, scratch_folder
from ..io.tables import write_table
from ..methods.base import Method
from ..preparation.prepare import prepare
from ..transform.resampling import Sampling, resampled, warp_volume
from ..transform.transform import Transform
from . import fusion
from .cohort import register_or_refuse, study_settings
from .running.folder import require_shared
from .running.workers import Execution, Failure


@dataclass(frozen=True, eq=False)
class Segmentation:
    """What `segment` returns."""

    labels: Any
    """On the image's grid, as the kind of object that went in; SimpleITK's for a path."""
    volumes: dict[int, float]
    """Of each of the atlases' labels but 0, in mm³ (mm² for a slice)."""
    left_out: dict[str, str]
    """The atlases that did not vote, and why."""


@dataclass(frozen=True)
class Atlas:
    number: int
    name: str
    image: str
    labels: str


def _whole_labels(source: Any, role: str) -> tuple[Volume, Array]:
    """The map, and the labels in it with 0."""
    scan = read_image(source, role)
    known = np.union1d(np.unique(scan.volume.values), [0])
    if len(known) < 2 or not (np.abs(known) < 2**31).all() or (known != np.rint(known)).any():
        raise InputError(
            f"{scan.name}: is not a map of whole-number labels. Give each atlas as its image, then labels."
        )
    kind = next(t for t in (np.uint8, np.int16, np.int32) if np.array_equal(known.astype(np.int64).astype(t), known))
    return Volume(scan.volume.values.astype(kind), scan.volume.grid), known.astype(kind)


@dataclass(frozen=True)
class Voter:
    """A worker's part: it registers an atlas, and leaves its labels and their weights on the grid in two files."""

    target: str
    grid: Grid
    settings: Method
    scratch: Path

    def __call__(self, atlas: Atlas) -> tuple[Path, Path]:
        require_shared(self.scratch)
        result = register_or_refuse(self.target, atlas.image, self.settings)
        target, theirs = (prepare(read_image(path, path)) for path in (self.target, atlas.image))
        (labels,) = resampled([_whole_labels(atlas.labels, "")[0]], result.transform, self.grid, Sampling("label"))
        ours = warp_volume(target.image, Transform([np.eye(self.grid.dimension + 1)]), self.grid)
        weights = fusion.trust(ours, warp_volume(theirs.image, result.transform, self.grid), target.radius_mm)
        paths = self.scratch / f"{atlas.number}-labels.npy", self.scratch / f"{atlas.number}-weights.npy"
        np.save(paths[0], labels.values)
        np.save(paths[1], weights)
        return paths


def _as_file(image: Any, scratch: Path, name: str) -> str:
    if isinstance(image, str | os.PathLike):
        return TEMPLATE if image == TEMPLATE else absolute(image)
    write_image(read_image(image, name).volume, path := scratch / f"{name}.nii")
    return str(path)


def _checked(atlases: Iterable[Sequence[Any]], dimension: int) -> tuple[list[Sequence[Any]], Array]:
    """The atlases, and all their labels."""
    pairs = list(atlases) if isinstance(atlases, Iterable) and not is_image(atlases) else []
    if not pairs or not all(isinstance(pair, tuple | list) and len(pair) == 2 for pair in pairs):
        raise InputError("Give at least one atlas, each as a pair of its image and its labels.")
    known = np.zeros(1, np.uint8)
    for number, (image, labels) in enumerate(pairs, 1):
        for source in (open_image(image, f"atlas {number}"), open_image(labels, f"the labels of atlas {number}")):
            if source.grid.dimension != dimension:
                raise InputError(f"{source.name}: is not {dimension}-D, as the image is. Give an atlas like the image.")
        known = np.union1d(known, _whole_labels(labels, f"the labels of atlas {number}")[1])
    return pairs, known


def _scratch(output: Path | None, execution: Execution) -> AbstractContextManager[Any]:
    if output is None:
        if execution.client is not None:
            raise InputError("A cluster's workers leave their votes beside the output. Give one, on a shared disk.")
        return tempfile.TemporaryDirectory()
    check_format(output)
    check_writable(output.parent)
    return scratch_folder(output)


def volumes_path(output: Path) -> Path:
    return output.with_name(f"{Path(output.name.removesuffix('.gz')).stem}_volumes.tsv")


def segment(
    image: Any,
    atlases: Iterable[Sequence[Any]],
    output: PathName | None = None,
    method: str | Method = "diffeo",
    *,
    voting: Literal["weighted", "majority"] = "weighted",
    jobs: int | None = None,
    threads: int | None = None,
    client: Any = None,
    progress: bool | Progress | None = None,
) -> Segmentation:
    """Registers each atlas to the image, and lets them vote on each voxel's label.

    Args:
        image: A path, or a SimpleITK, itk or nibabel image.
        atlases: Pairs of an image and its labels, of the same kinds.
        output: An image file for the labels. Their volumes go beside it, in NAME_volumes.tsv.
        voting: "weighted" trusts an atlas where it looks like the image. "majority" trusts all alike.

    The other arguments are those of `cohort`.

    Raises:
        InputError: If an input cannot be used, or no atlas can be registered.

    Warns:
        UserWarning: If an atlas was left out.
    """
    settings, execution = study_settings(method), Execution(jobs, threads, client, progress)
    require_among("voting", voting, ("weighted", "majority"))
    path = None if output is None else Path(absolute(output))
    with _scratch(path, execution) as place:
        scan, scratch = read_image(image, "the image"), Path(place)
        whole, subject = scan.volume.grid, prepare(scan)
        pairs, known = _checked(atlases, whole.dimension)
        files = [
            Atlas(k, open_image(a, f"atlas {k}").name, _as_file(a, scratch, f"{k}a"), _as_file(b, scratch, f"{k}b"))
            for k, (a, b) in enumerate(pairs, 1)
        ]
        corners = np.rint(whole.indices(subject.image.grid.corners())).astype(int)
        first, last = corners.min(axis=0), corners.max(axis=0)
        voter = Voter(_as_file(image, scratch, "image"), whole.part(first, last - first + 1), settings, scratch)
        with execution.started(len(files), math.prod(whole.size)) as workers:
            answers = sorted(workers.map("atlases", voter, files), key=lambda answer: answer[0].number)

        left_out = {atlas.name: vote.message for atlas, vote in answers if isinstance(vote, Failure)}
        votes = [[np.load(file, "r") for file in vote] for _, vote in answers if not isinstance(vote, Failure)]
        if not votes:
            raise InputError(f"No atlas could be registered to {scan.name}. {next(iter(left_out.values()))}")
        ballots, weights = zip(*votes, strict=True)
        elected = fusion.elect(ballots, weights if voting == "weighted" else None, known)

    labels = Volume(np.pad(elected, np.column_stack([first, whole.size - last - 1])[::-1]), whole)
    counts = dict(zip(*np.unique(elected, return_counts=True), strict=True))
    rows = [(int(k), int(counts.get(k, 0)), counts.get(k, 0) * whole.voxel_volume) for k in known if k != 0]
    if path is not None:
        write_image(labels, path)
        write_table(("label", "voxels", f"volume_mm{whole.dimension}"), rows, volumes_path(path))
    if left_out:
        warnings.warn(f"<Segmentation without {', '.join(left_out)}>, whose registration failed.", stacklevel=2)
    return Segmentation(as_image(labels, scan.library), {label: float(size) for label, _, size in rows}, left_out)
