"""The formats that SimpleITK reads, and the images of SimpleITK, the `itk` wheel and `brainwarp.itk`."""

from collections.abc import Callable, Iterator
from importlib import import_module
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import SimpleITK as sitk

from .._support.errors import InputError
from .._support.geometry import Array, Grid, Volume
from .image_file import WIDEST_VOXEL_BYTES, ImageFile, Library, grey, grid_from_header, volume_count

_WrappedImage: TypeAlias = Any
"""An image of the `itk` wheel or of `brainwarp.itk`. Both look their classes up at run time."""

_MOST_CHANNELS = 4  # red, green, blue and alpha

# ITK knows most suffixes only in lower case.
_READERS = {
    ".nrrd": "NrrdImageIO",
    ".nhdr": "NrrdImageIO",
    ".mha": "MetaImageIO",
    ".mhd": "MetaImageIO",
}


def grid_of(image: sitk.Image | sitk.ImageFileReader | _WrappedImage) -> Grid:
    """The grid of an image or a file reader of SimpleITK, or of an image of `brainwarp.itk`. It is not checked."""
    size = image.GetSize() if hasattr(image, "GetSize") else image.GetLargestPossibleRegion().GetSize()
    return Grid.from_itk(size, image.GetOrigin(), image.GetSpacing(), image.GetDirection())


def reader_of(path: Path) -> sitk.ImageFileReader:
    """A reader that has read the file's header."""
    reader = sitk.ImageFileReader()
    reader.SetFileName(str(path))
    reader.SetImageIO(_READERS.get(path.suffix.lower(), ""))
    reader.ReadImageInformation()
    return reader


def open_file(path: Path, name: str) -> ImageFile:
    reader = reader_of(path)

    def read() -> Array:
        if path.suffix.lower() in (".jpg", ".jpeg"):
            _require_whole_jpeg(path)
        return np.asarray(sitk.GetArrayFromImage(reader.Execute()))

    return _image_file(grid_of(reader), read, name, "SimpleITK")


def _require_whole_jpeg(path: Path) -> None:
    """ITK fills in what a truncated file lacks, where Pillow raises."""
    from PIL import Image

    with Image.open(path) as picture:
        picture.load()


def from_sitk(image: sitk.Image, name: str) -> ImageFile:
    return _image_file(grid_of(image), lambda: sitk.GetArrayFromImage(image), name, "SimpleITK")


def from_itk(image: _WrappedImage, name: str) -> ImageFile:
    """The buffered part of the image, in its own pixel type."""
    library: Library = "brainwarp.itk" if hasattr(image, "_as_array") else "itk"
    itk = import_module(library)
    region = image.GetBufferedRegion()
    grid = Grid.from_itk(
        size=tuple(region.GetSize()),
        origin=tuple(image.TransformIndexToPhysicalPoint(region.GetIndex())),
        spacing=tuple(image.GetSpacing()),
        direction=itk.array_from_matrix(image.GetDirection()),
    )
    return _image_file(grid, lambda: np.array(itk.array_view_from_image(image)), name, library)


def _image_file(stated: Grid, read: Callable[[], Array], name: str, library: Library) -> ImageFile:
    """The stated grid may have a fourth axis, of time. The array that `read` gives may have one more, of colours."""
    count = volume_count(stated.size, name)
    space_and_offset = [*range(min(stated.dimension, 3)), stated.dimension]
    index_to_lps = stated.index_to_lps[np.ix_(space_and_offset, space_and_offset)]
    grid = grid_from_header(stated.size, index_to_lps, name)

    def arrays() -> Iterator[Array]:
        values = read()
        if values.ndim > stated.dimension:
            _require_colours(values, name)
            values = grey(values)
        yield from values.reshape(count, -1)

    return ImageFile(
        name,
        library,
        grid,
        arrays,
        voxel_bytes=WIDEST_VOXEL_BYTES * count,  # the whole series is read at once
        count=count,
        seconds_apart=float(stated.spacing[3]) if count > 1 else 1.0,
    )


def _require_colours(values: Array, name: str) -> None:
    """Colours are unsigned integers. Anything else along the last axis is taken for a vector."""
    channels = values.shape[-1]
    if channels > _MOST_CHANNELS or (channels > 1 and values.dtype.kind != "u"):
        raise InputError(f"{name}: has {channels} values a voxel. Give a scalar image.")


def to_sitk(volume: Volume) -> sitk.Image:
    """A copy for SimpleITK. Values with a further, last axis become vectors."""
    image = sitk.GetImageFromArray(volume.values, isVector=volume.values.ndim > volume.grid.dimension)
    image.SetOrigin(volume.grid.origin.tolist())
    image.SetSpacing(volume.grid.spacing.tolist())
    image.SetDirection(volume.grid.direction.ravel().tolist())
    return image


def to_itk(volume: Volume, library: Library) -> _WrappedImage:
    """A copy for the library "itk" or "brainwarp.itk"."""
    itk = import_module(library)
    image = itk.image_from_array(np.ascontiguousarray(volume.values))
    image.SetOrigin(volume.grid.origin.tolist())
    image.SetSpacing(volume.grid.spacing.tolist())
    image.SetDirection(itk.matrix_from_array(np.ascontiguousarray(volume.grid.direction)))
    return image


def write(volume: Volume, path: Path) -> None:
    """Writes the file and reads it back, as some of ITK's writers do not notice a full disk."""
    sitk.WriteImage(to_sitk(volume), str(path), useCompression=True)
    written = sitk.GetArrayFromImage(reader_of(path).Execute())
    if not np.array_equal(written, volume.values, equal_nan=True):
        raise OSError("it does not read back as it was written")
