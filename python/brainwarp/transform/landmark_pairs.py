"""Corresponding points of two images: their pairing, and the checks that name the points at fault."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from .._support.errors import InputError
from .._support.geometry import Array, Grid
from ..io.points.document import Side
from .points import Points, PointsLike, as_points

_SAME_PLACE = 1e-6  # of the landmarks' extent; two that are closer make a spline's equations singular
_FLAT = 1e-4  # of their widest spread; a direction with less does not count as spanned
_FAR_OUTSIDE = 0.1  # of the image's longest side; a landmark may lie a little beyond a tight field of view


@dataclass(frozen=True, eq=False)
class LandmarkPairs:
    """Row k of `fixed` corresponds to row k of `moving`. Both are N × D, in LPS mm."""

    fixed: Array
    moving: Array
    names: tuple[str, ...]
    """For messages. Landmarks without names are numbered from 1."""

    def swapped(self) -> "LandmarkPairs":
        return LandmarkPairs(fixed=self.moving, moving=self.fixed, names=self.names)

    def require_spread(self) -> None:
        """Refuses landmarks that define no spline: two at one place, or all on a line or (in 3-D) in a plane."""
        for side, points in (("fixed", self.fixed), ("moving", self.moving)):
            _require_distinct(points, self.names, side)
            _require_full_rank(points, self.names, side)


def pair_landmarks(
    fixed: PointsLike | None, moving: PointsLike | None, fixed_grid: Grid, moving_grid: Grid | None
) -> LandmarkPairs:
    """By name if both sides have names and share any, and else by order. A file of pairs may stand for both sides."""
    sources = [source for source in (fixed, moving) if source is not None]
    fixed_points = as_points(sources[0], "fixed", fixed_grid, fixed_grid.dimension)
    moving_points = as_points(sources[-1], "moving", moving_grid, fixed_grid.dimension)
    if len(sources) == 1 and not fixed_points._has_two_sides:
        raise InputError("Only one side has landmarks. Give both fixed_landmarks and moving_landmarks.")

    _require_near_image(fixed_points, fixed_grid, "fixed")
    if moving_grid is not None:
        _require_near_image(moving_points, moving_grid, "moving")

    partners = _partner_rows(fixed_points, moving_points)
    return LandmarkPairs(fixed_points.coordinates, moving_points.coordinates[partners], _names_of(fixed_points))


def listed(names: Iterable[str], most: int = 8) -> str:
    """The first few names, and a count of the rest, for a message."""
    names = list(names)
    shown = ", ".join(names[:most])
    return f"{shown} and {len(names) - most} more" if len(names) > most else shown


def _names_of(points: Points) -> tuple[str, ...]:
    return points.names or tuple(str(number) for number in range(1, len(points) + 1))


def _has_unique_names(points: Points) -> bool:
    return points.names is not None and len(set(points.names) - {""}) == len(points)


def _partner_rows(fixed: Points, moving: Points) -> list[int]:
    """For each fixed landmark, the row of the moving one that corresponds. Every landmark must have a partner."""
    fixed_names = _names_of(fixed)
    moving_names = _names_of(moving)
    shared_names = set(fixed_names) & set(moving_names)
    by_name = _has_unique_names(fixed) and _has_unique_names(moving) and bool(shared_names)
    if by_name:
        unpaired = [name for name in (*fixed_names, *moving_names) if name not in shared_names]
    else:
        unpaired = [*fixed_names[len(moving) :], *moving_names[len(fixed) :]]
    if unpaired:
        raise InputError(
            f"There are {len(fixed)} fixed and {len(moving)} moving landmarks, and no partner for {listed(unpaired)}. "
            "Add or remove those."
        )
    if by_name:
        return [moving_names.index(name) for name in fixed_names]
    return list(range(len(fixed)))


def _far_outside(points: Array, grid: Grid) -> Array:
    """For each point, whether it lies well beyond the field of view along some axis."""
    voxels_from_centre = np.abs(grid.indices(points) - np.subtract(grid.size, 1) / 2)
    beyond_mm = (voxels_from_centre - np.divide(grid.size, 2)) * grid.spacing
    longest_side_mm = np.multiply(grid.size, grid.spacing).max()
    return np.asarray((beyond_mm > _FAR_OUTSIDE * longest_side_mm).any(axis=1))


def _require_near_image(points: Points, grid: Grid, side: Side) -> None:
    far = _far_outside(points.coordinates, grid)
    if not far.any():
        return
    ras_to_lps = [-1, -1, 1][: grid.dimension]
    if _far_outside(points.coordinates * ras_to_lps, grid).any():
        hint = "Check their units, and whether RAS and LPS are mixed up."
    else:
        hint = "They would lie inside it with x and y negated, so RAS and LPS are mixed up."
    far_names = np.array(_names_of(points))[far]
    raise InputError(f"The {side} landmarks {listed(far_names)} lie far outside the {side} image. {hint}")


def _require_distinct(points: Array, names: tuple[str, ...], side: str) -> None:
    from scipy.spatial import KDTree

    extent_mm = np.ptp(points, axis=0).max()
    twins = sorted(KDTree(points).query_pairs(_SAME_PLACE * extent_mm))
    if twins:
        twin_names = listed(f"{names[first]} and {names[second]}" for first, second in twins)
        raise InputError(f"The {side} landmarks {twin_names} are duplicates, at one place. Remove one of each.")


def _require_full_rank(points: Array, names: tuple[str, ...], side: str) -> None:
    dimension = points.shape[1]
    spreads = np.linalg.svd(points - points.mean(axis=0), compute_uv=False)
    rank = np.count_nonzero(spreads > _FLAT * spreads[0])
    if rank < dimension:
        shape = "collinear, on one line" if rank < 2 else "coplanar, in one plane"
        raise InputError(
            f"The {side} landmarks {listed(names)} are {shape}. Give at least {dimension + 1} that are not."
        )
