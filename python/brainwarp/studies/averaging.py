"""One round of a template: the mean of the registered scans, moved to their mean shape."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..geometry import Array, Grid, Volume, homogeneous
from ..io.images import read_image
from ..methods.base import Method
from ..registration import register_quietly
from ..resampling import Sampling, displacements, pulled, resampled
from ..subject import Subject, prepare
from ..transform import Transform, chained
from .folder import require_shared
from .members import Member

# Shares are whole numbers, whose sums do not depend on the order in which they arrive.
_LEVELS = 4096  # to the mean intensity of a foreground
_STEPS = 64  # to a voxel


def normalised(subject: Subject) -> Volume:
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

    def __call__(self, member: Member) -> Path:
        require_shared(self.scratch)
        result = register_quietly(self.template, member.scan, self.settings)
        if result.verdict == "failed":
            raise InputError(f"Its registration failed. {' '.join(result.summary['verdict']['reasons'])}")
        grid, subject = result._fixed_grid, prepare(read_image(member.scan, member.name))
        view = Volume(np.ones(subject.extent.shape, np.uint8), subject.extent)
        points = prepare(read_image(self.template, "the template")).foreground.points(5000)
        np.savez(
            path := self.scratch / f"{Path(member.folder).name}.npz",
            image=_whole(_LEVELS * pulled(normalised(subject), result.transform, grid).values),
            seen=pulled(view, result.transform, grid, labels=True).values,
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

    def unbiased(self) -> tuple[Volume, float]:
        """The mean image with the mean warp removed, and that warp's mean length in mm over the tissue."""
        grid, sums = self._grid, self._sums
        # Where few scans reach, as down a neck, the mean fades out.
        image = (sums["image"] / (_LEVELS * np.maximum(sums["seen"], self.count / 2))).astype(np.float32)
        field = sums["field"].astype(np.float32) * np.float32(grid.spacing[0] / (_STEPS * self.count))
        # The scans' mean shape has at x + field(x) what the template has at x.
        back = Transform([Volume(field, grid)]).inverted()
        (moved,) = resampled([Volume(image, grid)], back, grid, Sampling("cubic"))
        moved.values[pulled(Volume(image, grid), back, grid).values == 0] = 0  # a spline rings in the background
        np.maximum(moved.values, image.min(), out=moved.values)
        return moved, float(np.linalg.norm(field[np.abs(image) > 0.3], axis=-1).mean())
