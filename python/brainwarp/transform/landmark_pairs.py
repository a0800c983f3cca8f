"""Corresponding points of two images: their pairing, and the checks that name the points at fault."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._support.errors import InputError
from .._support.geometry import Array, Grid
from .points import Points, as_points


def listed(names: Iterable[str], most: int = 8) -> str:
    names = list(names)
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")


@dataclass(frozen=True, eq=False)
class LandmarkPairs:
    fixed: Array
    moving: Array
    names: tuple[str, ...]

    def swapped(self) -> "LandmarkPairs":
        return LandmarkPairs(self.moving, self.fixed, self.names)

    def require_spread(self) -> None:
        """As a spline needs."""
        from scipy.spatial import KDTree

        for side, points in (("fixed", self.fixed), ("moving", self.moving)):
            n = points.shape[1]
            twins = sorted(KDTree(points).query_pairs(1e-6 * np.ptp(points, axis=0).max()))
            if twins:
                raise InputError(
                    f"The {side} landmarks {listed(f'{self.names[a]} and {self.names[b]}' for a, b in twins)} "
                    "are duplicates, at one place. Remove one of each."
                )
            spreads = np.linalg.svd(points - points.mean(axis=0), compute_uv=False)
            rank = np.count_nonzero(spreads > 1e-4 * spreads[0])
            if rank < n:
                shape = "collinear, on one line" if rank < 2 else "coplanar, in one plane"
                raise InputError(
                    f"The {side} landmarks {listed(self.names)} are {shape}. Give at least {n + 1} that are not."
                )


def _names(points: Points) -> tuple[str, ...]:
    return points.names or tuple(str(k + 1) for k in range(len(points)))


def _identify(points: Points) -> bool:
    return points.names is not None and len(set(points.names) - {""}) == len(points)


def _require_near(points: Points, grid: Grid, side: str) -> None:
    def is_far(coordinates: Array) -> Array:
        beyond = np.abs(grid.indices(coordinates) - np.subtract(grid.size, 1) / 2) - np.divide(grid.size, 2)
        return np.asarray((beyond * grid.spacing > 0.1 * np.multiply(grid.size, grid.spacing).max()).any(axis=1))

    if (far := is_far(points.coordinates)).any():
        mirrored = not is_far(points.coordinates * [-1, -1, 1][: grid.dimension]).any()
        hint = "They would lie inside it with x and y negated, so" if mirrored else "Check their units, and whether"
        raise InputError(
            f"The {side} landmarks {listed(np.array(_names(points))[far])} lie far outside the {side} image. "
            f"{hint} RAS and LPS are mixed up."
        )


def pair_landmarks(fixed: Any, moving: Any, fixed_grid: Grid, moving_grid: Grid | None) -> LandmarkPairs:
    """By name if both sides have names and share any, and else by order. A file of pairs may stand for both sides."""
    lone = fixed is None or moving is None
    ours = as_points(moving if fixed is None else fixed, "fixed", fixed_grid, fixed_grid.dimension)
    theirs = as_points(fixed if moving is None else moving, "moving", moving_grid, fixed_grid.dimension)
    if lone and not ours._has_two_sides:
        raise InputError("Only one side has landmarks. Give both fixed_landmarks and moving_landmarks.")
    _require_near(ours, fixed_grid, "fixed")
    if moving_grid is not None:
        _require_near(theirs, moving_grid, "moving")
    names, others = _names(ours), _names(theirs)
    by_name = _identify(ours) and _identify(theirs) and bool(set(names) & set(others))
    if by_name:
        alone = [name for name in (*names, *others) if (name in names) != (name in others)]
    else:
        alone = [*names[len(others) :], *others[len(names) :]]
    if alone:
        raise InputError(
            f"There are {len(ours)} fixed and {len(theirs)} moving landmarks, and no partner for {listed(alone)}. "
            "Add or remove those."
        )
    order = [others.index(name) for name in names] if by_name else slice(None)
    return LandmarkPairs(ours.coordinates, theirs.coordinates[order], names)
