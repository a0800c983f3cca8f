"""One round of a template: the mean of the registered scans, moved to their mean shape.

A template's grid is upright and has one spacing along all its axes. Displacement fields are in LPS mm.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from .._support.geometry import Array, Grid, Volume, homogeneous
from ..io.images import read_image
from ..methods.base import Method
from ..preparation.image import PreparedImage
from ..preparation.prepare import prepare
from ..transform.resampling import Sampling, displacements, warp_volume, warp_volumes
from ..transform.transform import Transform, chained
from .registrar import register_or_refuse
from .running.folder import require_shared
from .subjects import Subject

# Contributions are 16-bit whole numbers, whose sums do not depend on the order in which they arrive.
_INTENSITY_LEVELS = 4096  # to the mean of a foreground, which leaves room for 8 times that mean
_STEPS_PER_VOXEL = 64  # which leaves room for a displacement of 512 voxels

_INTENSITY_SAMPLES = 20_000  # foreground points for a scan's mean intensity
_POSE_SAMPLES = 5000  # foreground points for the rigid part of a map

_TISSUE_LEVEL = 0.3  # of the foreground's mean intensity; what is darker counts as background or fluid

# The centring field. The widths are Gaussian sigmas; wider ones give a smoother, less local correction.
_ALONG_EDGE_BOOST = 2  # the part of the mean warp that runs along edges is added this many more times
_FLAT_FLOOR = 0.1  # of the mean edge strength in tissue; a place with much less has no edge to speak of
_TENSOR_SIGMA_VOXELS = 1.5
_OUTLINE_SIGMA_VOXELS = 3
_BOOST_SIGMA_VOXELS = 1


def normalised(scan: PreparedImage) -> Volume:
    """The image, scaled to a mean of 1 in its foreground."""
    samples = scan.image.at(scan.foreground.points(_INTENSITY_SAMPLES))
    mean_intensity = np.abs(samples).mean()
    return Volume(scan.image.values / np.float32(mean_intensity), scan.image.grid)


def _rigid_part(transform: Transform, points: Array) -> Array:
    """The rotation and shift that are nearest to the map at those points, by Kabsch's algorithm."""
    mapped = transform(points)
    centre = points.mean(axis=0)
    mapped_centre = mapped.mean(axis=0)
    covariance = (mapped - mapped_centre).T @ (points - centre)
    left, _, right = np.linalg.svd(covariance)
    rotation = left @ right
    return homogeneous(rotation, mapped_centre - rotation @ centre)


def _shape_change(transform: Transform, points: Array, grid: Grid) -> Volume:
    """The map's displacements, without the pose in which the head happened to lie."""
    undo_pose = Transform([np.linalg.inv(_rigid_part(transform, points))])
    return displacements(chained(transform, undo_pose), grid)


def _quantised(values: Array) -> Array:
    largest = np.iinfo(np.int16).max
    return np.asarray(np.clip(np.rint(values), -largest, largest), np.int16)


@dataclass(frozen=True)
class Contributor:
    """A worker's part in a round: it registers a scan to the template so far, and leaves a file for `Average`."""

    template: str
    settings: Method
    scratch: Path

    def __call__(self, subject: Subject) -> Path:
        require_shared(self.scratch)
        result = register_or_refuse(self.template, subject.scan, self.settings)
        transform = result.transform
        grid = result._fixed_grid

        scan = prepare(read_image(subject.scan, subject.name))
        field_of_view = Volume(np.ones(scan.extent.shape, np.uint8), scan.extent)
        template_points = prepare(read_image(self.template, "the template")).foreground.points(_POSE_SAMPLES)
        steps_per_mm = np.float32(_STEPS_PER_VOXEL / grid.spacing[0])

        path = self.scratch / f"{Path(subject.folder).name}.npz"
        np.savez(
            path,
            image=_quantised(_INTENSITY_LEVELS * warp_volume(normalised(scan), transform, grid).values),
            seen=warp_volume(field_of_view, transform, grid, labels=True).values,
            field=_quantised(steps_per_mm * _shape_change(transform, template_points, grid).values),
        )
        return path


