"""How good a registration is, by Johnson and Christensen's measures and by labels."""

import csv
import io
import json
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._support.errors import InputError
from .._support.geometry import Array, Grid, Volume
from ..io import itk_images
from ..transform.landmark_pairs import pair_landmarks
from ..transform.resampling import jacobian_map, warp_volume
from ..transform.transform import Transform, map_points
from .label_overlap import compare_labels

_MOST_POINTS = 500_000


@dataclass(frozen=True, eq=False)
class Evaluation:
    measures: dict[str, float]
    """Those that the given images and points allow."""
    labels: list[dict[str, float]]
    """Dice and surface distances, for each label that both maps have."""
    jacobian: Any
    """The determinant on the fixed grid, as a SimpleITK image."""

    def to_json(self) -> str:
        return json.dumps({"measures": self.measures, "labels": self.labels}, indent=1)

    def to_csv(self) -> str:
        """One value a row: measure, label, value."""
        out = io.StringIO()
        rows: list[tuple[object, ...]] = [(name, "", value) for name, value in self.measures.items()]
        rows += [(name, row["label"], row[name]) for row in self.labels for name in list(row)[1:]]
        csv.writer(out, lineterminator="\n").writerows([("measure", "label", "value"), *rows])
        return out.getvalue().rstrip("\n")

    def __str__(self) -> str:
        lines = [f"{name:<34}{value:.5g}" for name, value in self.measures.items()]
        if self.labels:
            lines += ["", "".join(f"{name:>22}" for name in self.labels[0])]
            lines += [
                "".join(f"{value:>22{'d' if isinstance(value, int) else '.4g'}}" for value in row.values())
                for row in self.labels
            ]
        return "\n".join(lines)


def _lengths(name: str, gaps: Array) -> dict[str, float]:
    lengths = np.linalg.norm(gaps, axis=1)
    return {f"{name}_mean_mm": float(lengths.mean()), f"{name}_max_mm": float(lengths.max())}


def _region(grid: Grid, *marks: Volume | None) -> Volume:
    """Where the first of the marks that is given is not zero, or else the whole grid."""
    given = next((volume for volume in marks if volume is not None), None)
    if given is None:
        return Volume(np.ones(grid.shape, bool), grid)
    inside = Volume((np.nan_to_num(given.values) != 0).view(np.uint8), given.grid)
    if not inside.grid.matches(grid):
        inside = warp_volume(inside, Transform([np.eye(grid.dimension + 1)]), grid, labels=True)
    if not inside.values.any():
        raise InputError("The mask or labels are empty on the image's grid. Give ones that mark where to measure.")
    return Volume(inside.values.view(np.bool_), grid)


def _intensity_difference(fixed: Volume, warped: Volume, region: Volume) -> float:
    """Each image is scaled to [0, 1] by its 1st and 99th percentiles there."""
    both = np.nan_to_num(np.array([fixed.values[region.values], warped.values[region.values]], np.float32))
    low, high = np.quantile(both, [0.01, 0.99], axis=1, keepdims=True)
    low = np.minimum(low, 0)
    scaled = np.clip((both - low) / np.maximum(high - low, 1e-30), 0, 1)
    return float(np.abs(scaled[0] - scaled[1]).mean())


def _consistency(forward: Transform, reverse: Transform, ours: Volume, theirs: Volume | None) -> dict[str, float]:
    points = ours.points(_MOST_POINTS)
    mapped = forward(points)
    others = mapped if theirs is None else theirs.points(_MOST_POINTS)
    return {
        **_lengths("inverse_error", mapped - map_points(reverse, points, backwards=True)),
        **_lengths("reverse_inverse_error", reverse(others) - map_points(forward, others, backwards=True)),
        **_lengths("round_trip_error", reverse(mapped) - points),
    }


def measure_transform(
    forward: Transform,
    reverse: Transform | None,
    grid: Grid,
    other: Grid | None,
    given: dict[str, Volume],
    fixed_landmarks: Any,
    moving_landmarks: Any,
) -> Evaluation:
    shown = {role: volume for role, volume in given.items() if volume.values.any() or role == "mask"}
    region = _region(grid, shown.get("mask"), shown.get("fixed_labels"), shown.get("fixed"))

    measures: dict[str, float] = {}
    if fixed_landmarks is not None or moving_landmarks is not None:
        marks = pair_landmarks(fixed_landmarks, moving_landmarks, grid, other)
        measures |= _lengths("landmark_error", forward(marks.fixed) - marks.moving)
        if reverse is not None:
            measures |= _lengths("reverse_landmark_error", reverse(marks.moving) - marks.fixed)
    if "fixed" in given and "moving" in given:
        measures["intensity_difference"] = _intensity_difference(
            given["fixed"], warp_volume(given["moving"], forward, grid), region
        )
    jacobian = jacobian_map(forward, grid)
    ours = jacobian.values[region.values]
    measures |= {
        "jacobian_min": float(ours.min()),
        "jacobian_max": float(ours.max()),
        "jacobian_sd_log": float(np.log(np.clip(ours, 1e-3, None)).std(dtype=float)),
        "folded_percent": float(100 * np.mean(ours <= 0)),
    }
    if reverse is not None:
        measures |= _reverse_measures(forward, reverse, region, other or grid, ours)
    labels = []
    if "fixed_labels" in given:
        truth = given["fixed_labels"]
        labels = compare_labels(
            truth, warp_volume(given["moving_labels"], forward, truth.grid, labels=True), given["moving_labels"]
        )
        for name in ("dice", "surface_distance_mm"):
            measures[f"mean_{name}"] = float(np.mean([row[name] for row in labels if name in row] or [0]))
    return Evaluation(measures, labels, itk_images.to_sitk(jacobian))


def _reverse_measures(
    forward: Transform, reverse: Transform, region: Volume, grid: Grid, ours: Array
) -> dict[str, float]:
    """They are taken where the reverse map carries the region to, or everywhere if the region is everything."""
    there = Volume(np.ones(grid.shape, np.uint8), grid)
    if not region.values.all():
        carried = warp_volume(Volume(region.values.view(np.uint8), region.grid), reverse, grid, labels=True)
        there = carried if carried.values.any() else there
    theirs = jacobian_map(reverse, grid).values[there.values > 0]
    return {
        **_consistency(forward, reverse, region, there),
        "reverse_jacobian_min": float(theirs.min()),
        "reverse_jacobian_max": float(theirs.max()),
        "jacobian_error": float(abs(ours.min() - 1 / theirs.max()) + abs(theirs.min() - 1 / ours.max())) / 2,
    }
