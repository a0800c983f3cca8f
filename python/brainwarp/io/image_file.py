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
WIDEST_VOXEL_BYTES = 8  # a double; assumed where the voxels' type is not looked up
_WORKING_BYTES = 16  # a voxel, beside the voxel itself: its float copies while it is prepared or resampled
_GB_PER_FLOAT = 4e-9

_LEAST_VOXEL_VOLUME = 1e-3  # as a share of a box with the same edges; below it, the axes all but lie in one plane
_TINY_MM = 1e-30  # keeps an axis of no length from dividing by zero
_LUMA_WEIGHTS = np.array([0.2126, 0.7152, 0.0722], np.float32)  # of red, green and blue, by ITU-R BT.709

Library = Literal["SimpleITK", "itk", "brainwarp.itk", "nibabel"]


@dataclass(frozen=True, eq=False)
class LoadedImage:
    """One volume in memory, with where it came from. The other fields are those of its `ImageFile`."""

    volume: Volume
    name: str
    library: Library
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class ImageFile:
    """An image or a series whose header has been read, and whose voxels have not."""

    name: str
    """What messages call it."""
    library: Library
    """Whose kind of image an answer should be."""
    grid: Grid
    arrays: Callable[[], Iterable[Array]]
    """Reads the volumes one by one, each flat with x fastest, or indexed [z, y, x]."""
    voxel_bytes: int
    """The memory that reading takes, for each voxel of the grid."""
    count: int = 1
    """The number of volumes."""
    seconds_apart: float = 1.0
    """The time from one volume to the next."""
    warnings: tuple[str, ...] = ()
    """What the user should know about the header."""

    def volumes(self) -> Iterator[Volume]:
        """Reads the volumes one by one, if there is memory enough to work on one."""
        require_memory(
            math.prod(self.grid.size) * (self.voxel_bytes + _WORKING_BYTES),
            f"{self.name}: has {described(self.grid.size)} voxels",
            "Crop it, or resample it to a larger spacing",
        )
        with reading(self.name):
            for values in self.arrays():
                yield Volume(_native_scalars(values, self.name).reshape(self.grid.shape), self.grid)

    def require_one_volume(self) -> None:
        if self.count > 1:
            raise InputError(
                f"{self.name}: is a series of {self.count} volumes of {described(self.grid.size)} voxels. "
                "Give one volume, or their mean."
            )

    def load(self) -> LoadedImage:
        """Reads the only volume, and refuses a series."""
        self.require_one_volume()
        (volume,) = self.volumes()
        return LoadedImage(volume, self.name, self.library, self.warnings)


@contextmanager
def reading(name: str, kind: str = "an image") -> Iterator[None]:
    """Turns whatever a reader raises into an `InputError` that names the file."""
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
    """A size as messages show it, such as "256 × 256 × 176"."""
    return " × ".join(str(length) for length in size)


def volume_count(size: Sequence[int], name: str) -> int:
    """The length of the fourth axis, or 1. Any further axis holds the components of a vector, and is refused."""
    if min(size, default=0) < 1:
        raise InputError(f"{name}: has {described(size)} voxels, so it holds nothing. Check the file.")
    components = math.prod(map(int, size[4:]))
    if components > 1:
        raise InputError(f"{name}: has {components} values a voxel. Give a scalar image.")
    return int(size[3]) if len(size) > 3 else 1


def grid_from_header(size: Sequence[int], index_to_lps: Array, name: str, fsl_zooms: Array | None = None) -> Grid:
    """Checks a header's geometry, and makes a grid of it. Every reader's geometry ends here.

    Args:
        size: The voxels along each axis, x first. Axes after the third are ignored.
        index_to_lps: The homogeneous matrix from voxel indices to LPS mm.
        name: What messages call the image.
        fsl_zooms: A NIfTI header's own voxel sizes, as `Grid` keeps them.

    Returns:
        A 3-D grid, or a 2-D one for a single slice.
    """
    size = [int(length) for length in size[:3]]
    axes = [axis for axis, length in enumerate(size) if length > 1]
    if len(axes) < 2:
        raise InputError(f"{name}: has {described(size)} voxels, which is not a 2-D or 3-D image. Check the file.")
    voxels = math.prod(size)
    if voxels > MOST_VOXELS:
        raise InputError(
            f"{name}: has {described(size)} voxels, {_GB_PER_FLOAT * voxels:,.0f} GB as floats, and the limit is "
            f"{MOST_VOXELS:,} voxels. Crop it, or resample it to a larger spacing."
        )
    if not np.isfinite(index_to_lps).all():
        raise InputError(f"{name}: its header has a position or spacing that is not finite. Mend the header.")

    is_slice_in_space = len(axes) == 2 and len(index_to_lps) > 3
    if is_slice_in_space:
        index_to_lps = _in_plane(index_to_lps, axes)
        fsl_zooms = None
    grid = Grid(tuple(size[axis] for axis in axes), np.asarray(index_to_lps, float), fsl_zooms)
    if grid.voxel_volume <= _LEAST_VOXEL_VOLUME * grid.spacing.prod():
        raise InputError(f"{name}: its header gives the voxels no volume. Mend the spacing or the orientation.")
    return grid


def _in_plane(index_to_lps: Array, axes: list[int]) -> Array:
    """A slice's 2-D matrix. It keeps the two world axes that the slice runs along most, and its pixels' size."""
    steps = index_to_lps[:3, axes]
    normal = np.cross(*steps.T)
    world_axes = np.delete(np.arange(3), np.abs(normal).argmax())
    projected = steps[world_axes]
    stretch = np.linalg.norm(steps, axis=0) / np.maximum(np.linalg.norm(projected, axis=0), _TINY_MM)
    return homogeneous(projected * stretch, index_to_lps[world_axes, -1])


def _native_scalars(values: Array, name: str) -> Array:
    """The values in native byte order, and in a type that ITK has."""
    match values.dtype.kind:
        case "b":
            return values.astype(np.uint8)
        case "f":
            return values.astype(np.float64 if values.itemsize > 4 else np.float32, copy=False)
        case "i" | "u":
            return values.astype(values.dtype.newbyteorder("="), copy=False)
    raise InputError(f"{name}: has voxels of type {values.dtype}. Give one real number a voxel.")


def grey(colours: Array) -> Array:
    """The luma of RGB or RGBA along the last axis, or the first channel if the image is grey already."""
    is_grey = colours.shape[-1] < 3 or (colours[..., 1:3] == colours[..., :1]).all()
    if is_grey:
        return colours[..., 0]
    return np.asarray(colours[..., :3] @ _LUMA_WEIGHTS)
