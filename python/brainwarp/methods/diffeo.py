"""`diffeo`, the default: an affine map, and then a dense warp in which the two images meet halfway.

1. Choose the spacing from the image that shows less, and the stiffness from what the two have in common.
2. Run the levels of `SymmetricRegistrationFilter`, from coarse to fine. It lowers

       1 − local correlation² + difference² (within one contrast) + smoothness × hyperelastic energy.

3. It gives the map and its inverse, and neither can fold.
"""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from .._support.checks import require_between, require_numbers
from .._support.geometry import zoom_of
from .._support.monitor import Monitor
from ..correspondence.images import Correspondence
from ..correspondence.symmetric_warp import Iteration, Stage
from ..preparation.nested_grids import require_room
from ..transform.maps import Maps
from .base import Method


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
        spacing_mm = self.spacing_mm or self._default_spacing_mm(images)
        require_room(images.fixed.box(margin_mm=_ROOM * images.fixed.radius_mm), spacing_mm)
        with monitor.stage("warp"):
            if images.pair.is_in_order:
                return self._warp(images, spacing_mm, monitor)
            # The filter's samples follow the fixed image's axes. In one order, swapping the images swaps the maps.
            return self._warp(images.swapped(), spacing_mm * zoom_of(images.affine), monitor).swapped()

    def _default_spacing_mm(self, images: Correspondence) -> float:
        fixed_mm = images.fixed.spacing_limited(self.coarseness)
        moving_mm = images.moving.spacing_limited(self.coarseness) / zoom_of(images.affine)
        return max(fixed_mm, moving_mm, _SPACING_PER_BLUR * images.resolution_mm)

    def _warp(self, images: Correspondence, spacing_mm: float, monitor: Monitor) -> Maps:
        schedule = []
        for halvings, iterations in reversed(list(enumerate(reversed(self.iterations)))):
            schedule += _stages_of_level(images, halvings, iterations, spacing_mm)
        costs: dict[int, list[float]] = defaultdict(list)

        def observe(iteration: Iteration) -> None:
            costs[schedule[iteration.stage]["SampleHalvings"]].append(iteration.cost)
            monitor.advance(iteration.done)

        maps = images.symmetric_warp(schedule, spacing_mm, self.smoothness).fit(observe)
        for halvings in reversed(range(len(self.iterations))):
            monitor.record(spacing_mm * 2**halvings, costs[halvings])
        return maps


FAST = Diffeo(smoothness=1.3, iterations=(40, 18, 12), coarseness=1.9)


@dataclass(frozen=True, kw_only=True)
class _Phase:
    """A part of a level. Long moves are found far sooner on a coarse field, so each level begins with one."""

    share: float
    """Of the level's iterations."""
    field_halvings: int
    """From the samples' grid to the field's."""
    step_sigma_cells: float
    blur: float = 0
    """The σ of a Gaussian on the images, as a share of the radius. Blurred images get wider windows."""
    follows_evidence: bool = False
    """Whether the warp stiffens where the images agree poorly. Until they are roughly aligned, that tells nothing."""


@dataclass(frozen=True, kw_only=True)
class _Recipe:
    """One level, for two sharp scans of one contrast. The numbers were searched for the best overlap both ways."""

    shear_modulus: float
    bulk_modulus: float
    difference_weight: float
    variance_floor: float
    """Keeps noise from counting as structure."""
    phases: tuple[_Phase, ...]


