"""`template-matching`: a dense warp from the matching of small windows, smoothed by normalized convolution.

After Suárez, Westin, Rovaris and Ruiz-Alzola (2002), "Nonrigid registration using regularized matching weighted by
local structure", MICCAI. At each level of a Gaussian pyramid, from coarse to fine (section 3.1):

1. Weigh each voxel by the fixed image's local structure: det T / trace T, of the structure tensor T (section 2,
   equation 1). This certainty is large at corners, and zero on straight edges and in flat regions.
2. Match the window about each voxel with the warped moving image, under each displacement to a neighbouring voxel
   (section 3.2). This needs no derivative, so any similarity will do.
3. Smooth the best displacements by normalized convolution: about each voxel, fit a constant or a plane to them, by
   least squares weighted by the certainty times a Gaussian (section 3.3, equations 3 and 4).
4. Compose that step with the warp so far.

Where we depart from the paper:

- It matches once a level, in whole voxels. We repeat steps 2 to 4, and refine each match by parabolas.
- The matches of the fixed image with itself are subtracted, so that a scan maps to itself by the identity.
- A step is cut short of a fold, so that the warp has an inverse.
- Under correlation, the certainty of all levels but the last saturates.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal, NamedTuple

import numpy as np
from scipy import ndimage

from .. import itk
from .._support.checks import require_among, require_between, require_numbers, require_whole
from .._support.errors import InputError
from .._support.geometry import Array, Grid, Volume, zoom_of
from .._support.monitor import Monitor
from ..correspondence.images import Correspondence
from ..itk import bridge
from ..itk.protocols import DiffeomorphicFieldTransform, Image, TemplateMatchingImageFilter, Transform
from ..preparation.image import PreparedImage
from ..preparation.nested_grids import nested_grids
from ..transform.export import field_maps
from ..transform.maps import Maps
from .base import Method
from .sampling import fixed_against_itself

Similarity = Callable[[Array, Array, Callable[[Array], Array]], Array]
"""From the fixed voxels, the moving ones under one displacement, and a function that takes the mean of an array over
the window about each voxel: how alike each voxel's two windows are. More is better."""

_FOR_ONE_CONTRAST = ("squared-difference", "correlation")
_FOR_TWO_CONTRASTS = ("mutual-information", "normalized-gradients")


class _Defaults(NamedTuple):
    radius: int
    sigma: float
    iterations: tuple[int, ...]


# A slice's window holds few voxels. Between contrasts the signal is weak, and lies in the fine edges.
_SLICES = _Defaults(radius=4, sigma=5, iterations=(8, 8, 6, 3))
_VOLUMES_OF_ONE_CONTRAST = _Defaults(radius=2, sigma=3, iterations=(8, 6, 4, 2))
_VOLUMES_OF_TWO_CONTRASTS = _Defaults(radius=5, sigma=6, iterations=(6, 4))

_PYRAMID_SIGMA = 0.5  # in spacings of the level; against aliasing
_STRUCTURE_SIGMA = 0.6  # in radii of the window, so that the tensor sees about what the window does
_HALF_SATURATION = 0.2  # of the mean certainty
_LEAST_OVERLAP = 0.8  # the share of a window that must lie within the moving image and its mask
_TRUNCATION_SIGMAS = 3  # of the Gaussian applicability
_DAMPING = 0.01  # of the mean certainty; where there is much less, the step fades to zero
_LARGEST_COST = 1e30  # stands for what is not finite, and fits a float32

_RECORD_STRIDE = 11  # the history's mean step is over a sample of the values; this visits every component
_WORK_PER_HALVING = 0.2  # of a level against the next finer one, roughly; only for the progress


