"""How good a registration is, by landmarks, intensities, Jacobians, inverse consistency and labels.

All but the overlap of labels follow Johnson and Christensen (2002), "Consistent landmark and intensity-based image
registration". Their section 3.1 defines the inverse consistency error and the Jacobian error, and their table 3 lists
the rest. They call the forward map h and the reverse map g.
"""

import csv
import io
import json
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import SimpleITK as sitk

from .._support.errors import InputError
from .._support.geometry import Array, Grid, Volume
from ..io import itk_images
from ..transform.landmark_pairs import LandmarkPairs, pair_landmarks
from ..transform.points import PointsLike
from ..transform.resampling import jacobian_map, warp_volume
from ..transform.transform import Transform, map_points
from .label_overlap import compare_labels
from .scores import SMALLEST_LOGGED_JACOBIAN, distances_between

_MOST_POINTS = 500_000  # at which a map is inverted; bounds the time
_INTENSITY_QUANTILES = (0.01, 0.99)  # a few extreme voxels must not set the scale
_NAME_WIDTH = 34  # characters, in the printed table
_COLUMN_WIDTH = 22


@dataclass(frozen=True, eq=False)
class Evaluation:
    """What `evaluate` returns. Printing it gives a table.

    Example:
        >>> import SimpleITK as sitk
        >>> zoom = sitk.ScaleTransform(2, (2, 1))
        >>> found = bw.evaluate(zoom, fixed=sitk.Image(16, 16, sitk.sitkFloat32))
        >>> print(found.to_csv())
        measure,label,value
        jacobian_min,,2.0
        jacobian_max,,2.0
        jacobian_sd_log,,0.0
        folded_percent,,0.0
    """

    measures: dict[str, float]
    """Those that the given images and points allow, by name. A name that ends in `_mm` is a distance, and one that
    starts with `reverse_` is of the map from moving to fixed points."""
    labels: list[dict[str, float]]
    """For each label that both maps have: its number as `label`, its `dice` from 0 to 1, and its mean
    `surface_distance_mm` and `hausdorff95_mm`. A label that the warp loses has no distances."""
    jacobian: sitk.Image
    """The Jacobian determinant on the fixed grid. It is over 1 where the moving image's anatomy is the larger."""

    def to_json(self) -> str:
        """Returns the text of a JSON object, with the keys "measures" and "labels"."""
        return json.dumps({"measures": self.measures, "labels": self.labels}, indent=1)

    def to_csv(self) -> str:
        """Returns a table with one value a row, and the columns measure, label and value."""
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow(("measure", "label", "value"))
        writer.writerows((name, "", value) for name, value in self.measures.items())
        for row in self.labels:
            writer.writerows((name, row["label"], value) for name, value in row.items() if name != "label")
        return text.getvalue().rstrip("\n")

    def __str__(self) -> str:
        lines = [f"{name:<{_NAME_WIDTH}}{value:.5g}" for name, value in self.measures.items()]
        if self.labels:
            lines.append("")
            lines.append("".join(name.rjust(_COLUMN_WIDTH) for name in self.labels[0]))
        for row in self.labels:
            cells = (f"{value:d}" if isinstance(value, int) else f"{value:.4g}" for value in row.values())
            lines.append("".join(cell.rjust(_COLUMN_WIDTH) for cell in cells))
        return "\n".join(lines)


class GivenImages(NamedTuple):
    """The images that `evaluate` was given, by the names of its arguments. Each may be on a grid of its own."""

    fixed: Volume | None = None
    moving: Volume | None = None
    fixed_labels: Volume | None = None
    moving_labels: Volume | None = None
    mask: Volume | None = None


def measure_transform(
    forward: Transform,
    reverse: Transform | None,
    *,
    fixed_grid: Grid,
    moving_grid: Grid | None,
    images: GivenImages,
    fixed_landmarks: PointsLike | None,
    moving_landmarks: PointsLike | None,
) -> Evaluation:
    """Takes every measure that the arguments allow."""
    region = _region_to_measure(images, fixed_grid)
    measures: dict[str, float] = {}

    if fixed_landmarks is not None or moving_landmarks is not None:
        landmarks = pair_landmarks(fixed_landmarks, moving_landmarks, fixed_grid, moving_grid)
        measures |= _landmark_errors(forward, reverse, landmarks)

    if images.fixed is not None and images.moving is not None:
        warped = warp_volume(images.moving, forward, fixed_grid)
        measures["intensity_difference"] = _intensity_difference(images.fixed, warped, region)

    jacobian = jacobian_map(forward, fixed_grid)
    determinants = jacobian.values[region.values]
    measures |= _jacobian_statistics(determinants)

    if reverse is not None:
        moving_region = _carried_region(region, reverse, moving_grid or fixed_grid)
        reverse_determinants = jacobian_map(reverse, moving_region.grid).values[moving_region.values]
        measures |= _inverse_consistency(forward, reverse, region, moving_region)
        measures |= _jacobian_consistency(determinants, reverse_determinants)

    labels = []
    if images.fixed_labels is not None and images.moving_labels is not None:
        warped_labels = warp_volume(images.moving_labels, forward, images.fixed_labels.grid, labels=True)
        labels = compare_labels(images.fixed_labels, warped_labels, images.moving_labels)
        measures |= _means_over_labels(labels)

    return Evaluation(measures, labels, itk_images.to_sitk(jacobian))


