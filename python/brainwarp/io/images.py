"""Any image in, and the same kind of image out."""

import os
from collections.abc import Iterator
from dataclasses import replace
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Protocol, TypeAlias

import numpy as np
import SimpleITK as sitk
from nibabel.spatialimages import SpatialImage

from .._support.errors import InputError
from .._support.geometry import Grid, Volume
from . import itk_images, nibabel_images
from .image_file import ImageFile, Library, LoadedImage, reading
from .paths import PathName
from .staging import staged_file

TEMPLATE = "mni152"
"""In the place of a path, this stands for the MNI152 T1 template."""

_WRITABLE = (".nii", ".nii.gz", ".mgz", ".nrrd", ".mha", ".tif", ".tiff")
_DICOM_PREAMBLE_BYTES = 128
_DICOM_MAGIC = b"DICM"


class ItkImage(Protocol):
    """An image of the `itk` wheel, or of `brainwarp.itk`."""

    def GetLargestPossibleRegion(self) -> object: ...


ImageObject: TypeAlias = sitk.Image | SpatialImage | ItkImage
"""An image of SimpleITK, nibabel or ITK."""

ImageLike: TypeAlias = PathName | ImageObject
"""What users may pass as an image: such an object, the path of a file or a DICOM folder, or "mni152"."""


def template_path(kind: str = "t1") -> Path:
    """The file of nilearn's 1 mm MNI152 template: its "t1" image, or its "gm" or "wm" probabilities."""
    # Importing nilearn takes seconds, so look where it usually keeps the file before asking it.
    spec = find_spec("nilearn")
    folder = Path(spec.origin).parent if spec and spec.origin else Path()
    path = folder / "datasets" / "data" / f"mni_icbm152_{kind}_tal_nlin_sym_09a_converted.nii.gz"
    if path.exists():
        return path
    constant = "MNI152_FILE_PATH" if kind == "t1" else f"{kind.upper()}_MNI152_FILE_PATH"
    return Path(getattr(import_module("nilearn.datasets"), constant))


def require_file(path: Path, name: str) -> None:
    """Refuses all but a file or a folder. Reading a pipe or a device might never end."""
    if not os.path.exists(path):  # noqa: PTH110 (Path.exists raises on names that are too long)
        raise InputError(f"{name}: there is no such file. Check the path.")
    if not path.is_file() and not path.is_dir():
        raise InputError(f"{name}: is not a regular file. Save it as one.")


def is_image(source: object) -> bool:
    """Whether it is a path or another library's image. This never imports the `itk` wheel, which is slow."""
    kinds = (str, os.PathLike, sitk.Image, SpatialImage)
    return isinstance(source, kinds) or hasattr(source, "GetLargestPossibleRegion")


def open_image(source: ImageLike, role: str) -> ImageFile:
    """Reads the header of an image or a series, and leaves its voxels for later.

    Args:
        source: A path, or another library's image.
        role: What messages call the image if it has no file name, such as "the fixed image".

    Raises:
        InputError: If it is not an image, or its header is damaged or gives no usable grid.
    """
    if isinstance(source, str | os.PathLike):
        return _open_file(os.fsdecode(source))
    if isinstance(source, sitk.Image):
        return itk_images.from_sitk(source, role)
    if isinstance(source, SpatialImage):
        name = source.get_filename() or role
        with reading(name):
            return nibabel_images.from_nibabel(source, name)
    if is_image(source):
        return itk_images.from_itk(source, role)
    raise InputError(
        f"{role}: a {type(source).__name__} has no geometry. Give a path, or a SimpleITK, itk or nibabel image."
    )


def _open_file(name: str) -> ImageFile:
    """Chooses the reader. Whichever it is, a file is answered with a SimpleITK image."""
    path = template_path() if name == TEMPLATE else Path(name)
    require_file(path, name)
    with reading(name):
        if path.is_file() and _has_suffix(path, nibabel_images.SUFFIXES):
            return replace(nibabel_images.open_file(path, name), library="SimpleITK")
        if _is_dicom(path):
            from .dicom import open_series  # pydicom is slow to import

            return open_series(path, name)
        return itk_images.open_file(path, name)


