"""Images and transforms to and from files. SimpleITK reads the images, so their geometry is ITK's."""

import os
from collections.abc import Sequence
from typing import Any

from .. import _core
from ._exchange import from_sitk, to_sitk
from ._templates import UC, F, TypeCode

_Path = str | os.PathLike[str]


def imread(filename: _Path, pixel_type: TypeCode | None = None) -> Any:
    """As `itk.F` or `itk.UC`. By default bytes stay bytes, and other scalars become floats."""
    import SimpleITK as sitk

    kinds = {None: sitk.sitkUnknown, F: sitk.sitkFloat32, UC: sitk.sitkUInt8}
    if pixel_type not in kinds:
        raise TypeError(f"Images are wrapped for itk.F and itk.UC, not for {pixel_type}")
    return from_sitk(sitk.ReadImage(os.fspath(filename), kinds[pixel_type]))


def imwrite(image: Any, filename: _Path, compression: bool = False) -> None:
    import SimpleITK as sitk

    sitk.WriteImage(to_sitk(image), os.fspath(filename), compression)


def transformread(filename: _Path) -> list[Any]:
    return _core.read_transforms(os.fspath(filename))


def transformwrite(transforms: Sequence[Any] | Any, filename: _Path, compression: bool = False) -> None:
    """To .h5, .tfm, .txt or .mat."""
    _core.write_transforms(
        transforms if isinstance(transforms, Sequence) else [transforms], os.fspath(filename), compression
    )
