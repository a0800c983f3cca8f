"""The two images of one registration, with what the user said about how they relate."""

from dataclasses import dataclass

import numpy as np

from .._support.geometry import Array
from ..transform.landmark_pairs import LandmarkPairs
from .image import PreparedImage


@dataclass(frozen=True, eq=False)
class Pair:
    fixed: PreparedImage
    moving: PreparedImage
    initial: Array | None = None
    """The user's affine map from fixed to moving points, as a homogeneous matrix."""
    landmarks: LandmarkPairs | None = None

    @property
    def dimension(self) -> int:
        return self.fixed.image.grid.dimension

    def swapped(self) -> "Pair":
        """The same problem the other way round."""
        return Pair(
            fixed=self.moving,
            moving=self.fixed,
            initial=None if self.initial is None else np.linalg.inv(self.initial),
            landmarks=None if self.landmarks is None else self.landmarks.swapped(),
        )
