"""The stages of `diffeo`: a recipe for each level, adapted to what the two images have in common.

The numbers were searched for the best overlap both ways, on pairs of human, fetal and mouse brains.
"""

from dataclasses import dataclass, replace

import numpy as np

from ...correspondence.images import OVER_SCALP_WEIGHT, Correspondence
from ...correspondence.symmetric_warp import Stage
from ...preparation.image import ADULT_RADIUS_MM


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
    """One level, for sharp scans of two people in one contrast."""

    shear_modulus: float
    bulk_modulus: float
    difference_weight: float
    variance_floor: float
    """Keeps faint structure from counting."""
    detail_gap_power: float
    """How fast the level stiffens when one image is the more blurred. Against an average of many brains, it is the
    long moves that take a gyrus to the wrong one."""
    phases: tuple[_Phase, ...]
    gradient_floor: float = 0.05
    """Steps shrink where the gradient is under this."""
    least_blur_mm: float = 0
    expected_agreement: float = 0.2
    """Low, as a stiffening would also take back the long moves that large ventricles need."""


_FINE = _Recipe(
    shear_modulus=0.02,
    bulk_modulus=0.025,
    difference_weight=3,
    variance_floor=1e-2,
    detail_gap_power=1.1,
    phases=(
        _Phase(share=0.15, field_halvings=1, step_sigma_cells=0.8, follows_evidence=True),
        _Phase(share=0.85, field_halvings=0, step_sigma_cells=0.75, follows_evidence=True),
    ),
)
_MIDDLE = _Recipe(
    shear_modulus=0.05,
    bulk_modulus=0.02,
    difference_weight=6,
    variance_floor=4e-3,
    detail_gap_power=4,
    phases=(
        _Phase(share=0.65, field_halvings=1, step_sigma_cells=0.7),
        _Phase(share=0.35, field_halvings=0, step_sigma_cells=0.9, follows_evidence=True),
    ),
)
_COARSE = _Recipe(
    shear_modulus=0.15,
    bulk_modulus=0.05,
    difference_weight=8,
    variance_floor=2e-3,
    detail_gap_power=4,
    phases=(
        _Phase(share=0.3, field_halvings=2, step_sigma_cells=1.0, blur=1 / 24),
        _Phase(share=0.4, field_halvings=1, step_sigma_cells=1.1, blur=1 / 24),
        _Phase(share=0.3, field_halvings=1, step_sigma_cells=0.7),
    ),
)

_AGREEMENT_SIGMA = 0.08  # of the radius; about a gyrus
_SCALP_SPACING = 1 / 20  # of the radius; two scalps are aligned well enough by samples that are further apart
_LAST_STEP_CELLS = 0.1  # the very last steps are short, so that the warp settles and leaves no speckle

# Less holds a slice in place than a volume, so it gets wider windows and more cautious steps.
_SLICE = Stage(WindowRadius=2, StepLength=0.6, GradientFloor=0.15)

# Two people's faint structure has no partner, and should not count. In two scans of one person it should. So the floor
# under the variances follows the mismatch that a coarse warp leaves.
_UNEXPLAINED_OF_RECIPES = 0.35  # that of two clean T1 scans of different people
_FLOOR_POWER = 3
_FLOOR_FACTORS = (0.04, 2.5)  # the least and the most
_CLOSE_MATCH_FACTOR = 0.2  # under this the scans are as alike as those of one person
_CLOSE_MATCH_BLUR = 0.6  # in voxels. Linear interpolation misjudges a move of a tenth of a voxel at sharp edges

# Between contrasts an edge may be another tissue's. Every level is then as stiff, and more so for finer voxels.
_OTHER_CONTRAST_SHEAR = 0.12  # for voxels of `_OTHER_CONTRAST_SPACING`
_OTHER_CONTRAST_SPACING = 1 / 35  # of the radius
_OTHER_CONTRAST_SPACING_POWER = 2.5
_GYRUS_SPACING = 1 / 25  # of the radius. Coarser voxels, as in SPECT, show noise and no gyri, so they stiffen it again
_GYRUS_SPACING_POWER = 6
_OTHER_CONTRAST_BULK = 0.5  # as a share of the shear modulus
_OTHER_CONTRAST_FLOOR = {2: 1e-4, 3: 1e-3}  # at most, by dimension; an edge that is strong in one may be faint
_OTHER_CONTRAST_GAP_POWER = 3.7
_CT_GAP_POWER = 1  # a CT is matched by its outline and ventricles, which are sharp though it shows few gyri
_OTHER_CONTRAST_AGREEMENT = 0.6  # the squared local correlation at an edge that both show

