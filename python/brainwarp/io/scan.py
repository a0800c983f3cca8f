"""An image as it was given, and the checks that every format shares."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ..errors import InputError
from ..geometry import Array, Grid, Volume, homogeneous

MOST_VOXELS = 1024**3

Library = Literal["SimpleITK", "itk", "brainwarp.itk", "nibabel"]


@dataclass(frozen=True, eq=False)
class Scan:
    volume: Volume
    name: str
    library: Library
    """Whose image an answer should be."""
    warnings: tuple[str, ...] = ()


def check_size(size: Sequence[int], name: str) -> None:
    """Refuses from the header alone, before any voxel is read."""
    described = " × ".join(str(n) for n in size)
    if math.prod(size[3:]) > 1:
        raise InputError(
            f"{name}: is a series of {math.prod(size[3:])} volumes ({described}). Give one volume, or their mean."
        )
    if min(size) < 1 or sum(n > 1 for n in size) < 2:
        raise InputError(f"{name}: has {described} voxels, which is not a 2-D or 3-D image. Check the file.")
    if math.prod(size) > MOST_VOXELS:
        raise InputError(f"{name}: has {described} voxels, and the limit is {MOST_VOXELS:,}. Crop or downsample it.")


def as_volume(values: Array, index_to_lps: Array, name: str) -> Volume:
    """Plain scalar voxels in native byte order. A single slice becomes a 2-D image."""
    if values.dtype.kind not in "buif":
        raise InputError(f"{name}: has voxels of type {values.dtype}. Give one real number a voxel.")
    plain = {"b": np.uint8, "f": np.float64 if values.itemsize > 4 else np.float32}.get(values.dtype.kind)
    values = values.astype(plain or values.dtype.newbyteorder("="), copy=False)
    if not np.isfinite(index_to_lps).all():
        raise InputError(f"{name}: its header has a position or spacing that is not finite. Mend the header.")
    axes = [axis for axis, n in enumerate(values.shape[::-1]) if n > 1]
    values = values.reshape([values.shape[::-1][axis] for axis in reversed(axes)])
    if len(axes) == 2 and len(index_to_lps) > 3:
        # Keep the two world axes that the slice runs along, and the lengths of its own.
        columns = index_to_lps[:3, axes]
        world = np.delete(np.arange(3), np.abs(np.cross(*columns.T)).argmax())
        stretch = np.linalg.norm(columns, axis=0) / np.maximum(np.linalg.norm(columns[world], axis=0), 1e-30)
        index_to_lps = homogeneous(columns[world] * stretch, index_to_lps[world, -1])
    grid = Grid(values.shape[::-1], np.asarray(index_to_lps, float))
    if grid.voxel_volume <= 1e-3 * grid.spacing.prod():
        raise InputError(f"{name}: its header gives the voxels no volume. Mend the spacing or the orientation.")
    return Volume(values, grid)


def grey(colours: Array) -> Array:
    """The luma of RGB or RGBA along the last axis (ITU-R BT.709), or the grey of grey with alpha."""
    if colours.shape[-1] < 3 or (colours[..., 1:3] == colours[..., :1]).all():
        return colours[..., 0]
    return np.asarray(colours[..., :3] @ np.array([0.2126, 0.7152, 0.0722], np.float32))
