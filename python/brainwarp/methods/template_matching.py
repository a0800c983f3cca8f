"""`template-matching`: Suárez and Westin's matching of windows, regularised by normalized convolution."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal

import numpy as np
from scipy import ndimage

from .. import engine, itk
from ..errors import InputError
from ..geometry import Array, Grid, Volume
from ..monitor import Monitor
from .base import Maps, Method, Pair, require_among, require_between, require_numbers, require_whole
from .correspondence import Correspondence, correspondence, same_contrast, zoom_of
from .export import field_maps
from .linear import affine_for_warp
from .nested_grids import nested_grids

Similarity = Callable[[Array, Array, Callable[[Array], Array]], Array]
"""From the fixed voxels, the moving ones under one displacement, and a function that takes the mean of an array over
the window about each voxel: how alike each voxel's two windows are. More is better."""

_BUILT_IN = ("squared-difference", "correlation", "squared-correlation", "mutual-information")


@dataclass(frozen=True)
class TemplateMatching(Method):
    """A dense warp that needs no derivative of its similarity."""

    similarity: str | Similarity = "auto"
    """One of squared-difference, correlation, squared-correlation and mutual-information, or a function. `auto` is
    correlation for images of one contrast, and else mutual information."""
    radius: int = 2
    """Of the window, in voxels of each level."""
    sigma: float = 3.0
    """Of the Gaussian applicability, in voxels of each level."""
    iterations: tuple[int, ...] = (8, 8, 6, 3)
    """At each level from coarse to fine; each level halves the spacing. In the paper, one."""
    order: int = 0
    """Of the normalized convolution."""
    certainty: Literal["structure", "uniform"] = "structure"
    sub_voxel: bool = True
    spacing_mm: float | None = None
    """Of the finest level. By default the fixed image's own, unless that is very fine."""

    def __post_init__(self) -> None:
        if not callable(self.similarity):
            require_among("similarity", self.similarity, ("auto", *_BUILT_IN))
        require_whole("radius", self.radius, 1, 100)
        require_between("sigma", self.sigma, 0.3, 100)
        object.__setattr__(self, "iterations", require_numbers("iterations", self.iterations, 1, 6, low=0, whole=True))
        require_whole("order", self.order, 0, 1)
        require_among("certainty", self.certainty, ("structure", "uniform"))
        require_among("sub_voxel", self.sub_voxel, (True, False))
        if self.spacing_mm is not None:
            require_between("spacing_mm", self.spacing_mm, 1e-9)

    def _run(self, pair: Pair, monitor: Monitor) -> Maps:
        affine = affine_for_warp(pair, monitor)
        with monitor.stage("warp"):
            images = correspondence(pair, affine)
            if self.similarity == "auto":
                self = replace(self, similarity="correlation" if same_contrast(images) else "mutual-information")
                monitor.notes.append(f"The similarity was {self.similarity}.")
            grids = nested_grids(images.fixed, self.spacing_mm, len(self.iterations) - 1)[::-1]
            warp = itk.DiffeomorphicFieldTransform[itk.D, pair.dimension].New()
            warp.SetDomainFromImage(engine.domain_of(grids[0]))
            for level, (grid, iterations) in enumerate(zip(grids, self.iterations, strict=True)):
                warp.Subdivide(2 if level else 1)
                certainty = self._match(images, grid, warp, iterations, monitor, done=5.0 ** (level - len(grids)))
        return replace(field_maps(warp, affine, monitor), certainty=certainty)

    def _match(
        self, images: Correspondence, grid: Grid, warp: Any, iterations: int, monitor: Monitor, done: float
    ) -> Volume:
        """One level. Returns its certainty."""
        n, spacing = grid.dimension, float(grid.spacing.mean())
        scalars, vectors = itk.Image[itk.F, n], itk.Image[itk.Vector[itk.D, n], n]
        # A Gaussian pyramid, whose finest level is the images as they are.
        sigma = 0.5 * np.sqrt(max(spacing**2 - images.fixed.finest_mm**2, 0))
        fixed = images.fixed.smoothed(grid, sigma)
        fixed.values[...] /= images.gain or 1
        level = images.moving.image.grid.coarsened(zoom_of(images.affine) * spacing / 2)
        matching = itk.TemplateMatchingImageFilter[scalars, vectors].New(
            Input=engine.image_of(fixed),
            MovingImage=engine.image_of(images.moving.smoothed(level, zoom_of(images.affine) * sigma)),
            MovingImageMask=engine.mask_of(images.moving.usable_on(level)),
            MovingTransform=engine.affine_after(warp, images.affine),
            Radius=self.radius,
            UseSubVoxelRefinement=self.sub_voxel,
            **self._similarity(),
        )
        certainty, steps = self._certainty(fixed, images.fixed_region(grid)), []
        for _ in range(iterations):
            matching.Modified()
            smoothing = itk.NormalizedConvolutionImageFilter[vectors, vectors].New(
                Input=matching.GetOutput(), Sigma=self.sigma * spacing, Truncation=3, Order=self.order, Damping=0.01
            )
            whole = itk.array_view_from_image(matching.GetOverlapImage()) > 0.8
            smoothing.SetCertaintyImage(engine.image_of(Volume(certainty.values * whole, grid)))
            step = itk.array_view_from_image(smoothing.GetOutput()).reshape(-1)
            del smoothing
            warp.UpdateTransformParameters(step, 1.0)
            steps.append(float(np.abs(step[::11]).mean()))
            monitor.advance(done)
        monitor.record(spacing, steps)
        return certainty

    def _similarity(self) -> dict[str, Any]:
        if isinstance(self.similarity, str):
            name = "Similarity_" + self.similarity.title().replace("-", "")
            return {"Similarity": getattr(itk.TemplateMatchingImageFilterEnums, name)}
        return {"CostFunction": partial(_cost, self.similarity, self.radius)}

    def _certainty(self, fixed: Volume, region: Volume) -> Volume:
        """Its mean over the region is 1."""
        values = region.values.astype(np.float32)
        if self.certainty == "structure":
            scalars = itk.Image[itk.F, fixed.grid.dimension]
            structure = itk.LocalStructureImageFilter[scalars, scalars].New(
                Input=engine.image_of(fixed), Sigma=0.6 * self.radius * float(fixed.grid.spacing.mean())
            )
            values *= itk.array_view_from_image(structure.GetOutput())
        values /= float(values[region.values].mean(dtype=float)) or 1
        return Volume(values, fixed.grid)


def _cost(similarity: Similarity, radius: int, fixed: Any, moving: Any) -> Any:
    ours, theirs = itk.array_view_from_image(fixed), itk.array_view_from_image(moving)
    alike = np.asarray(similarity(ours, theirs, partial(ndimage.uniform_filter, size=2 * radius + 1)), np.float32)
    if alike.shape != ours.shape:
        raise InputError(f"The similarity returned the shape {alike.shape}. Return one value a voxel, {ours.shape}.")
    return itk.image_from_array(np.nan_to_num(-alike, nan=1e30, posinf=1e30, neginf=-1e30))
