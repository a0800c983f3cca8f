"""Any image in, and the same kind of image out."""

import os
from dataclasses import replace
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import SimpleITK as sitk
from nibabel.spatialimages import SpatialImage

from ..errors import InputError, cause_of
from ..geometry import Volume
from . import itk_images, nibabel_images
from .scan import Library, Scan
from .staging import staged_file

TEMPLATE = "mni152"

_WRITABLE = (".nii", ".nii.gz", ".mgz", ".nrrd", ".mha", ".tif", ".tiff")


def _template_path() -> Path:
    """nilearn's 1 mm template. Importing nilearn takes seconds, so its file is read directly where it can be."""
    spec = find_spec("nilearn")
    folder = Path(spec.origin).parent if spec and spec.origin else Path()
    path = folder / "datasets" / "data" / "mni_icbm152_t1_tal_nlin_sym_09a_converted.nii.gz"
    return path if path.exists() else Path(import_module("nilearn.datasets").MNI152_FILE_PATH)


def _read_file(source: str) -> Scan:
    path = _template_path() if source == TEMPLATE else Path(source)
    if not os.path.exists(path):  # noqa: PTH110 (Path.exists raises on names that are too long)
        raise InputError(f"{source}: there is no such file. Check the path.")
    if path.is_dir():
        raise InputError(f"{source}: is a folder. Give an image file; convert a DICOM series to NIfTI first.")
    read = nibabel_images.read if path.name.lower().endswith(nibabel_images.SUFFIXES) else itk_images.read
    try:
        return replace(read(path, source), library="SimpleITK")
    except (InputError, MemoryError):
        raise
    except Exception as error:  # the readers raise many kinds for a damaged file
        raise InputError(
            f"{source}: cannot be read as an image ({cause_of(error)}). "
            "If it is truncated or damaged, copy or export it again."
        ) from error


def is_image(source: object) -> bool:
    """Whether it is a path or another library's image. This never imports the `itk` wheel, which is slow."""
    kinds = (str, os.PathLike, sitk.Image, SpatialImage)
    return isinstance(source, kinds) or hasattr(source, "GetLargestPossibleRegion")


def read_image(source: Any, role: str) -> Scan:
    """`role` names an image that has no file name in messages."""
    if isinstance(source, str | os.PathLike):
        return _read_file(os.fsdecode(source))
    if isinstance(source, sitk.Image):
        return itk_images.from_sitk(source, role)
    if isinstance(source, SpatialImage):
        name = source.get_filename() or role
        try:
            return nibabel_images.from_nibabel(source, name)
        except (OSError, EOFError) as error:
            raise InputError(f"{name}: cannot be read ({cause_of(error)}). Copy or export it again.") from error
    if is_image(source):
        return itk_images.from_itk(source, role)
    raise InputError(
        f"{role}: a {type(source).__name__} has no geometry. Give a path, or a SimpleITK, itk or nibabel image."
    )


def as_image(volume: Volume, library: Library) -> Any:
    if library == "nibabel":
        return nibabel_images.to_nibabel(volume)
    return itk_images.to_sitk(volume) if library == "SimpleITK" else itk_images.to_itk(volume, library)


def check_format(path: Path) -> None:
    if not path.name.endswith(_WRITABLE):
        raise InputError(f"{path}: cannot be written in this format. End the name in one of {', '.join(_WRITABLE)}.")


def write_image(volume: Volume, path: Path) -> None:
    check_format(path)
    with staged_file(path) as partial:
        (nibabel_images if path.name.endswith(nibabel_images.SUFFIXES) else itk_images).write(volume, partial)
