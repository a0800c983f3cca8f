"""The formats that SimpleITK reads, and the images of SimpleITK, the `itk` wheel and `brainwarp.itk`."""

from collections.abc import Callable, Iterator
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
import SimpleITK as sitk

from .._support.errors import InputError
from .._support.geometry import Array, Grid, Volume
from .image_file import ImageFile, Library, grey, grid_from_header, volume_count

# ITK knows most suffixes only in lower case.
_READERS = {
    ".nrrd": "NrrdImageIO",
    ".nhdr": "NrrdImageIO",
    ".mha": "MetaImageIO",
    ".mhd": "MetaImageIO",
}


def grid_of(image: Any) -> Grid:
    """Of an image or a file reader of SimpleITK, or an image of `brainwarp.itk`."""
    size = image.GetSize() if hasattr(image, "GetSize") else image.GetLargestPossibleRegion().GetSize()
    return Grid.from_itk(size, image.GetOrigin(), image.GetSpacing(), image.GetDirection())


def _source(stated: Grid, read: Callable[[], Array], name: str, library: Library) -> ImageFile:
    """The stated grid may have a fourth axis, and the array one more, of colours."""
    count, kept = volume_count(stated.size, name), [*range(min(stated.dimension, 3)), stated.dimension]
    grid = grid_from_header(stated.size, stated.index_to_lps[np.ix_(kept, kept)], name)

    def arrays() -> Iterator[Array]:
        values = read()
        if values.ndim > stated.dimension:
            if values.shape[-1] > 4 or (values.shape[-1] > 1 and values.dtype.kind != "u"):
                raise InputError(f"{name}: has {values.shape[-1]} values a voxel. Give a scalar image.")
            values = grey(values)
        yield from values.reshape(count, -1)

    return ImageFile(name, library, grid, arrays, 8 * count, count, float(stated.spacing[3]) if count > 1 else 1.0)


def from_itk(image: Any, name: str) -> ImageFile:
    """Of the `itk` wheel or `brainwarp.itk`, in its own pixel type."""
    library: Library = "brainwarp.itk" if hasattr(image, "_as_array") else "itk"
    itk, region = import_module(library), image.GetBufferedRegion()
    origin = tuple(image.TransformIndexToPhysicalPoint(region.GetIndex()))
    grid = Grid.from_itk(
        tuple(region.GetSize()), origin, tuple(image.GetSpacing()), itk.array_from_matrix(image.GetDirection())
    )
    return _source(grid, lambda: np.array(itk.array_view_from_image(image)), name, library)


def to_itk(volume: Volume, library: Library) -> Any:
    itk = import_module(library)
    image = itk.image_from_array(np.ascontiguousarray(volume.values))
    image.SetOrigin(volume.grid.origin.tolist())
    image.SetSpacing(volume.grid.spacing.tolist())
    image.SetDirection(itk.matrix_from_array(np.ascontiguousarray(volume.grid.direction)))
    return image


def from_sitk(image: Any, name: str) -> ImageFile:
    return _source(grid_of(image), lambda: sitk.GetArrayFromImage(image), name, "SimpleITK")


def reader_of(path: Path) -> Any:
    """With the header read."""
    reader = sitk.ImageFileReader()
    reader.SetFileName(str(path))
    reader.SetImageIO(_READERS.get(path.suffix.lower(), ""))
    reader.ReadImageInformation()
    return reader


def open_file(path: Path, name: str) -> ImageFile:
    reader = reader_of(path)

    def read() -> Array:
        if path.suffix.lower() in (".jpg", ".jpeg"):  # ITK fills in what a truncated one lacks
            from PIL import Image

            with Image.open(path) as picture:
                picture.load()
        return np.asarray(sitk.GetArrayFromImage(reader.Execute()))

    return _source(grid_of(reader), read, name, "SimpleITK")


def to_sitk(volume: Volume) -> Any:
    """Values with a further, last axis become vectors."""
    image = sitk.GetImageFromArray(volume.values, isVector=volume.values.ndim > volume.grid.dimension)
    image.SetOrigin(volume.grid.origin.tolist())
    image.SetSpacing(volume.grid.spacing.tolist())
    image.SetDirection(volume.grid.direction.ravel().tolist())
    return image


def write(volume: Volume, path: Path) -> None:
    sitk.WriteImage(to_sitk(volume), str(path), useCompression=True)
    # Some of ITK's writers do not notice a full disk.
    if not np.array_equal(sitk.GetArrayFromImage(reader_of(path).Execute()), volume.values, equal_nan=True):
        raise OSError("it does not read back as it was written")