_FINE = _Recipe(
    shear_modulus=0.02,
    bulk_modulus=0.02,
    difference_weight=3,
    variance_floor=4e-3,
    phases=(
        _Phase(share=0.3, field_halvings=1, step_sigma_cells=0.8, follows_evidence=True),
        _Phase(share=0.7, field_halvings=0, step_sigma_cells=0.75, follows_evidence=True),
    ),
)
_MIDDLE = _Recipe(
    shear_modulus=0.025,
    bulk_modulus=0.01,
    difference_weight=1,
    variance_floor=4e-3,
    phases=(
        _Phase(share=0.65, field_halvings=1, step_sigma_cells=0.7),
        _Phase(share=0.35, field_halvings=0, step_sigma_cells=0.9, follows_evidence=True),
    ),
)
_COARSE = _Recipe(
    shear_modulus=0.15,
    bulk_modulus=0.05,
    difference_weight=2,
    variance_floor=2e-3,
    phases=(
        _Phase(share=0.3, field_halvings=2, step_sigma_cells=1.0, blur=1 / 24),
        _Phase(share=0.4, field_halvings=1, step_sigma_cells=1.1, blur=1 / 24),
        _Phase(share=0.3, field_halvings=1, step_sigma_cells=0.7),
    ),
)

_EXPECTED_AGREEMENT = 0.6  # the squared local correlation of two people's T1 scans, once warped
_AGREEMENT_SIGMA = 0.08  # of the radius; about a gyrus
_LAST_STEP_CELLS = 0.1  # the very last steps are short, so that the warp settles and leaves no speckle

# Between contrasts an edge may be another tissue's, the more so the finer it is.
_OTHER_CONTRAST_STIFFNESS = 6  # for samples that are `_OTHER_CONTRAST_SPACING` apart, and in proportion for others
_OTHER_CONTRAST_SPACING = 1 / 35  # of the radius
_OTHER_CONTRAST_POWER = 1.5

# A blurred image has no gyri to hold a warp in place.
_SPACING_PER_BLUR = 0.6  # of its σ; closer samples add nothing
_BLUR_THAT_DOUBLES_STIFFNESS = 1 / 70  # its σ, as a share of the radius; the stiffness grows with the square

# Less holds a slice in place than a volume, so it gets wider windows and more cautious steps.
_SLICE = Stage(WindowRadius=2, StepLength=0.6, GradientFloor=0.15)

_ROOM = 0.2  # of the radius; about what the field adds to each side of the brain


def _stages_of_level(images: Correspondence, halvings: int, iterations: int, finest_mm: float) -> list[Stage]:
    recipe = (_FINE, _MIDDLE, _COARSE)[min(halvings, 2)]
    radius_mm = images.fixed.radius_mm
    stiffness = _stiffness(images, finest_mm * 2**halvings)
    shares = np.cumsum([0, *(phase.share for phase in recipe.phases)])
    counts = np.diff(np.rint(iterations * shares))

    stages = []
    for phase, count in zip(recipe.phases, counts, strict=True):
        stage = Stage(
            SampleHalvings=halvings,
            FieldHalvings=halvings + phase.field_halvings,
            NumberOfIterations=int(count),
            ImageSigma=phase.blur * radius_mm,
            WindowRadius=2 if phase.blur else 1,
            VarianceFloor=recipe.variance_floor,
            DifferenceWeight=recipe.difference_weight,
            ShearModulus=stiffness * recipe.shear_modulus,
            BulkModulus=stiffness * recipe.bulk_modulus,
            ExpectedAgreement=_EXPECTED_AGREEMENT if phase.follows_evidence else 0,
            AgreementSigma=_AGREEMENT_SIGMA * radius_mm,
            StepSigma=phase.step_sigma_cells,
        )
        if images.pair.dimension == 2:
            stage.update(_SLICE)
        stages.append(stage)
    if halvings == 0:
        stages[-1]["FinalStepLength"] = _LAST_STEP_CELLS
    return stages


def _stiffness(images: Correspondence, spacing_mm: float) -> float:
    """Multiplies a level's moduli, for what the two images lack in common."""
    radius_mm = images.fixed.radius_mm
    for_blur = 1 + (images.resolution_mm / (_BLUR_THAT_DOUBLES_STIFFNESS * radius_mm)) ** 2
    if images.same_contrast[0]:
        return for_blur
    fineness = _OTHER_CONTRAST_SPACING * radius_mm / spacing_mm
    return for_blur * max(1.0, _OTHER_CONTRAST_STIFFNESS * float(fineness**_OTHER_CONTRAST_POWER))