@dataclass(frozen=True)
class TemplateMatching(Method):
    """Settings of `template-matching`: a dense warp that needs no derivative of its similarity.

    It suits different contrasts, and a similarity of your own. The result's `certainty` is that of the last level. The
    method is that of Suárez, Westin, Rovaris and Ruiz-Alzola (2002).

    Raises:
        InputError: If a setting is outside its range.

    Example:
        >>> def absolute_difference(fixed, moving, window_mean):
        ...     return -window_mean(abs(fixed - moving))
        >>> settings = bw.TemplateMatching(similarity=absolute_difference, radius=3)
        >>> result = bw.register("fixed.nii.gz", "moving.nii.gz", settings)  # doctest: +SKIP
    """

    similarity: str | Similarity = "auto"
    """How two windows are compared: "squared-difference", "correlation", "mutual-information", "normalized-gradients",
    or a function as in the example, which gives one value a voxel, of which more is better. "auto" is correlation for
    images of one contrast, and else normalized gradients, or in 2-D mutual information."""
    radius: int | None = None
    """The window's radius, in voxels of each level, from 1 to 100. A wider one matches more surely and less locally. By
    default 2; 5 under mutual information or normalized gradients; and 4 in 2-D."""
    sigma: float | None = None
    """The σ of the Gaussian that smooths the matches, in voxels of each level, from 0.3 to 100. More gives a gentler
    warp. By default one more than the default radius."""
    iterations: tuple[int, ...] | None = None
    """How often each of up to six levels is matched, from coarse to fine; each level halves the spacing. By default
    (8, 6, 4, 2); (6, 4) under mutual information or normalized gradients; and (8, 8, 6, 3) in 2-D. In the paper,
    once."""
    order: int = 0
    """What the normalized convolution fits about each voxel: 0 for a constant, or 1 for a plane."""
    certainty: Literal["auto", "structure", "uniform"] = "auto"
    """How the matches are weighed: by the fixed image's local structure, or all alike. "auto" is structure, except for
    normalized gradients, which weigh every edge alike."""
    sub_voxel: bool = True
    """Whether each match is refined to a fraction of a voxel, by parabolas through the costs. In the paper, not."""
    spacing_mm: float | None = None
    """The spacing of the finest level and of the field, in mm; above 0. Coarser is quicker and less exact. By default
    the fixed image's own, unless that is very fine."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if not callable(self.similarity):
            require_among("similarity", self.similarity, ("auto", *_FOR_ONE_CONTRAST, *_FOR_TWO_CONTRASTS))
        if self.radius is not None:
            require_whole("radius", self.radius, low=1, high=100)
        if self.sigma is not None:
            require_between("sigma", self.sigma, low=0.3, high=100)
        if self.iterations is not None:
            iterations = require_numbers("iterations", self.iterations, fewest=1, most=6, low=0, whole=True)
            object.__setattr__(self, "iterations", iterations)
        require_whole("order", self.order, low=0, high=1)
        require_among("certainty", self.certainty, ("auto", "structure", "uniform"))
        require_among("sub_voxel", self.sub_voxel, (True, False))
        if self.spacing_mm is not None:
            require_between("spacing_mm", self.spacing_mm, low=1e-9)

    def _fit(self, images: Correspondence, monitor: Monitor) -> Maps:
        with monitor.stage("warp"):
            plan = self._plan(images, monitor)
            coarsest = len(plan.iterations) - 1
            grids = nested_grids(images.fixed, self.spacing_mm, halvings=coarsest)
            warp: DiffeomorphicFieldTransform = itk.DiffeomorphicFieldTransform[itk.D, images.pair.dimension].New()
            warp.SetDomainFromImage(bridge.domain_of(grids[coarsest]))
            for level, iterations in enumerate(plan.iterations):
                if level > 0:
                    warp.Subdivide(2)
                halvings = coarsest - level
                certainty = plan.fit_level(warp, images, grids[halvings], monitor, iterations, halvings)

        maps = field_maps(warp, images.affine, monitor)
        return replace(maps, certainty=certainty)

    def _plan(self, images: Correspondence, monitor: Monitor) -> "_Plan":
        similarity = self.similarity
        if similarity == "auto":
            similarity = _suitable_similarity(images)
            monitor.notes.append(f"The similarity was {similarity}.")

        if images.pair.dimension == 2:
            defaults = _SLICES
        elif similarity in _FOR_TWO_CONTRASTS:
            defaults = _VOLUMES_OF_TWO_CONTRASTS
        else:
            defaults = _VOLUMES_OF_ONE_CONTRAST

        certainty = self.certainty
        if certainty == "auto":
            certainty = "uniform" if similarity == "normalized-gradients" else "structure"

        return _Plan(
            similarity=similarity,
            radius=self.radius or defaults.radius,
            sigma=self.sigma or defaults.sigma,
            iterations=self.iterations or defaults.iterations,
            order=self.order,
            certainty=certainty,
            sub_voxel=self.sub_voxel,
        )


def _suitable_similarity(images: Correspondence) -> str:
    if images.same_contrast[0]:
        return "correlation"
    return "mutual-information" if images.pair.dimension == 2 else "normalized-gradients"


@dataclass(frozen=True)
class _Plan:
    """The settings with every default chosen, and the steps that they govern."""

    similarity: str | Similarity
    radius: int
    sigma: float
    iterations: tuple[int, ...]
    order: int
    certainty: Literal["structure", "uniform"]
    sub_voxel: bool

    def fit_level(
        self,
        warp: DiffeomorphicFieldTransform,
        images: Correspondence,
        grid: Grid,
        monitor: Monitor,
        iterations: int,
        halvings: int,
    ) -> Volume:
        """Steps 1 to 4, on a grid that is so many halvings from the finest. Returns the level's certainty."""
        fixed, moving = _pyramid_level(images, grid)
        own_matches = self._own_matches(images, fixed)
        certainty = self._certainty(fixed, images.fixed_region(grid), is_last_level=halvings == 0)
        matcher = self._matcher(fixed, moving, images.moving, bridge.affine_after(warp, images.affine))

        mean_steps_mm = []
        for _ in range(iterations):
            step = self._smoothed_matches(matcher, own_matches, certainty)
            warp.UpdateTransformParameters(step, 1.0)
            mean_steps_mm.append(float(np.abs(step[::_RECORD_STRIDE]).mean()))
            del step  # a field of doubles, which the next matching would hold on top of its own
            monitor.advance(_WORK_PER_HALVING ** (halvings + 1))
        monitor.record(float(grid.spacing.mean()), mean_steps_mm)
        return certainty

    def _certainty(self, fixed: Volume, region: Volume, is_last_level: bool) -> Volume:
        """Step 1. It is zero outside the region, and has a mean of 1 within it."""
        certainty = region.values.astype(np.float32)

        def mean_in_region() -> float:
            return float(certainty[region.values].mean(dtype=float))

        if self.certainty == "structure":
            image_type = itk.Image[itk.F, fixed.grid.dimension]
            sigma_mm = _STRUCTURE_SIGMA * self.radius * float(fixed.grid.spacing.mean())
            structure = itk.LocalStructureImageFilter[image_type, image_type].New(
                Input=bridge.image_of(fixed), Sigma=sigma_mm
            )
            certainty *= itk.array_view_from_image(structure.GetOutput())
            if self.similarity == "correlation" and not is_last_level:
                # With the noise smoothed away most windows match well, and a few corners would outvote them.
                half_saturated = _HALF_SATURATION * mean_in_region()
                certainty /= certainty + (half_saturated or 1)
        certainty /= mean_in_region() or 1
        return Volume(certainty, fixed.grid)

    def _own_matches(self, images: Correspondence, fixed: Volume) -> Array:
        """Those of the fixed image with itself. They are not zero, as the costs rise unevenly to the two sides."""
        _, itself = _pyramid_level(fixed_against_itself(images), fixed.grid)
        identity = itk.AffineTransform[itk.D, fixed.grid.dimension].New()
        matcher = self._matcher(fixed, itself, images.fixed, identity)
        return np.array(itk.array_view_from_image(matcher.GetOutput()), np.float32)

    def _matcher(
        self, fixed: Volume, moving: Volume, moving_image: PreparedImage, transform: Transform
    ) -> TemplateMatchingImageFilter:
        """The filter of step 2, which sees the moving level through the transform as it is at each run."""
        dimension = fixed.grid.dimension
        image_type = itk.Image[itk.F, dimension]
        field_type = itk.Image[itk.Vector[itk.D, dimension], dimension]
        matcher: TemplateMatchingImageFilter = itk.TemplateMatchingImageFilter[image_type, field_type].New(
            Input=bridge.image_of(fixed),
            MovingImage=bridge.image_of(moving),
            MovingImageMask=bridge.mask_of(moving_image.usable_on(moving.grid)),
            MovingTransform=transform,
            Radius=self.radius,
            UseSubVoxelRefinement=self.sub_voxel,
        )
        if isinstance(self.similarity, str):
            name = self.similarity.title().replace("-", "")
            matcher.SetSimilarity(getattr(itk.TemplateMatchingImageFilterEnums, f"Similarity_{name}"))
        else:
            matcher.SetCostFunction(partial(_cost_image, self.similarity, self.radius))
        return matcher

    def _smoothed_matches(self, matcher: TemplateMatchingImageFilter, own_matches: Array, certainty: Volume) -> Array:
        """Steps 2 and 3. Returns the displacements in mm, as a flat array."""
        matcher.Modified()  # the warp has changed
        matches = matcher.GetOutput()
        itk.array_view_from_image(matches)[...] -= own_matches
        overlapping = itk.array_view_from_image(matcher.GetOverlapImage()) > _LEAST_OVERLAP

        field_type = type(matches)
        smoother = itk.NormalizedConvolutionImageFilter[field_type, field_type].New(
            Input=matches,
            CertaintyImage=bridge.image_of(Volume(certainty.values * overlapping, certainty.grid)),
            Sigma=self.sigma * float(certainty.grid.spacing.mean()),
            Truncation=_TRUNCATION_SIGMAS,
            Order=self.order,
            Damping=_DAMPING,
        )
        step: Array = itk.array_view_from_image(smoother.GetOutput())
        return step.reshape(-1)


