"""The formats that SimpleITK reads, and the images of SimpleITK, the `itk` wheel and `brainwarp.itk`."""

from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
import SimpleITK as sitk

from ..errors import InputError
from ..geometry import Array, Grid, Volume
from .scan import Library, Scan, as_volume, check_size, grey


def grid_of(image: Any) -> Grid:
    """Of an image of SimpleITK or `brainwarp.itk`."""
    size = image.GetSize() if isinstance(image, sitk.Image) else image.GetLargestPossibleRegion().GetSize()
    return Grid.from_itk(size, image.GetOrigin(), image.GetSpacing(), image.GetDirection())


def from_array(values: Array, grid: Grid, name: str, library: Library) -> Scan:
    check_size(grid.size, name)
    if values.ndim > grid.dimension:
        if values.shape[-1] > 4 or (values.shape[-1] > 1 and values.dtype.kind != "u"):
            raise InputError(f"{name}: has {values.shape[-1]} values a voxel. Give a scalar image.")
        values = grey(values)
    kept = [*range(min(grid.dimension, 3)), grid.dimension]
    return Scan(as_volume(values, grid.index_to_lps[np.ix_(kept, kept)], name), name, library)


def from_itk(image: Any, name: str) -> Scan:
    """Of the `itk` wheel or `brainwarp.itk`, in its own pixel type."""
    library: Library = "brainwarp.itk" if hasattr(image, "_as_array") else "itk"
    itk, region = import_module(library), image.GetBufferedRegion()
    origin = tuple(image.TransformIndexToPhysicalPoint(region.GetIndex()))
    grid = Grid.from_itk(
        tuple(region.GetSize()), origin, tuple(image.GetSpacing()), itk.array_from_matrix(image.GetDirection())
    )
    check_size(grid.size, name)
    return from_array(np.array(itk.array_view_from_image(image)), grid, name, library)


def to_itk(volume: Volume, library: Library) -> Any:
    itk = import_module(library)
    image = itk.image_from_array(np.ascontiguousarray(volume.values))
    image.SetOrigin(volume.grid.origin.tolist())
    image.SetSpacing(volume.grid.spacing.tolist())
    image.SetDirection(itk.matrix_from_array(np.ascontiguousarray(volume.grid.direction)))
    return image


def from_sitk(image: Any, name: str) -> Scan:
    check_size(image.GetSize(), name)
    return from_array(sitk.GetArrayFromImage(image), grid_of(image), name, "SimpleITK")


def read(path: Path, name: str) -> Scan:
    reader = sitk.ImageFileReader()
    reader.SetFileName(str(path))
    reader.ReadImageInformation()
    check_size(reader.GetSize(), name)
    return from_sitk(reader.Execute(), name)


def to_sitk(volume: Volume) -> Any:
    """Values with a further, last axis become vectors."""
    image = sitk.GetImageFromArray(volume.values, isVector=volume.values.ndim > volume.grid.dimension)
    image.SetOrigin(volume.grid.origin.tolist())
    image.SetSpacing(volume.grid.spacing.tolist())
    image.SetDirection(volume.grid.direction.ravel().tolist())
    return image


def write(volume: Volume, path: Path) -> None:
    sitk.WriteImage(to_sitk(volume), str(path), useCompression=True)
