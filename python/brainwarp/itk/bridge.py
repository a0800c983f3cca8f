"""The package's volumes as the ITK objects that the methods run on, and back."""

from collections.abc import Iterable
from typing import Any, cast

import numpy as np

from .. import itk
from .._support.geometry import Array, Grid, Volume
from ..io import itk_images
from ._templates import Template
from .protocols import DiffeomorphicFieldTransform, DisplacementFieldTransform, Image, Mask, Optimizer, Transform


def image_of(volume: Volume) -> Image:
    """An image of scalars or vectors, which shares the volume's memory where it can."""
    is_vector = volume.values.ndim > volume.grid.dimension
    image = itk.image_view_from_array(volume.values, is_vector)
    image.SetOrigin(volume.grid.origin)
    image.SetSpacing(volume.grid.spacing)
    image.SetDirection(volume.grid.direction)
    return cast(Image, image)


def volume_of(image: Image) -> Volume:
    """A copy of an image of scalars or vectors, in single precision."""
    return Volume(itk.array_view_from_image(image).astype(np.float32), itk_images.grid_of(image))


def domain_of(grid: Grid) -> Image:
    """An image that only gives a geometry. Its zeros are never touched, so they take no memory."""
    return image_of(Volume(np.zeros(grid.shape, np.float32), grid))


def mask_of(volume: Volume | None) -> Mask | None:
    """A metric's mask, from a volume of booleans. None, which masks nothing, stays None."""
    if volume is None:
        return None
    image = image_of(Volume(volume.values.view(np.uint8), volume.grid))
    mask: Mask = itk.ImageMaskSpatialObject[volume.grid.dimension].New(Image=image)
    return mask


def affine_of(matrix: Array) -> Transform:
    """The transform of a homogeneous matrix."""
    affine_class = itk.AffineTransform[itk.D, len(matrix) - 1]
    affine: Transform = affine_class.New(Matrix=matrix[:-1, :-1], Translation=matrix[:-1, -1])
    return affine


def affine_after(warp: Transform, matrix: Array) -> Transform:
    """The composite in which the warp acts first, and then a homogeneous matrix. Only the warp is optimized."""
    composite = itk.CompositeTransform[itk.D, len(matrix) - 1].New()
    composite.AddTransform(affine_of(matrix))
    composite.AddTransform(warp)  # ITK applies the last one first
    composite.SetOnlyMostRecentTransformToOptimizeOn()
    return cast(Transform, composite)


def metric_of(
    template: Template, fixed: Volume, moving: Volume, templates: Iterable[Volume] = (), **settings: object
) -> Any:
    """A metric that is ready to be evaluated.

    Args:
        template: The metric's class template, such as `itk.CorrelationRatioMetric`.
        fixed: The fixed image, on whose voxels the metric is sampled.
        moving: The moving image.
        templates: Further fixed images, for a `TemplateDifferenceMetric`.
        **settings: For the metric's setters, such as `MovingTransform`.

    Returns:
        A `protocols.Metric`, with whatever further methods its template has.
    """
    image_class = itk.Image[itk.F, fixed.grid.dimension]
    metric_class = template[image_class, image_class]
    metric = metric_class.New(FixedImage=image_of(fixed), MovingImage=image_of(moving), **settings)
    for further in templates:
        metric.AddTemplate(image_of(further))
    metric.Initialize()
    return metric


def run(optimizer: Optimizer) -> None:
    """Optimizes, and then drops the observers, which hold the optimizer and so the level's buffers."""
    try:
        optimizer.StartOptimization()
    finally:
        optimizer.RemoveAllObservers()


def field_of(transform: DisplacementFieldTransform) -> Volume:
    """A copy of the transform's displacements, in LPS mm and single precision."""
    return volume_of(transform.GetDisplacementField())


def warp_of(field: Volume) -> DiffeomorphicFieldTransform:
    """The transform of a volume of displacements in LPS mm."""
    warp_class = itk.DiffeomorphicFieldTransform[itk.D, field.grid.dimension]
    warp: DiffeomorphicFieldTransform = warp_class.New(DisplacementField=image_of(field))
    return warp
