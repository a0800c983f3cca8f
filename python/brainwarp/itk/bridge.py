"""The package's volumes as the ITK objects that the methods run on."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from .. import itk
from .._support.geometry import Array, Grid, Volume
from ..io import itk_images


def image_of(volume: Volume) -> Any:
    """Shares the volume's memory where it can."""
    image = itk.image_view_from_array(volume.values, is_vector=volume.values.ndim > volume.grid.dimension)
    image.SetOrigin(volume.grid.origin)
    image.SetSpacing(volume.grid.spacing)
    image.SetDirection(volume.grid.direction)
    return image


def domain_of(grid: Grid) -> Any:
    """An image that only gives a geometry. Its zeros are never touched, so they take no memory."""
    return image_of(Volume(np.zeros(grid.shape, np.float32), grid))


def mask_of(volume: Volume | None) -> Any:
    if volume is None:
        return None
    return itk.ImageMaskSpatialObject[volume.grid.dimension].New(
        Image=image_of(Volume(volume.values.view(np.uint8), volume.grid))
    )


def affine_after(warp: Any, matrix: Array) -> Any:
    """The composite in which the warp acts first, and is the part to be optimized."""
    n = len(matrix) - 1
    composite = itk.CompositeTransform[itk.D, n].New()
    composite.AddTransform(itk.AffineTransform[itk.D, n].New(Matrix=matrix[:-1, :-1], Translation=matrix[:-1, -1]))
    composite.AddTransform(warp)
    composite.SetOnlyMostRecentTransformToOptimizeOn()
    return composite


def metric_of(template: Any, fixed: Volume, moving: Volume, templates: Iterable[Volume] = (), **settings: Any) -> Any:
    """A metric of `brainwarp.itk`, ready to be evaluated."""
    image_type = itk.Image[itk.F, fixed.grid.dimension]
    metric = template[image_type, image_type].New(FixedImage=image_of(fixed), MovingImage=image_of(moving), **settings)
    for further in templates:
        metric.AddTemplate(image_of(further))
    metric.Initialize()
    return metric


def run(optimizer: Any) -> None:
    try:
        optimizer.StartOptimization()
    finally:
        optimizer.RemoveAllObservers()  # an observer holds the optimizer, and so the level's buffers


def field_of(transform: Any) -> Volume:
    field = transform.GetDisplacementField()
    return Volume(itk.array_view_from_image(field).astype(np.float32), itk_images.grid_of(field))


def warp_of(field: Volume) -> Any:
    return itk.DiffeomorphicFieldTransform[itk.D, field.grid.dimension].New(DisplacementField=image_of(field))