def _everywhere(grid: Grid) -> Volume:
    return Volume(np.ones(grid.shape, bool), grid)


def _region_to_measure(images: GivenImages, grid: Grid) -> Volume:
    """The mask; or else where the fixed labels, or else the fixed image, are not zero; or else the whole grid."""
    if images.mask is not None:
        return _non_zero_on(images.mask, grid)
    for volume in (images.fixed_labels, images.fixed):
        if volume is not None and volume.values.any():
            return _non_zero_on(volume, grid)
    return _everywhere(grid)


def _non_zero_on(volume: Volume, grid: Grid) -> Volume:
    region = Volume(np.nan_to_num(volume.values) != 0, volume.grid)
    if not region.grid.matches(grid):
        identity = Transform([np.eye(grid.dimension + 1)])
        region = warp_volume(region, identity, grid, labels=True)
    if not region.values.any():
        raise InputError("The mask or labels are empty on the image's grid. Give ones that mark where to measure.")
    return Volume(region.values, grid)


def _carried_region(region: Volume, reverse: Transform, moving_grid: Grid) -> Volume:
    """The region in the moving space. It is all of that space if it was all of the fixed one, or lands outside."""
    if region.values.all():
        return _everywhere(moving_grid)
    carried = warp_volume(region, reverse, moving_grid, labels=True)
    return carried if carried.values.any() else _everywhere(moving_grid)


def _distance_measures(name: str, points: Array, partners: Array) -> dict[str, float]:
    distances = distances_between(points, partners)
    return {f"{name}_mean_mm": distances["mean"], f"{name}_max_mm": distances["max"]}


def _landmark_errors(forward: Transform, reverse: Transform | None, landmarks: LandmarkPairs) -> dict[str, float]:
    """The paper's average and maximum fiducial error."""
    errors = _distance_measures("landmark_error", forward(landmarks.fixed), landmarks.moving)
    if reverse is not None:
        errors |= _distance_measures("reverse_landmark_error", reverse(landmarks.moving), landmarks.fixed)
    return errors


def _intensity_difference(fixed: Volume, warped: Volume, region: Volume) -> float:
    """The paper's masked average intensity difference, with each image scaled to [0, 1] within the region."""
    values = np.nan_to_num(np.array([fixed.values[region.values], warped.values[region.values]], np.float32))
    low, high = np.quantile(values, list(_INTENSITY_QUANTILES), axis=1, keepdims=True)
    low = np.minimum(low, 0)  # zero stays zero, unless the image has negative values
    span = np.maximum(high - low, 1e-30)  # a blank image has none
    fixed_scaled, warped_scaled = np.clip((values - low) / span, 0, 1)
    return float(np.abs(fixed_scaled - warped_scaled).mean())


def _jacobian_statistics(determinants: Array) -> dict[str, float]:
    logarithms = np.log(np.maximum(determinants, SMALLEST_LOGGED_JACOBIAN))
    return {
        "jacobian_min": float(determinants.min()),
        "jacobian_max": float(determinants.max()),
        "jacobian_sd_log": float(logarithms.std(dtype=float)),
        "folded_percent": float(100 * np.mean(determinants <= 0)),
    }


def _inverse_consistency(
    forward: Transform, reverse: Transform, fixed_region: Volume, moving_region: Volume
) -> dict[str, float]:
    """The paper's ‖h − g⁻¹‖ and ‖g − h⁻¹‖, and the round trip's ‖g(h(x)) − x‖."""
    fixed_points = fixed_region.points(_MOST_POINTS)
    by_forward = forward(fixed_points)
    by_inverted_reverse = map_points(reverse, fixed_points, backwards=True)

    moving_points = moving_region.points(_MOST_POINTS)
    by_reverse = reverse(moving_points)
    by_inverted_forward = map_points(forward, moving_points, backwards=True)
    return {
        **_distance_measures("inverse_error", by_forward, by_inverted_reverse),
        **_distance_measures("reverse_inverse_error", by_reverse, by_inverted_forward),
        **_distance_measures("round_trip_error", reverse(by_forward), fixed_points),
    }


def _jacobian_consistency(forward_determinants: Array, reverse_determinants: Array) -> dict[str, float]:
    """The paper's Jacobian error. For true inverses, each map's least determinant is 1 over the other's greatest."""
    forward_error = abs(forward_determinants.min() - 1 / reverse_determinants.max())
    reverse_error = abs(reverse_determinants.min() - 1 / forward_determinants.max())
    return {
        "reverse_jacobian_min": float(reverse_determinants.min()),
        "reverse_jacobian_max": float(reverse_determinants.max()),
        "jacobian_error": float(forward_error + reverse_error) / 2,
    }


def _means_over_labels(rows: list[dict[str, float]]) -> dict[str, float]:
    means = {}
    for name in ("dice", "surface_distance_mm"):
        values = [row[name] for row in rows if name in row]
        means[f"mean_{name}"] = float(np.mean(values)) if values else 0.0
    return means