_SMALL_DETAIL_GAP = 1.5 / ADULT_RADIUS_MM  # of the radius; a smaller gap hardly stiffens the warp


def stages_of_level(images: Correspondence, halvings: int, iterations: int) -> list[Stage]:
    """For the level whose samples are the finest one's, halved that often."""
    recipe = _adapted((_FINE, _MIDDLE, _COARSE)[min(halvings, 2)], images)
    radius_mm = images.fixed.radius_mm
    is_fine = 2**halvings * images.voxel_mm() < _SCALP_SPACING * radius_mm
    skips_scalp = images.skulls == "both" and is_fine and halvings < 2
    shares = np.cumsum([0, *(phase.share for phase in recipe.phases)])
    counts = np.diff(np.rint(iterations * shares))

    stages = []
    for phase, count in zip(recipe.phases, counts, strict=True):
        stage = Stage(
            SampleHalvings=halvings,
            FieldHalvings=halvings + phase.field_halvings,
            NumberOfIterations=int(count),
            ImageSigma=max(phase.blur * radius_mm, recipe.least_blur_mm),
            WindowRadius=2 if phase.blur else 1,
            VarianceFloor=recipe.variance_floor,
            LeastWeight=OVER_SCALP_WEIGHT if skips_scalp else 0,
            DifferenceWeight=recipe.difference_weight,
            ShearModulus=recipe.shear_modulus,
            BulkModulus=recipe.bulk_modulus,
            ExpectedAgreement=recipe.expected_agreement if phase.follows_evidence else 0,
            AgreementSigma=_AGREEMENT_SIGMA * radius_mm,
            StepSigma=phase.step_sigma_cells,
            GradientFloor=recipe.gradient_floor,
        )
        if images.pair.dimension == 2:
            stage.update(_SLICE)
        stages.append(stage)
    if halvings == 0:
        stages[-1]["FinalStepLength"] = _LAST_STEP_CELLS
    return stages


def _adapted(recipe: _Recipe, images: Correspondence) -> _Recipe:
    floor_factor = float(np.clip((images.unexplained / _UNEXPLAINED_OF_RECIPES) ** _FLOOR_POWER, *_FLOOR_FACTORS))
    recipe = replace(
        recipe,
        variance_floor=floor_factor * recipe.variance_floor,
        # A close match is a narrow optimum, about which full-length steps would jitter.
        gradient_floor=recipe.gradient_floor * max(1, _CLOSE_MATCH_FACTOR / floor_factor) ** 2,
    )
    if floor_factor < _CLOSE_MATCH_FACTOR:
        recipe = replace(recipe, least_blur_mm=_CLOSE_MATCH_BLUR * images.voxel_mm())
    if not images.same_contrast[0]:
        recipe = _between_contrasts(recipe, images)

    gap = images.detail_gap_mm / (_SMALL_DETAIL_GAP * images.fixed.radius_mm)
    stiffness = float(np.hypot(1, gap) ** recipe.detail_gap_power)
    return replace(recipe, shear_modulus=stiffness * recipe.shear_modulus, bulk_modulus=stiffness * recipe.bulk_modulus)


def _between_contrasts(recipe: _Recipe, images: Correspondence) -> _Recipe:
    fineness = _OTHER_CONTRAST_SPACING * images.fixed.radius_mm / images.voxel_mm()
    coarseness = images.voxel_mm() / (_GYRUS_SPACING * images.fixed.radius_mm)
    stiffness = max(fineness**_OTHER_CONTRAST_SPACING_POWER, coarseness**_GYRUS_SPACING_POWER)
    shear_modulus = _OTHER_CONTRAST_SHEAR * stiffness
    has_ct = images.fixed.is_ct or images.moving.is_ct
    return replace(
        recipe,
        shear_modulus=shear_modulus,
        bulk_modulus=_OTHER_CONTRAST_BULK * shear_modulus,
        variance_floor=min(recipe.variance_floor, _OTHER_CONTRAST_FLOOR[images.pair.dimension]),
        expected_agreement=_OTHER_CONTRAST_AGREEMENT,
        detail_gap_power=_CT_GAP_POWER if has_ct else _OTHER_CONTRAST_GAP_POWER,
    )
