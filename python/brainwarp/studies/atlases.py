"""The atlases of a segmentation: their checks, and each one's registration and vote."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from .._support.errors import InputError
from .._support.geometry import Array, Grid, Volume
from ..io.images import ImageLike, is_image, open_image, read_image, write_image
from ..methods.base import Method
from ..preparation.prepare import prepare
from ..transform.resampling import Sampling, warp_volume, warp_volumes
from ..transform.transform import Transform
from .fusion import local_weights
from .inputs import worker_path
from .registrar import register_or_refuse
from .running.folder import require_shared

_LABEL_TYPES = (np.uint8, np.int16, np.int32)  # the smallest that holds all the labels is used


@dataclass(frozen=True)
class Atlas:
    """An image and its labels, as files that a worker can open."""

    number: int
    """Its place in the user's list, from 1."""
    name: str
    image: str
    labels: str


def stage_atlases(atlases: Iterable[Sequence[ImageLike]], dimension: int, scratch: Path) -> tuple[list[Atlas], Array]:
    """Checks the atlases, and saves those that are not files. Also gives all their labels, with 0, in rising order."""
    pairs = list(atlases) if isinstance(atlases, Iterable) and not is_image(atlases) else []
    if not pairs or not all(isinstance(pair, tuple | list) and len(pair) == 2 for pair in pairs):
        raise InputError("Give at least one atlas, each as a pair of its image and its labels.")

    names = []
    known = np.zeros(1, np.uint8)
    for number, (image, labels) in enumerate(pairs, 1):
        labels_role = f"the labels of atlas {number}"
        image_file = open_image(image, f"atlas {number}")
        labels_file = open_image(labels, labels_role)
        for file in (image_file, labels_file):
            if file.grid.dimension != dimension:
                raise InputError(f"{file.name}: is not {dimension}-D, as the image is. Give an atlas like the image.")
        _, atlas_labels = _read_labels(labels, labels_role)
        known = np.union1d(known, atlas_labels)
        names.append(image_file.name)

    staged = []
    for number, (name, (image, labels)) in enumerate(zip(names, pairs, strict=True), 1):
        image_path = as_file(image, scratch, f"{number}a")
        labels_path = as_file(labels, scratch, f"{number}b")
        staged.append(Atlas(number, name, image_path, labels_path))
    return staged, known


def as_file(image: ImageLike, scratch: Path, stem: str) -> str:
    """A path by which a worker can open the image. One that is in memory is saved in the scratch folder."""
    if isinstance(image, str | os.PathLike):
        return worker_path(image)
    path = scratch / f"{stem}.nii"
    write_image(read_image(image, stem).volume, path)
    return str(path)


def _read_labels(source: ImageLike, role: str) -> tuple[Volume, Array]:
    """The label map as whole numbers, and the labels in it with 0, in rising order."""
    loaded = read_image(source, role)
    labels = np.union1d(np.unique(loaded.volume.values), [0])
    fit_32_bits = (np.abs(labels) < 2**31).all()
    if len(labels) < 2 or not fit_32_bits or (labels != np.rint(labels)).any():
        raise InputError(
            f"{loaded.name}: is not a map of whole-number labels. Give each atlas as its image, then labels."
        )
    whole_labels = labels.astype(np.int64)
    label_type = next(kind for kind in _LABEL_TYPES if np.array_equal(whole_labels.astype(kind), labels))
    label_map = Volume(loaded.volume.values.astype(label_type), loaded.volume.grid)
    return label_map, labels.astype(label_type)


@dataclass(frozen=True)
class Vote:
    """The .npy files of an atlas's labels and their weights, on the grid of the vote."""

    labels: Path
    weights: Path


@dataclass(frozen=True)
class Voter:
    """A worker's part in a segmentation: it registers an atlas to the target, and leaves its vote on disk."""

    target: str
    grid: Grid
    """The part of the target's grid that is voted on."""
    settings: Method
    scratch: Path

    def __call__(self, atlas: Atlas) -> Vote:
        require_shared(self.scratch)
        target_to_atlas = register_or_refuse(self.target, atlas.image, self.settings).transform
        target = prepare(read_image(self.target, self.target))
        atlas_image = prepare(read_image(atlas.image, atlas.image)).image
        atlas_labels, _ = _read_labels(atlas.labels, atlas.labels)

        (labels,) = warp_volumes([atlas_labels], target_to_atlas, self.grid, Sampling("label"))
        identity = Transform([np.eye(self.grid.dimension + 1)])
        weights = local_weights(
            target=warp_volume(target.image, identity, self.grid),
            atlas=warp_volume(atlas_image, target_to_atlas, self.grid),
            radius_mm=target.radius_mm,
        )

        vote = Vote(self.scratch / f"{atlas.number}-labels.npy", self.scratch / f"{atlas.number}-weights.npy")
        np.save(vote.labels, labels.values)
        np.save(vote.weights, weights)
        return vote
