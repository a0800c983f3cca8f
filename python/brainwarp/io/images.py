"""Any image in, and the same kind of image out."""

import os
from collections.abc import Iterator
from dataclasses import replace
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any, Protocol, TypeAlias

import numpy as np
import SimpleITK as sitk
from nibabel.spatialimages import SpatialImage

from .._support.errors import InputError
from .._support.geometry import Grid, Volume, homogeneous
from . import itk_images, nibabel_images
from .image_file import ImageFile, Library, LoadedImage, reading
from .paths import PathName
from .staging import staged_file

TEMPLATE = "mni152"


class ItkImage(Protocol):
    """An image of the `itk` wheel, or of `brainwarp.itk`."""

    def GetLargestPossibleRegion(self) -> object: ...


ImageObject: TypeAlias = sitk.Image | SpatialImage | ItkImage
"""An image of SimpleITK, nibabel or ITK."""

ImageLike: TypeAlias = PathName | ImageObject
"""What users may pass as an image: such an object, the path of a file or a DICOM folder, or "mni152"."""

_WRITABLE = (".nii", ".nii.gz", ".mgz", ".nrrd", ".mha", ".tif", ".tiff")


def template_path(kind: str = "t1") -> Path:
    """Of nilearn's 1 mm "t1", "gm" or "wm". Importing nilearn takes seconds, so that is put off where it can be."""
    spec = find_spec("nilearn")
    folder = Path(spec.origin).parent if spec and spec.origin else Path()
    path = folder / "datasets" / "data" / f"mni_icbm152_{kind}_tal_nlin_sym_09a_converted.nii.gz"
    if path.exists():
        return path
    prefix = "" if kind == "t1" else f"{kind.upper()}_"
    return Path(getattr(import_module("nilearn.datasets"), f"{prefix}MNI152_FILE_PATH"))


def require_file(path: Path, name: str) -> None:
    """A folder will do. A pipe or a device will not, as reading it might never end."""
    if not os.path.exists(path):  # noqa: PTH110 (Path.exists raises on names that are too long)
        raise InputError(f"{name}: there is no such file. Check the path.")
    if not path.is_file() and not path.is_dir():
        raise InputError(f"{name}: is not a regular file. Save it as one.")


def _is_dicom(path: Path) -> bool:
    if path.is_dir():
        return True
    with path.open("rb") as stream:
        return stream.read(132)[128:] == b"DICM"


def _open_file(source: str) -> ImageFile:
    path = template_path() if source == TEMPLATE else Path(source)
    require_file(path, source)
    with reading(source):
        if path.is_file() and path.name.lower().endswith(nibabel_images.SUFFIXES):
            return replace(nibabel_images.open_file(path, source), library="SimpleITK")
        if _is_dicom(path):
            from .dicom import open_series

            return open_series(path, source)
        return itk_images.open_file(path, source)


def is_image(source: object) -> bool:
    """Whether it is a path or another library's image. This never imports the `itk` wheel, which is slow."""
    kinds = (str, os.PathLike, sitk.Image, SpatialImage)
    return isinstance(source, kinds) or hasattr(source, "GetLargestPossibleRegion")


def open_image(source: Any, role: str) -> ImageFile:
    """Reads the header alone. `role` names an image that has no file name in messages."""
    if isinstance(source, str | os.PathLike):
        return _open_file(os.fsdecode(source))
    if isinstance(source, sitk.Image):
        return itk_images.from_sitk(source, role)
    if isinstance(source, SpatialImage):
        with reading(name := source.get_filename() or role):
            return nibabel_images.from_nibabel(source, name)
    if is_image(source):
        return itk_images.from_itk(source, role)
    raise InputError(
        f"{role}: a {type(source).__name__} has no geometry. Give a path, or a SimpleITK, itk or nibabel image."
    )


def read_image(source: Any, role: str) -> LoadedImage:
    return open_image(source, role).scan()


def read_grid(source: Any, role: str) -> Grid | None:
    return None if source is None else open_image(source, role).grid


def as_image(volume: Volume, library: Library) -> Any:
    if library == "nibabel":
        return nibabel_images.image_on(volume.grid, volume.values.T)
    return itk_images.to_sitk(volume) if library == "SimpleITK" else itk_images.to_itk(volume, library)


def as_series(volumes: Iterator[Volume], like: ImageFile) -> Any:
    """One image of as many volumes as `like` has, in its library. A series of slices is X × Y × 1 × T."""
    first = next(volumes)
    if like.count == 1:
        next(volumes, None)  # lets the reader check the end of its file
        return as_image(first, like.library)
    grid, size = first.grid, (*(*first.grid.size, 1)[:3], like.count)
    values = np.empty((like.count, *grid.shape), first.values.dtype)
    values[0] = first.values
    for k, volume in enumerate(volumes, 1):
        values[k] = volume.values
    values = values.reshape(size[::-1])
    if like.library == "nibabel":
        return nibabel_images.image_on(grid, values.T, like.seconds_apart)
    index_to_lps, kept = homogeneous(np.diag([1, 1, 1, like.seconds_apart or 1]), np.zeros(4)), range(grid.dimension)
    index_to_lps[np.ix_([*kept, 4], [*kept, 4])] = grid.index_to_lps
    return as_image(Volume(values, Grid(size, index_to_lps)), like.library)


def check_format(path: Path, count: int = 1) -> None:
    allowed = _WRITABLE if count == 1 else nibabel_images.NIFTI
    if not path.name.endswith(allowed) and not path.name.lower().endswith(nibabel_images.NIFTI):
        what = "cannot be written in this format" if count == 1 else "cannot hold a series"
        raise InputError(f"{path}: {what}. End the name in one of {', '.join(allowed)}.")


def write_image(volume: Volume, path: Path) -> None:
    check_format(path)
    with staged_file(path) as partial:
        (nibabel_images if path.name.lower().endswith(nibabel_images.SUFFIXES) else itk_images).write(volume, partial)


def write_series(volumes: Iterator[Volume], like: ImageFile, path: Path) -> None:
    check_format(path, like.count)
    if like.count == 1:
        (volume,) = volumes
        write_image(volume, path)
        return
    with staged_file(path) as partial:
        nibabel_images.write_series(volumes, like.count, like.seconds_apart, partial)


def read_3d_image(image: Any) -> LoadedImage:
    scan = read_image(image, "the image")
    if scan.volume.grid.dimension != 3:
        raise InputError(f"{scan.name}: is 2-D. Give a volume that holds a whole brain.")
    return scan
