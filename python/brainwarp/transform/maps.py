"""What a method gives back: the map, and its inverse."""

from dataclasses import dataclass

import numpy as np

from .._support.geometry import Array, Volume
from .transform import Transform


@dataclass(frozen=True, eq=False)
class Maps:
    forward: Transform
    """From fixed to moving points."""
    inverse: Transform
    """From moving to fixed points."""
    jacobian_bound: float | None
    """The forward map's determinant is nowhere under this, if such a bound is known."""
    certainty: Volume | None = None
    """How far the match at each place of the fixed space was trusted, if the method says."""
    inverse_jacobian_bound: float | None = None
    """As `jacobian_bound`, for the inverse."""

    def swapped(self) -> "Maps":
        """The maps of the same two images the other way round."""
        return Maps(self.inverse, self.forward, self.inverse_jacobian_bound, None, self.jacobian_bound)


def linear_maps(affine: Array) -> Maps:
    forward = Transform([affine])
    determinant = float(np.linalg.det(affine))
    return Maps(forward, forward.inverted(), determinant, inverse_jacobian_bound=1 / determinant)
