"""Images and transforms to and from files. SimpleITK reads the images, so their geometry is ITK's."""

import os
from collections.abc import Sequence
from typing import Any

from .. import _core
from ..io.paths import PathName
from . import protocols
from ._exchange import from_sitk, to_sitk
from ._templates import UC, F, TypeCode


def imread(filename: PathName, pixel_type: TypeCode | None = None) -> Any:
    """Reads an image, in any format that SimpleITK reads.

    Args:
        filename: The file of a 2-D or 3-D image.
        pixel_type: `itk.F` or `itk.UC`. By default bytes stay bytes, and other scalars become floats.

    Returns:
        The image, with its geometry in LPS mm.

    Raises:
        RuntimeError: If the file cannot be read.
        TypeError: If the pixel type or the dimension is not wrapped.

    Example:
        >>> from brainwarp import itk
        >>> fixed = itk.imread("fixed.nii.gz", itk.F)  # doctest: +SKIP
    """
    import SimpleITK as sitk

    sitk_types = {None: sitk.sitkUnknown, F: sitk.sitkFloat32, UC: sitk.sitkUInt8}
    if pixel_type not in sitk_types:
        raise TypeError(f"Images are wrapped for itk.F and itk.UC, not for {pixel_type}")
    return from_sitk(sitk.ReadImage(os.fspath(filename), sitk_types[pixel_type]))


def imwrite(image: protocols.Image, filename: PathName, compression: bool = False) -> None:
    """Writes an image, in any format that SimpleITK writes.

    Args:
        image: An image of this module.
        filename: The file. Its suffix chooses the format.
        compression: Whether to compress the voxels, where the format leaves a choice.

    Raises:
        RuntimeError: If the file cannot be written.

    Example:
        >>> from brainwarp import itk
        >>> itk.imwrite(itk.imread("t1.nii.gz"), "t1.nrrd", compression=True)  # doctest: +SKIP
    """
    import SimpleITK as sitk

    sitk.WriteImage(to_sitk(image), os.fspath(filename), compression)


def transformread(filename: PathName) -> list[Any]:
    """Reads an ITK transform file, which may hold BrainWarp's transforms as well as ITK's.

    Args:
        filename: An .h5, .tfm, .txt or .mat file.

    Returns:
        The transforms in the file, which map points in LPS mm. A composite counts as one.

    Raises:
        RuntimeError: If the file cannot be read.

    Example:
        >>> from brainwarp import itk
        >>> (transform,) = itk.transformread("warp.h5")  # doctest: +SKIP
    """
    return _core.read_transforms(os.fspath(filename))


def transformwrite(
    transforms: Sequence[protocols.Transform] | protocols.Transform, filename: PathName, compression: bool = False
) -> None:
    """Writes an ITK transform file.

    A file with one of BrainWarp's own transforms can be read only where BrainWarp's classes are registered.

    Args:
        transforms: A transform of this module, or several.
        filename: An .h5, .tfm, .txt or .mat file.
        compression: Whether to compress the parameters in an .h5 file.

    Raises:
        RuntimeError: If the file cannot be written.

    Example:
        >>> from brainwarp import itk
        >>> itk.transformwrite(itk.AffineTransform[itk.D, 3].New(), "identity.tfm")  # doctest: +SKIP
    """
    listed: Sequence[Any] = transforms if isinstance(transforms, Sequence) else [transforms]
    _core.write_transforms(listed, os.fspath(filename), compression)
