"""What every method is given, and what it gives back."""

from abc import ABC, abstractmethod
from typing import ClassVar, Literal

from .._support.geometry import Array
from .._support.monitor import Monitor
from ..correspondence.choices import Choices, Need
from ..correspondence.images import Correspondence
from ..pose.alignment import affine_for_warp
from ..preparation.pair import Pair
from ..transform.maps import Maps


class Method(Choices, ABC):
    """The settings of a method, as a frozen dataclass that checks itself.

    `register` calls `_pose`, works out what the posed images have in common, and hands that to `_fit`.
    """

    _landmarks: ClassVar[Literal["unused", "optional", "needed"]] = "unused"
    _need: ClassVar[Need] = "warp"
    _revision: ClassVar[int] = 2  # raised when the results change, so that a study can tell old ones from new

    def _pose(self, pair: Pair, monitor: Monitor) -> Array:
        """The affine map from fixed to moving points that the method starts from."""
        return affine_for_warp(pair, monitor)

    @abstractmethod
    def _fit(self, images: Correspondence, monitor: Monitor) -> Maps:
        """The method itself."""