def _has_suffix(path: Path, suffixes: tuple[str, ...]) -> bool:
    """In either case, and with both parts of one like ".nii.gz"."""
    return path.name.lower().endswith(suffixes)


def _is_dicom(path: Path) -> bool:
    if path.is_dir():
        return True
    with path.open("rb") as stream:
        start = stream.read(_DICOM_PREAMBLE_BYTES + len(_DICOM_MAGIC))
    return start[_DICOM_PREAMBLE_BYTES:] == _DICOM_MAGIC


def read_image(source: ImageLike, role: str) -> LoadedImage:
    """Reads one 2-D or 3-D image, and refuses a series. The arguments are those of `open_image`."""
    return open_image(source, role).load()


def read_3d_image(image: ImageLike) -> LoadedImage:
    """As `read_image`, for what needs a whole brain."""
    loaded = read_image(image, "the image")
    if loaded.volume.grid.dimension != 3:
        raise InputError(f"{loaded.name}: is 2-D. Give a volume that holds a whole brain.")
    return loaded


def read_grid(source: ImageLike | None, role: str) -> Grid | None:
    """The grid of an image, if one is given. No voxels are read."""
    return None if source is None else open_image(source, role).grid


def as_image(volume: Volume, library: Library) -> ImageObject:
    """The volume as that library's kind of image."""
    if library == "nibabel":
        return nibabel_images.image_on(volume.grid, volume.values.T)
    if library == "SimpleITK":
        return itk_images.to_sitk(volume)
    return itk_images.to_itk(volume, library)


def as_series(volumes: Iterator[Volume], like: ImageFile) -> ImageObject:
    """One image of as many volumes as `like` has, in its library. A series of slices is X × Y × 1 × T."""
    first = next(volumes)
    if like.count == 1:
        next(volumes, None)  # lets the reader check the end of its file
        return as_image(first, like.library)

    values = np.empty((like.count, *first.grid.shape), first.values.dtype)
    values[0] = first.values
    for index, volume in enumerate(volumes, 1):
        values[index] = volume.values

    series_grid = _with_time_axis(first.grid, like.count, like.seconds_apart)
    values = values.reshape(series_grid.shape)
    if like.library == "nibabel":
        return nibabel_images.image_on(first.grid, values.T, like.seconds_apart)
    return as_image(Volume(values, series_grid), like.library)


def _with_time_axis(grid: Grid, count: int, seconds_apart: float) -> Grid:
    """The 4-D grid of a series."""
    index_to_lps = np.diag([1.0, 1.0, 1.0, seconds_apart or 1.0, 1.0])
    space_and_offset = [*range(grid.dimension), 4]
    index_to_lps[np.ix_(space_and_offset, space_and_offset)] = grid.index_to_lps
    return Grid((*nibabel_images.size_in_3d(grid), count), index_to_lps)


def check_format(path: Path, count: int = 1) -> None:
    """Refuses a name whose format cannot be written, or cannot hold that many volumes."""
    allowed = _WRITABLE if count == 1 else nibabel_images.NIFTI
    if not path.name.endswith(allowed) and not _has_suffix(path, nibabel_images.NIFTI):
        problem = "cannot be written in this format" if count == 1 else "cannot hold a series"
        raise InputError(f"{path}: {problem}. End the name in one of {', '.join(allowed)}.")


def write_image(volume: Volume, path: Path) -> None:
    """In the format that the suffix names. The file appears whole or not at all."""
    check_format(path)
    with staged_file(path) as partial:
        if _has_suffix(path, nibabel_images.SUFFIXES):
            nibabel_images.write(volume, partial)
        else:
            itk_images.write(volume, partial)


def write_series(volumes: Iterator[Volume], like: ImageFile, path: Path) -> None:
    """Writes as many volumes as `like` has, with its timing, and with one in memory at a time."""
    check_format(path, like.count)
    if like.count == 1:
        (volume,) = volumes
        write_image(volume, path)
        return
    with staged_file(path) as partial:
        nibabel_images.write_series(volumes, like.count, like.seconds_apart, partial)
