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
    channel_weights: tuple[float, ...] = (1.0,)
    """Of the main images, and then of each further channel. They sum to 1."""

    @property
    def dimension(self) -> int:
        return self.fixed.image.grid.dimension

    @property
    def is_in_order(self) -> bool:
        """Whether the fixed image is the one that covers less. Work that is done in this order favours neither."""
        return self.fixed.volume_mm3 <= self.moving.volume_mm3

    def swapped(self) -> "Pair":
        """The same problem the other way round."""
        return Pair(
            fixed=self.moving,
            moving=self.fixed,
            initial=None if self.initial is None else np.linalg.inv(self.initial),
            landmarks=None if self.landmarks is None else self.landmarks.swapped(),
            channel_weights=self.channel_weights,
        )
