"""The formats that SimpleITK reads, and the images of SimpleITK, the `itk` wheel and `brainwarp.itk`."""

from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
import SimpleITK as sitk

from ..errors import InputError
from ..geometry import Array, Grid, Volume
from .scan import Library, Scan, as_volume, check_size, grey


def grid_of(image: Any) -> Grid:
    """Of an image of any of the three, or of SimpleITK's reader."""
    size = image.GetSize() if hasattr(image, "GetSize") else image.GetLargestPossibleRegion().GetSize()
    grid = Grid.from_itk(tuple(size), tuple(image.GetOrigin()), tuple(image.GetSpacing()), np.array(image.GetDirection()))
    return grid if hasattr(image, "GetSize") else grid.part(tuple(image.GetLargestPossibleRegion().GetIndex()), grid.size)


def from_array(values: Array, grid: Grid, name: str, library: Library) -> Scan:
    check_size(grid.size, name)
    if values.ndim > grid.dimension:
        if values.shape[-1] > 4 or (values.shape[-1] > 1 and values.dtype.kind != "u"):
            raise InputError(f"{name}: has {values.shape[-1]} values a voxel. Give a scalar image.")
        values = grey(values)
    kept = [*range(min(grid.dimension, 3)), grid.dimension]
    return Scan(as_volume(values, grid.index_to_lps[np.ix_(kept, kept)], name), name, library)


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


def to_itk(volume: Volume, itk: ModuleType) -> Any:
    """For the `itk` wheel or `brainwarp.itk`."""
    values, dimension = np.ascontiguousarray(volume.values), volume.grid.dimension
    if values.ndim > dimension:
        image = itk.image_from_array(values.astype(float), ttype=itk.Image[itk.Vector[itk.D, dimension], dimension])
    else:
        image = itk.image_from_array(values)
    image.SetOrigin(volume.grid.origin.tolist())
    image.SetSpacing(volume.grid.spacing.tolist())
    image.SetDirection(itk.matrix_from_array(np.ascontiguousarray(volume.grid.direction)))
    return image


def write(volume: Volume, path: Path) -> None:
    sitk.WriteImage(to_sitk(volume), str(path), useCompression=True)
