"""`consistent`: a forward and a reverse map, fitted together to the images' intensities.

After Johnson and Christensen (2002), appendix B, and with landmarks section 2.1 and figure 1. The maps h = x + u and
g = x + w between the images T and S minimise (equation 6)

    |T∘h − S|² + |S∘g − T|² + smoothness · (bending(u) + bending(w)) + consistency · (|h − g⁻¹|² + |g − h⁻¹|²)

1. Bring both images into one space.
2. Let u and w be Fourier series (equation 7), and admit their harmonics level by level.
3. Within a level, move both maps down the gradient of the cost. The intensity term's passes through a Butterworth
   low-pass filter that widens, so that large patterns are matched before small ones.
4. With landmarks, alternate between meeting them and matching intensities. The intensities alone have the last word.

Where we depart from the paper:

- It takes images that are aligned already. Ours meet halfway along an affine map that treats both alike.
- A head is cut to its brain, and bias fields are taken out.
- Each harmonic has a step of its own, from its known curvature, and there is momentum. A hundred iterations suffice.
- The landmarks are met within the series, and not by a run of `landmarks`.
- A finite series cannot be another's inverse, so at the end each field is averaged with the inverse of the other.
"""

from dataclasses import dataclass
from typing import ClassVar, Literal

from ..._support.checks import require_between, require_numbers, require_whole
from ..._support.geometry import Grid
from ..._support.monitor import Monitor
from ...correspondence.images import Correspondence
from ...correspondence.outline import cut_to_foreground
from ...pose.halfway import Halfway
from ...transform.export import sampled_field, taper
from ...transform.maps import Maps
from ..base import Method
from .descent import Descent, meet_landmarks
from .directions import Direction
from .field_pairs import FieldPair

_SAMPLES_PER_WAVE = 5  # of a level's highest harmonic
_FEWEST_SAMPLES_PER_SIDE = {2: 100, 3: 32}  # by dimension, so that the first levels still see the anatomy

# The filter's cutoff, as a share of the level's highest harmonic. Those above it serve the inverse consistency.
_FIRST_CUTOFF = 0.55
_CUTOFF_RISE = 0.2  # through the level

# Of the exported fields.
_NODES_PER_WAVE = 10
_FEWEST_NODES_PER_SIDE = 100
_TAPERED_MARGIN = 0.8  # the share of the margin about the foregrounds over which they fall to zero
_AVERAGINGS = 2


@dataclass(frozen=True)
class Consistent(Method):
    """Settings of `consistent`: two maps that are each other's inverses, for images of one contrast.

    Swapping the images swaps the maps. Landmarks, if given, guide the warp and are not met exactly. The method is that
    of Johnson and Christensen (2002).

    Raises:
        InputError: If a setting is outside its range.

    Example:
        >>> gentle = bw.Consistent(harmonics=(3, 5, 8), smoothness=2)
        >>> result = bw.register("fixed.nii.gz", "moving.nii.gz", gentle)  # doctest: +SKIP
    """

    harmonics: tuple[int, ...] = (3, 5, 8, 12, 16)
    """For each of up to 50 levels, its highest harmonic, in waves across a box about both foregrounds, from 1 to 64.
    Higher ones fit finer detail, and are slower."""
    iterations: int = 20
    """How many steps each map takes at each level, from 0 to 100,000."""
    smoothness: float = 1.0
    """Multiplies the bending energy, from 0.001 to 1e6. More gives a gentler warp."""
    consistency: float = 1.0
    """Multiplies the inverse-consistency penalty, from 0 to 1e6. With 0 the two maps are not made to be each other's
    inverses."""

    _landmarks: ClassVar[Literal["optional"]] = "optional"

    def __post_init__(self) -> None:
        super().__post_init__()
        harmonics = require_numbers("harmonics", self.harmonics, fewest=1, most=50, low=1, high=64, whole=True)
        object.__setattr__(self, "harmonics", harmonics)
        require_whole("iterations", self.iterations, low=0, high=100_000)
        require_between("smoothness", self.smoothness, low=0.001, high=1e6)
        require_between("consistency", self.consistency, low=0, high=1e6)

    def _fit(self, images: Correspondence, monitor: Monitor) -> Maps:
        if not images.same_contrast[0]:
            monitor.warnings.append("The images seem to differ in contrast, which consistent cannot match. Try diffeo.")

        with monitor.stage("warp"):
            fixed, moving = images.fixed, images.moving
            if images.skulls != "neither":
                fixed, moving = cut_to_foreground(fixed), cut_to_foreground(moving)
            space = Halfway.between(fixed, moving, images.affine)
            landmarks = images.pair.landmarks
            forward = Direction(space, fixed, space.to_fixed, None if landmarks is None else landmarks.fixed)
            reverse = Direction(space, moving, space.to_moving, None if landmarks is None else landmarks.moving)
            for level, highest in enumerate(self.harmonics):
                done = (level / len(self.harmonics)) ** 3
                self._fit_level(forward, reverse, space, highest, monitor, done)

        with monitor.stage("inverse"):
            fields = self._fields(forward, reverse, space)
            return fields.maps(to_fixed=space.to_fixed, to_moving=space.to_moving)

    def _fit_level(
        self, forward: Direction, reverse: Direction, space: Halfway, highest: int, monitor: Monitor, done: float
    ) -> None:
        """Steps 2 to 4, with the harmonics up to the highest."""
        samples = _samples(space, highest)
        forward_level = forward.begin_level(samples, highest)
        reverse_level = reverse.begin_level(samples, highest)
        descents = [
            Descent(own, partner, space, smoothness=self.smoothness, consistency=self.consistency)
            for own, partner in ((forward_level, reverse_level), (reverse_level, forward_level))
        ]
        guided_iterations = self.iterations // 4

        costs = []
        for iteration in range(self.iterations):
            if iteration < guided_iterations:
                meet_landmarks(forward_level, reverse_level)
                meet_landmarks(reverse_level, forward_level)
            cutoff = highest * (_FIRST_CUTOFF + _CUTOFF_RISE * (iteration + 1) / self.iterations)
            # Both aim before either moves, so that it does not matter which image is the fixed one.
            intensity_costs = [descent.aim(cutoff) for descent in descents]
            for descent in descents:
                descent.step()
            costs.append(sum(intensity_costs))
            monitor.advance(done)
        monitor.record(float(samples.spacing[0]), costs)

    def _fields(self, forward: Direction, reverse: Direction, space: Halfway) -> FieldPair:
        """The two series as displacement fields that end in zeros, and are closer to being each other's inverses."""
        spacing_mm = max(space.side_mm / max(self.harmonics) / _NODES_PER_WAVE, space.finest_mm)
        grid = space.grid(min(spacing_mm, space.side_mm / _FEWEST_NODES_PER_SIDE))
        fields = FieldPair(sampled_field(forward.warp, grid), sampled_field(reverse.warp, grid))

        tapered_nodes = round(_TAPERED_MARGIN * space.margin_mm / grid.spacing[0])
        taper(fields.forward, tapered_nodes)
        taper(fields.reverse, tapered_nodes)

        if self.consistency > 0:
            for _ in range(_AVERAGINGS):
                fields = fields.averaged()
        return fields


def _samples(space: Halfway, highest: int) -> Grid:
    """Fine enough for that harmonic, but no finer than the images."""
    per_side = max(_SAMPLES_PER_WAVE * highest, _FEWEST_SAMPLES_PER_SIDE[space.dimension])
    return space.grid(max(space.side_mm / per_side, space.finest_mm))
