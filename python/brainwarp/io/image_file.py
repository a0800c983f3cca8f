"""An image as it was given, and what every format shares: its limits, and the grid that its header means."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Literal

import numpy as np

from .._support.errors import InputError, cause_of
from .._support.geometry import Array, Grid, Volume, homogeneous
from .._support.memory import require_memory

MOST_VOXELS = 1024**3
_WORKING_BYTES = 16  # a voxel, beside the voxel itself: its float copies while it is prepared or resampled

Library = Literal["SimpleITK", "itk", "brainwarp.itk", "nibabel"]


@dataclass(frozen=True, eq=False)
class LoadedImage:
    volume: Volume
    name: str
    library: Library
    """Whose image an answer should be."""
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class ImageFile:
    """An image or a series whose header has been read, and whose voxels have not."""

    name: str
    library: Library
    grid: Grid
    arrays: Callable[[], Iterable[Array]]
    """Reads the volumes one by one, indexed [z, y, x]."""
    voxel_bytes: int
    count: int = 1
    seconds_apart: float = 1.0
    warnings: tuple[str, ...] = ()

    def volumes(self) -> Iterator[Volume]:
        require_memory(
            math.prod(self.grid.size) * (self.voxel_bytes + _WORKING_BYTES),
            f"{self.name}: has {described(self.grid.size)} voxels",
            "Crop it, or resample it to a larger spacing",
        )
        with reading(self.name):
            for values in self.arrays():
                yield Volume(_plain(values, self.name).reshape(self.grid.shape), self.grid)

    def require_one_volume(self) -> None:
        if self.count > 1:
            raise InputError(
                f"{self.name}: is a series of {self.count} volumes of {described(self.grid.size)} voxels. "
                "Give one volume, or their mean."
            )

    def scan(self) -> LoadedImage:
        self.require_one_volume()
        (volume,) = self.volumes()
        return LoadedImage(volume, self.name, self.library, self.warnings)


@contextmanager
def reading(name: str, kind: str = "an image") -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except MemoryError as error:
        raise InputError(f"{name}: does not fit in memory. Crop it, or resample it to a larger spacing.") from error
    except Exception as error:  # the readers raise many kinds for a damaged file
        raise InputError(
            f"{name}: cannot be read as {kind} ({cause_of(error)}). If it is truncated or damaged, copy or export it "
            "again."
        ) from error


def described(size: Sequence[int]) -> str:
    return " × ".join(str(n) for n in size)


def volume_count(size: Sequence[int], name: str) -> int:
    """Along the fourth axis. Any further one holds the components of a vector."""
    if min(size, default=0) < 1:
        raise InputError(f"{name}: has {described(size)} voxels, so it holds nothing. Check the file.")
    if (components := math.prod(map(int, size[4:]))) > 1:
        raise InputError(f"{name}: has {components} values a voxel. Give a scalar image.")
    return math.prod(map(int, size[3:4]))


def grid_from_header(size: Sequence[int], index_to_lps: Array, name: str, fsl_zooms: Array | None = None) -> Grid:
    """Every reader's geometry ends here. A single slice becomes a 2-D grid."""
    size = [int(n) for n in size[:3]]
    axes = [axis for axis, n in enumerate(size) if n > 1]
    if len(axes) < 2:
        raise InputError(f"{name}: has {described(size)} voxels, which is not a 2-D or 3-D image. Check the file.")
    if math.prod(size) > MOST_VOXELS:
        raise InputError(
            f"{name}: has {described(size)} voxels, {4e-9 * math.prod(size):,.0f} GB as floats, and the limit is "
            f"{MOST_VOXELS:,} voxels. Crop it, or resample it to a larger spacing."
        )
    if not np.isfinite(index_to_lps).all():
        raise InputError(f"{name}: its header has a position or spacing that is not finite. Mend the header.")
    if len(axes) == 2 and len(index_to_lps) > 3:
        # Keep the two world axes that the slice runs along, and the lengths of its own.
        columns = index_to_lps[:3, axes]
        world = np.delete(np.arange(3), np.abs(np.cross(*columns.T)).argmax())
        stretch = np.linalg.norm(columns, axis=0) / np.maximum(np.linalg.norm(columns[world], axis=0), 1e-30)
        index_to_lps, fsl_zooms = homogeneous(columns[world] * stretch, index_to_lps[world, -1]), None
    grid = Grid(tuple(size[axis] for axis in axes), np.asarray(index_to_lps, float), fsl_zooms)
    if grid.voxel_volume <= 1e-3 * grid.spacing.prod():
        raise InputError(f"{name}: its header gives the voxels no volume. Mend the spacing or the orientation.")
    return grid


def _plain(values: Array, name: str) -> Array:
    """Real scalars in native byte order."""
    if values.dtype.kind not in "buif":
        raise InputError(f"{name}: has voxels of type {values.dtype}. Give one real number a voxel.")
    plain = {"b": np.uint8, "f": np.float64 if values.itemsize > 4 else np.float32}.get(values.dtype.kind)
    return values.astype(plain or values.dtype.newbyteorder("="), copy=False)


def grey(colours: Array) -> Array:
    """The luma of RGB or RGBA along the last axis (ITU-R BT.709), or the grey of grey with alpha."""
    if colours.shape[-1] < 3 or (colours[..., 1:3] == colours[..., :1]).all():
        return colours[..., 0]
    return np.asarray(colours[..., :3] @ np.array([0.2126, 0.7152, 0.0722], np.float32))
