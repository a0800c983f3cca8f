"""`template-matching`: Suárez and Westin's matching of windows, regularised by normalized convolution."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal

import numpy as np
from scipy import ndimage

from .. import itk
from .._support.checks import require_among, require_between, require_numbers, require_whole
from .._support.errors import InputError
from .._support.geometry import Array, Grid, Volume, zoom_of
from .._support.monitor import Monitor
from ..correspondence.images import Correspondence, same_contrast
from ..itk import bridge
from ..preparation.nested_grids import nested_grids
from ..transform.export import field_maps
from ..transform.maps import Maps
from .base import Method

Similarity = Callable[[Array, Array, Callable[[Array], Array]], Array]
"""From the fixed voxels, the moving ones under one displacement, and a function that takes the mean of an array over
the window about each voxel: how alike each voxel's two windows are. More is better."""

_BUILT_IN = ("squared-difference", "correlation", "mutual-information", "normalized-gradients")


@dataclass(frozen=True)
class TemplateMatching(Method):
    """A dense warp that needs no derivative of its similarity."""

    similarity: str | Similarity = "auto"
    """One of squared-difference, correlation, mutual-information and normalized-gradients, or a function. `auto` is
    correlation for images of one contrast, and else normalized gradients, or in 2-D mutual information."""
    radius: int | None = None
    """Of the window, in voxels of each level."""
    sigma: float | None = None
    """Of the Gaussian applicability, in voxels of each level."""
    iterations: tuple[int, ...] | None = None
    """At each level from coarse to fine; each level halves the spacing. In the paper, one."""
    order: int = 0
    """Of the normalized convolution."""
    certainty: Literal["auto", "structure", "uniform"] = "auto"
    """`auto` is structure, except for normalized gradients, which weigh every edge alike."""
    sub_voxel: bool = True
    spacing_mm: float | None = None
    """Of the finest level. By default the fixed image's own, unless that is very fine."""

    def __post_init__(self) -> None:
        if not callable(self.similarity):
            require_among("similarity", self.similarity, ("auto", *_BUILT_IN))
        if self.radius is not None:
            require_whole("radius", self.radius, 1, 100)
        if self.sigma is not None:
            require_between("sigma", self.sigma, 0.3, 100)
        if self.iterations is not None:
            counts = require_numbers("iterations", self.iterations, 1, 6, low=0, whole=True)
            object.__setattr__(self, "iterations", counts)
        require_whole("order", self.order, 0, 1)
        require_among("certainty", self.certainty, ("auto", "structure", "uniform"))
        require_among("sub_voxel", self.sub_voxel, (True, False))
        if self.spacing_mm is not None:
            require_between("spacing_mm", self.spacing_mm, 1e-9)

    def _fit(self, images: Correspondence, monitor: Monitor) -> Maps:
        pair, affine = images.pair, images.affine
        with monitor.stage("warp"):
            plan = self._plan(images, monitor)
            grids = nested_grids(images.fixed, self.spacing_mm, len(plan.iterations) - 1)[::-1]
            warp = itk.DiffeomorphicFieldTransform[itk.D, pair.dimension].New()
            warp.SetDomainFromImage(bridge.domain_of(grids[0]))
            for level, (grid, iterations) in enumerate(zip(grids, plan.iterations, strict=True)):
                warp.Subdivide(2 if level else 1)
                certainty = plan.match(images, grid, warp, iterations, monitor, depth=len(grids) - 1 - level)
        return replace(field_maps(warp, affine, monitor), certainty=certainty)

    def _plan(self, images: Correspondence, monitor: Monitor) -> "_Plan":
        """With every default chosen."""
        flat, similarity = images.fixed.image.grid.dimension == 2, self.similarity
        if similarity == "auto":
            similarity = "mutual-information" if flat else "normalized-gradients"
            similarity = "correlation" if same_contrast(images) else similarity
            monitor.notes.append(f"The similarity was {similarity}.")
        # A slice's window holds few voxels. Between contrasts the signal is weak, and lies in the fine edges.
        weak = similarity in ("mutual-information", "normalized-gradients")
        radius, sigma, iterations = (4, 5, (8, 8, 6, 3)) if flat else (5, 6, (6, 4)) if weak else (2, 3, (8, 6, 4, 2))
        by_structure = self.certainty == "structure" or (
            self.certainty == "auto" and similarity != "normalized-gradients"
        )
        return _Plan(
            similarity,
            self.radius or radius,
            self.sigma or sigma,
            self.iterations or iterations,
            self.order,
            by_structure,
            self.sub_voxel,
        )


