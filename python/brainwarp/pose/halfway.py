"""The space halfway between two images. It is the same whichever of them is called fixed."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import linalg
from scipy.spatial.transform import Rotation

from .._support.geometry import Array, Grid, apply_affine, homogeneous, zoom_of
from .._support.monitor import Monitor
from ..preparation.image import PreparedImage
from ..preparation.pair import Pair
from .alignment import affine_for_warp


def symmetric_affine(pair: Pair, monitor: Monitor) -> Array:
    """The geometric mean of the map that is found one way, and the inverse of that found the other way."""
    one, other = affine_for_warp(pair, monitor), np.linalg.inv(affine_for_warp(pair.swapped(), monitor))
    return np.asarray(one @ np.real(linalg.sqrtm(np.linalg.solve(one, other))))


def _half_turn(turn: Array) -> Array:
    n = len(turn)
    if np.linalg.det(turn) < 0:  # a mirror image has no half
        return np.eye(n)
    return np.asarray(
        Rotation.from_rotvec(Rotation.from_matrix(linalg.block_diag(turn, np.eye(3 - n))).as_rotvec() / 2).as_matrix()[
            :n, :n
        ]
    )


@dataclass(frozen=True, eq=False)
class Halfway:
    to_fixed: Array
    to_moving: Array
    box: Grid
    """One voxel, about both foregrounds with a margin."""
    margin_mm: float
    finest_mm: float

    @classmethod
    def between(cls, fixed: PreparedImage, moving: PreparedImage, affine: Array) -> Self:
        n = len(affine) - 1
        turn, stretch = linalg.polar(affine[:n, :n])
        ours, theirs = fixed.foreground.points(), moving.foreground.points()
        centre = (ours.mean(axis=0) + apply_affine(np.linalg.inv(affine), theirs.mean(axis=0))) / 2
        to_fixed = homogeneous(np.linalg.solve(np.real(linalg.sqrtm(stretch)), _half_turn(turn).T), centre)
        to_moving = affine @ to_fixed
        points = np.vstack(
            [apply_affine(np.linalg.inv(to_fixed), ours), apply_affine(np.linalg.inv(to_moving), theirs)]
        )
        low, high = points.min(axis=0), points.max(axis=0)
        margin = 0.1 * float((high - low).max())
        box = Grid((1,) * n, homogeneous(np.diag(high - low + 2 * margin), (low + high) / 2))
        finest = min(fixed.finest_mm / zoom_of(to_fixed), moving.finest_mm / zoom_of(to_moving))
        return cls(to_fixed, to_moving, box, margin, finest)

    @property
    def dimension(self) -> int:
        return self.box.dimension

    @property
    def side_mm(self) -> float:
        """Of a cube as large as the box."""
        return float(self.box.voxel_volume ** (1 / self.dimension))

    def grid(self, spacing_mm: float) -> Grid:
        """Voxels that fill the box."""
        size = np.maximum(np.rint(self.box.spacing / spacing_mm), 4)
        return self.box.part(0.5 / size - 0.5, size, 1 / size)
