"""The space halfway between two images. It is the same whichever of them is called fixed."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import linalg
from scipy.spatial.transform import Rotation

from .._support.geometry import Array, Grid, apply_affine, homogeneous, zoom_of
from ..preparation.image import PreparedImage

_MARGIN = 0.1  # of the foregrounds' longest side; room for a warp between them and the box's faces
_FEWEST_VOXELS = 4  # along each axis of a grid, however thin the box


@dataclass(frozen=True, eq=False)
class Halfway:
    """A space whose origin lies between the two centroids, and which takes half of the turn and the stretch."""

    to_fixed: Array
    """The homogeneous matrix from this space's points to the fixed image's."""
    to_moving: Array
    """Likewise, to the moving image's."""
    box: Grid
    """One voxel, about both foregrounds with a margin."""
    margin_mm: float
    finest_mm: float
    """The finer of the two images' default spacings, in this space."""

    @classmethod
    def between(cls, fixed: PreparedImage, moving: PreparedImage, affine: Array) -> Self:
        """Splits `affine`, which maps fixed to moving points."""
        fixed_points = fixed.foreground.points()
        moving_points = moving.foreground.points()
        moving_centroid_in_fixed = apply_affine(np.linalg.inv(affine), moving_points.mean(axis=0))
        centre = (fixed_points.mean(axis=0) + moving_centroid_in_fixed) / 2

        turn, stretch = linalg.polar(affine[:-1, :-1])
        inverse_half = np.linalg.solve(_square_root(stretch), _half_of_turn(turn).T)
        to_fixed = homogeneous(inverse_half, centre)
        to_moving = affine @ to_fixed

        from_fixed = apply_affine(np.linalg.inv(to_fixed), fixed_points)
        from_moving = apply_affine(np.linalg.inv(to_moving), moving_points)
        points = np.vstack([from_fixed, from_moving])
        low, high = points.min(axis=0), points.max(axis=0)
        margin_mm = _MARGIN * float((high - low).max())
        sides_mm = high - low + 2 * margin_mm
        box = Grid((1,) * len(centre), homogeneous(np.diag(sides_mm), (low + high) / 2))

        finest_mm = min(fixed.finest_mm / zoom_of(to_fixed), moving.finest_mm / zoom_of(to_moving))
        return cls(to_fixed, to_moving, box, margin_mm, finest_mm)

    @property
    def dimension(self) -> int:
        return self.box.dimension

    @property
    def side_mm(self) -> float:
        """Of a cube as large as the box."""
        return float(self.box.voxel_volume ** (1 / self.dimension))

    def grid(self, spacing_mm: float) -> Grid:
        """Voxels of about that spacing, which fill the box exactly."""
        size = np.maximum(np.rint(self.box.spacing / spacing_mm), _FEWEST_VOXELS)
        # The box's one voxel reaches from the index -0.5 to 0.5.
        return self.box.part(start=0.5 / size - 0.5, size=size, step=1 / size)


def _square_root(matrix: Array) -> Array:
    return np.asarray(np.real(linalg.sqrtm(matrix)))


def _half_of_turn(turn: Array) -> Array:
    """The rotation about the same axis by half the angle."""
    dimension = len(turn)
    if np.linalg.det(turn) < 0:  # a mirror image has no half
        return np.eye(dimension)
    turn_3d = linalg.block_diag(turn, np.eye(3 - dimension))
    rotation_vector = Rotation.from_matrix(turn_3d).as_rotvec()
    half_3d = Rotation.from_rotvec(rotation_vector / 2).as_matrix()
    return np.asarray(half_3d[:dimension, :dimension])