@dataclass(frozen=True)
class _Plan:
    similarity: str | Similarity
    radius: int
    sigma: float
    iterations: tuple[int, ...]
    order: int
    by_structure: bool
    sub_voxel: bool

    def match(
        self, images: Correspondence, grid: Grid, warp: Any, iterations: int, monitor: Monitor, depth: int
    ) -> Volume:
        """One level, that many halvings from the finest. Returns its certainty."""
        n, spacing = grid.dimension, float(grid.spacing.mean())
        scalars, vectors = itk.Image[itk.F, n], itk.Image[itk.Vector[itk.D, n], n]
        # A Gaussian pyramid, whose finest level is the images as they are.
        sigma = 0.5 * np.sqrt(max(spacing**2 - images.fixed.finest_mm**2, 0))
        fixed = images.fixed.smoothed(grid, sigma)
        fixed.values[...] /= images.gain or 1
        level = images.moving.image.grid.coarsened(zoom_of(images.affine) * spacing / 2)
        matching = itk.TemplateMatchingImageFilter[scalars, vectors].New(
            Input=bridge.image_of(fixed),
            MovingImage=bridge.image_of(images.moving.smoothed(level, zoom_of(images.affine) * sigma)),
            MovingImageMask=bridge.mask_of(images.moving.usable_on(level)),
            MovingTransform=bridge.affine_after(warp, images.affine),
            Radius=self.radius,
            UseSubVoxelRefinement=self.sub_voxel,
            **self._similarity(),
        )
        certainty, steps = self._certainty(fixed, images.fixed_region(grid), coarse=depth > 0), []
        for _ in range(iterations):
            step = self._smoothed_matches(matching, certainty)
            warp.UpdateTransformParameters(step, 1.0)
            steps.append(float(np.abs(step[::11]).mean()))
            del step  # a field of doubles, which the next matching would hold on top of its own
            monitor.advance(0.2 ** (depth + 1))
        monitor.record(spacing, steps)
        return certainty

    def _smoothed_matches(self, matching: Any, certainty: Volume) -> Array:
        matching.Modified()
        matches, grid = matching.GetOutput(), certainty.grid
        whole = itk.array_view_from_image(matching.GetOverlapImage()) > 0.8
        smoothing = itk.NormalizedConvolutionImageFilter[type(matches), type(matches)].New(
            Input=matches,
            CertaintyImage=bridge.image_of(Volume(certainty.values * whole, grid)),
            Sigma=self.sigma * float(grid.spacing.mean()),
            Truncation=3,
            Order=self.order,
            Damping=0.01,
        )
        step: Array = itk.array_view_from_image(smoothing.GetOutput()).reshape(-1)
        return step

    def _similarity(self) -> dict[str, Any]:
        if isinstance(self.similarity, str):
            name = "Similarity_" + self.similarity.title().replace("-", "")
            return {"Similarity": getattr(itk.TemplateMatchingImageFilterEnums, name)}
        return {"CostFunction": partial(_cost, self.similarity, self.radius)}

    def _certainty(self, fixed: Volume, region: Volume, coarse: bool) -> Volume:
        """Its mean over the region is 1."""
        values = region.values.astype(np.float32)
        if self.by_structure:
            scalars = itk.Image[itk.F, fixed.grid.dimension]
            structure = itk.LocalStructureImageFilter[scalars, scalars].New(
                Input=bridge.image_of(fixed), Sigma=0.6 * self.radius * float(fixed.grid.spacing.mean())
            )
            values *= itk.array_view_from_image(structure.GetOutput())
            if coarse and self.similarity == "correlation":  # with the noise smoothed away, most windows match well
                values /= values + (0.2 * float(values[region.values].mean(dtype=float)) or 1)
        values /= float(values[region.values].mean(dtype=float)) or 1
        return Volume(values, fixed.grid)


def _cost(similarity: Similarity, radius: int, fixed: Any, moving: Any) -> Any:
    ours, theirs = itk.array_view_from_image(fixed), itk.array_view_from_image(moving)
    alike = np.asarray(similarity(ours, theirs, partial(ndimage.uniform_filter, size=2 * radius + 1)), np.float32)
    if alike.shape != ours.shape:
        raise InputError(f"The similarity returned the shape {alike.shape}. Return one value a voxel, {ours.shape}.")
    return itk.image_from_array(np.nan_to_num(-alike, nan=1e30, posinf=1e30, neginf=-1e30))
