"""`diffeo`, the default: an affine map, and then a dense warp in which the two images meet halfway.

1. Choose the spacing from the image that shows less, and the stiffness from what the two have in common (schedule.py).
2. Run the levels of `SymmetricRegistrationFilter`, from coarse to fine. It lowers

       1 − local correlation² + difference² (within one contrast) + smoothness × hyperelastic energy.

3. It gives the map and its inverse, and neither can fold.
"""

from collections import defaultdict
from dataclasses import dataclass

from ..._support.checks import require_between, require_numbers
from ..._support.geometry import zoom_of
from ..._support.monitor import Monitor
from ...correspondence.images import Correspondence
from ...correspondence.symmetric_warp import Iteration
from ...preparation.nested_grids import require_room
from ...transform.maps import Maps
from ..base import Method
from .schedule import stages_of_level

_SPACING_PER_BLUR = 0.6  # of a blurred image's σ; closer samples add nothing
_ROOM = 0.2  # of the radius; about what the field adds to each side of the brain


@dataclass(frozen=True)
class Diffeo(Method):
    """Settings of `diffeo`, the default method: a dense warp that treats both images alike, and never folds.

    Raises:
        InputError: If a setting is out of its range.

    Example:
        >>> bw.Diffeo(smoothness=3).iterations
        (80, 40, 20)
    """

    smoothness: float = 1.0
    """Multiplies the elastic energy, from 0.01 to 1000. More gives a gentler warp. It acts on top of what is chosen
    for two contrasts, a blurred image or a poor match."""
    iterations: tuple[int, ...] = (80, 40, 20)
    """At each of 1 to 6 levels, from coarse to fine. Each level halves the spacing."""
    spacing_mm: float | None = None
    """Of the finest level and of the warp, in the fixed space. By default that of the coarser image, unless even that
    is very fine."""
    coarseness: float = 1.0
    """Multiplies the spacing under which an image counts as very fine, from 0.25 to 8."""

    def __post_init__(self) -> None:
        super().__post_init__()
        require_between("smoothness", self.smoothness, 0.01, 1000)
        require_between("coarseness", self.coarseness, 0.25, 8)
        if self.spacing_mm is not None:
            require_between("spacing_mm", self.spacing_mm, 1e-9)
        iterations = require_numbers("iterations", self.iterations, 1, 6, low=0, whole=True)
        object.__setattr__(self, "iterations", iterations)

    def _fit(self, images: Correspondence, monitor: Monitor) -> Maps:
        default_mm = max(images.voxel_mm(self.coarseness), _SPACING_PER_BLUR * images.resolution_mm)
        spacing_mm = self.spacing_mm or default_mm
        require_room(images.fixed.box(margin_mm=_ROOM * images.fixed.radius_mm), spacing_mm)
        with monitor.stage("warp"):
            if images.pair.is_in_order:
                return self._warp(images, spacing_mm, monitor)
            # The filter's samples follow the fixed image's axes. In one order, swapping the images swaps the maps.
            return self._warp(images.swapped(), spacing_mm * zoom_of(images.affine), monitor).swapped()

    def _warp(self, images: Correspondence, spacing_mm: float, monitor: Monitor) -> Maps:
        schedule = []
        for halvings, iterations in reversed(list(enumerate(reversed(self.iterations)))):
            schedule += stages_of_level(images, halvings, iterations)
        costs: dict[int, list[float]] = defaultdict(list)

        def observe(iteration: Iteration) -> None:
            costs[schedule[iteration.stage]["SampleHalvings"]].append(iteration.cost)
            monitor.advance(iteration.done)

        maps = images.symmetric_warp(schedule, spacing_mm, self.smoothness).fit(observe)
        for halvings in reversed(range(len(self.iterations))):
            monitor.record(spacing_mm * 2**halvings, costs[halvings])
        return maps


FAST = Diffeo(smoothness=1.3, iterations=(40, 18, 12), coarseness=1.9)
