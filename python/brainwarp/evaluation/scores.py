"""The scores of a summary, taken at points spread over the fixed image's foreground."""

from typing import Any

import numpy as np

from .._support.geometry import Array
from ..preparation.image import PreparedImage
from ..transform.landmark_pairs import LandmarkPairs
from ..transform.maps import Maps
from ..transform.transform import jacobians

_POINTS = 10_000


def _correlation(fixed: Array, moving: Array) -> float | None:
    seen = np.isfinite(moving)
    if seen.sum() < 3 or min(fixed[seen].std(), moving[seen].std()) == 0:
        return None
    return float(np.corrcoef(fixed[seen], moving[seen])[0, 1])


def _lengths(gaps: Array) -> dict[str, float]:
    lengths = np.linalg.norm(gaps, axis=1)
    return {"mean": float(lengths.mean()), "max": float(lengths.max())}


def measure(fixed: PreparedImage, moving: PreparedImage, maps: Maps, marks: LandmarkPairs | None) -> dict[str, Any]:
    grid = fixed.image.grid
    points = grid.points(np.rint(grid.indices(fixed.sampling_region(fixed.foreground.grid, 0).points(_POINTS))))
    mapped = maps.forward(points)
    ours, before, after = fixed.image.at(points), moving.image.at(points, np.nan), moving.image.at(mapped, np.nan)
    determinants = jacobians(maps.forward, points, float(grid.spacing.min()))
    # Voxel centres of the moving image, as a user's resampling would meet them.
    theirs = moving.image.grid.points(np.rint(moving.image.grid.indices(mapped)))
    landmarks = {} if marks is None else {"landmark_error_mm": _lengths(maps.forward(marks.fixed) - marks.moving)}
    return {
        **landmarks,
        "scores": {
            "correlation_before": _correlation(ours, before),
            "correlation_after": _correlation(ours, after),
            "overlap": float(np.isfinite(after).mean()),
        },
        "jacobian": {
            "min": float(determinants.min()),
            "max": float(determinants.max()),
            "sd_log": float(np.log(np.clip(determinants, 1e-3, None)).std()),
            "folded_percent": float(100 * np.mean(determinants <= 0)),
            "lower_bound": maps.jacobian_bound,
        },
        "inverse_error_mm": {
            "from_fixed": _lengths(maps.inverse(mapped) - points),
            "from_moving": _lengths(maps.forward(maps.inverse(theirs)) - theirs),
        },
    }