def _pyramid_level(images: Correspondence, grid: Grid) -> tuple[Volume, Volume]:
    """The fixed image on the grid, in the moving one's intensities, and the moving image smoothed alike.

    The finest level is the images as they are. The moving one is kept twice as fine, as it will be interpolated.
    """
    spacing_mm = float(grid.spacing.mean())
    sigma_mm = _PYRAMID_SIGMA * np.sqrt(max(spacing_mm**2 - images.fixed.finest_mm**2, 0))
    fixed = images.fixed.smoothed(grid, sigma_mm)

    zoom = zoom_of(images.affine)
    moving_grid = images.moving.image.grid.coarsened(zoom * spacing_mm / 2)
    return fixed, images.moving.smoothed(moving_grid, zoom * sigma_mm)


def _cost_image(similarity: Similarity, radius: int, fixed_image: Image, moving_image: Image) -> Image:
    """The user's similarity as the filter wants it: an image of finite costs, of which less is better."""
    fixed = itk.array_view_from_image(fixed_image)
    moving = itk.array_view_from_image(moving_image)
    window_mean = partial(ndimage.uniform_filter, size=2 * radius + 1)
    likeness = np.asarray(similarity(fixed, moving, window_mean), np.float32)
    if likeness.shape != fixed.shape:
        raise InputError(
            f"The similarity returned the shape {likeness.shape}. Return one value a voxel, {fixed.shape}."
        )
    costs = np.nan_to_num(-likeness, nan=_LARGEST_COST, posinf=_LARGEST_COST, neginf=-_LARGEST_COST)
    image: Image = itk.image_from_array(costs)
    return image
