"""One round of a template: the mean of the registered scans, moved to their mean shape."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from .._support.geometry import Array, Grid, Volume, homogeneous
from ..io.images import read_image
from ..methods.base import Method
from ..preparation.image import PreparedImage
from ..preparation.prepare import prepare
from ..transform.resampling import Sampling, displacements, resampled, warp_volume
from ..transform.transform import Transform, chained
from .cohort import register_or_refuse
from .running.folder import require_shared
from .subjects import Subject

# Shares are whole numbers, whose sums do not depend on the order in which they arrive.
_LEVELS = 4096  # to the mean intensity of a foreground
_STEPS = 64  # to a voxel

_TISSUE = 0.3  # of that mean intensity


def normalised(subject: PreparedImage) -> Volume:
    """With a mean of 1 in its foreground."""
    typical = np.abs(subject.image.at(subject.foreground.points(20_000))).mean()
    return Volume(subject.image.values / np.float32(typical), subject.image.grid)


def rigid_part(transform: Transform, points: Array) -> Array:
    """The rotation and shift that are nearest to the map at those points (Kabsch)."""
    mapped = transform(points)
    ours, theirs = points.mean(axis=0), mapped.mean(axis=0)
    left, _, right = np.linalg.svd((mapped - theirs).T @ (points - ours))
    return homogeneous(left @ right, theirs - left @ right @ ours)


def shape_change(transform: Transform, points: Array, grid: Grid) -> Volume:
    """The map's displacements, without the pose in which the head happened to lie."""
    return displacements(chained(transform, Transform([np.linalg.inv(rigid_part(transform, points))])), grid)


def _whole(values: Array) -> Array:
    return np.asarray(np.clip(np.rint(values), -32767, 32767), np.int16)


@dataclass(frozen=True)
class Contributor:
    """A worker's part: it registers a scan to the template so far, and leaves its share in a file."""

    template: str
    settings: Method
    scratch: Path

    def __call__(self, member: Subject) -> Path:
        require_shared(self.scratch)
        result = register_or_refuse(self.template, member.scan, self.settings)
        grid, subject = result._fixed_grid, prepare(read_image(member.scan, member.name))
        view = Volume(np.ones(subject.extent.shape, np.uint8), subject.extent)
        points = prepare(read_image(self.template, "the template")).foreground.points(5000)
        np.savez(
            path := self.scratch / f"{Path(member.folder).name}.npz",
            image=_whole(_LEVELS * warp_volume(normalised(subject), result.transform, grid).values),
            seen=warp_volume(view, result.transform, grid, labels=True).values,
            field=_whole(np.float32(_STEPS / grid.spacing[0]) * shape_change(result.transform, points, grid).values),
        )
        return path


class Average:
    """Running sums, so that memory does not grow with the number of scans."""

    def __init__(self, grid: Grid) -> None:
        self.count, self._grid = 0, grid
        self._sums: dict[str, Array] = {
            "image": np.zeros(grid.shape, np.int64),
            "seen": np.zeros(grid.shape, np.int32),
            "field": np.zeros((*grid.shape, grid.dimension), np.int64),
        }

    def take(self, share: Path) -> None:
        with np.load(share) as arrays:
            for name, total in self._sums.items():
                total += arrays[name]
        share.unlink()
        self.count += 1

    def image(self) -> Volume:
        """Where few scans reach, as down a neck, it fades out."""
        seen = np.maximum(self._sums["seen"], self.count / 2)
        return Volume((self._sums["image"] / (_LEVELS * seen)).astype(np.float32), self._grid)

    def field(self) -> Volume:
        """The scans' mean shape has at x + field(x) what the template has at x."""
        scale = np.float32(self._grid.spacing[0] / (_STEPS * self.count))
        return Volume(self._sums["field"].astype(np.float32) * scale, self._grid)


def mean_length(field: Volume, image: Volume) -> float:
    return float(np.linalg.norm(field.values[np.abs(image.values) > _TISSUE], axis=-1).mean())


def reshaped(image: Volume, field: Volume) -> Volume:
    """With each point moved along the field."""
    back = Transform([field]).inverted()
    (moved,) = resampled([image], back, image.grid, Sampling("cubic"))
    moved.values[warp_volume(image, back, image.grid).values == 0] = 0  # a spline rings in the background
    np.maximum(moved.values, image.values.min(), out=moved.values)
    return moved


def centring_step(image: Volume, field: Volume) -> Volume:
    """Registrations see about a quarter of a shift along the edges, so that part counts more."""
    grid, n = image.grid, image.grid.dimension

    def smooth(values: Array, voxels: float) -> Array:
        return Volume(values, grid).smoothed(grid, voxels * grid.spacing[0]).values

    slopes, tissue = np.gradient(image.values)[::-1], np.abs(image.values) > _TISSUE
    shift = np.moveaxis(field.values, -1, 0)
    strength = smooth(np.square(slopes).sum(axis=0), 1.5)
    strength += 0.1 * strength[tissue].mean()
    inside, step = smooth(np.abs(image.values) > _TISSUE / 3, 3), field.values.copy()
    for i in range(n):
        across = (
            sum(smooth(slopes[i] * slopes[j], 1.5) * shift[j] for j in range(n)) / strength
        )  # by the structure tensor
        step[..., i] += 2 * smooth((shift[i] - across) * inside, 1)
    return Volume(step, grid)