class Average:
    """Running sums of the scans' contributions, so that memory does not grow with their number."""

    def __init__(self, grid: Grid) -> None:
        self.count = 0
        self._grid = grid
        self._image_sum = np.zeros(grid.shape, np.int64)
        self._times_seen = np.zeros(grid.shape, np.int32)
        self._field_sum = np.zeros((*grid.shape, grid.dimension), np.int64)

    def take(self, contribution: Path) -> None:
        """Adds a `Contributor`'s file, and deletes it."""
        with np.load(contribution) as arrays:
            self._image_sum += arrays["image"]
            self._times_seen += arrays["seen"]
            self._field_sum += arrays["field"]
        contribution.unlink()
        self.count += 1

    def image(self) -> Volume:
        """The mean of the scans that reach each voxel. Where fewer than half do, as down a neck, it fades out."""
        divisor = np.maximum(self._times_seen, self.count / 2)
        mean = self._image_sum / (_INTENSITY_LEVELS * divisor)
        return Volume(mean.astype(np.float32), self._grid)

    def field(self) -> Volume:
        """The mean warp: the scans' mean shape has at x + field(x) what the template has at x."""
        sum_to_mean_mm = np.float32(self._grid.spacing[0] / (_STEPS_PER_VOXEL * self.count))
        return Volume(self._field_sum.astype(np.float32) * sum_to_mean_mm, self._grid)


def mean_length_mm(field: Volume, image: Volume) -> float:
    """The mean length of the displacements in the image's tissue."""
    tissue = np.abs(image.values) > _TISSUE_LEVEL
    return float(np.linalg.norm(field.values[tissue], axis=-1).mean())


def reshaped(image: Volume, field: Volume) -> Volume:
    """The image with each point moved along the field."""
    backwards = Transform([field]).inverted()
    (moved,) = warp_volumes([image], backwards, image.grid, Sampling("cubic"))

    # A cubic spline keeps the image sharp, but rings in the background and undershoots beside edges.
    background = warp_volume(image, backwards, image.grid).values == 0
    moved.values[background] = 0
    np.maximum(moved.values, image.values.min(), out=moved.values)
    return moved


def centring_field(image: Volume, mean_warp: Volume) -> Volume:
    """The mean warp, with more weight on its part along the image's edges.

    Registrations see only about a quarter of a shift along an edge. With the structure tensor T, which is the local
    mean of the gradient's outer product, the part of a shift u that crosses the edges is T u / trace(T).
    """
    grid = image.grid
    axes = range(grid.dimension)

    def smoothed(values: Array, sigma_voxels: float) -> Array:
        return Volume(values, grid).smoothed(grid, sigma_voxels * grid.spacing[0]).values

    gradient = np.gradient(image.values)[::-1]  # x first, as the field's components are
    tissue = np.abs(image.values) > _TISSUE_LEVEL
    trace = smoothed(np.square(gradient).sum(axis=0), _TENSOR_SIGMA_VOXELS)
    trace += _FLAT_FLOOR * trace[tissue].mean()
    inside_head = smoothed(np.abs(image.values) > _TISSUE_LEVEL / 3, _OUTLINE_SIGMA_VOXELS)

    shift = np.moveaxis(mean_warp.values, -1, 0)
    boosted = mean_warp.values.copy()
    for i in axes:
        tensor_row = (smoothed(gradient[i] * gradient[j], _TENSOR_SIGMA_VOXELS) for j in axes)
        across_edges = sum(entry * component for entry, component in zip(tensor_row, shift, strict=True)) / trace
        along_edges = shift[i] - across_edges
        boosted[..., i] += _ALONG_EDGE_BOOST * smoothed(along_edges * inside_head, _BOOST_SIGMA_VOXELS)
    return Volume(boosted, grid)
