"""From an image as it was read to one that is ready for registration."""

import numpy as np
from scipy import ndimage

from .._support.errors import InputError
from .._support.geometry import Array, Grid, Volume
from ..io.image_file import LoadedImage
from .image import PreparedImage


def _faces(values: Array) -> Array:
    """The border of an array, leaving out the faces of an axis so short that they are mostly its inside."""
    axes = [axis for axis, n in enumerate(values.shape) if 4 * n >= max(values.shape)]
    return np.concatenate([values[(slice(None),) * axis + (end,)].ravel() for axis in axes for end in (0, -1)])


def _touching_border(mask: Array) -> Array:
    labels, count = ndimage.label(mask)
    touches = np.zeros(count + 1, bool)
    touches[_faces(labels)] = True
    return np.asarray(touches[labels] & mask)


def _thinned(values: Array, most: int = 200_000) -> Array:
    step = max(int((values.size / most) ** (1 / values.ndim)), 1)
    return values[(slice(None, None, step),) * values.ndim].ravel()


def _without_non_finite(values: Array, name: str) -> tuple[Array, Array | None, int]:
    """Those that reach the border are background, as SPM writes it. The others are holes, to be left out."""
    if values.dtype.kind != "f" or (finite := np.isfinite(values)).all():
        return values, None, 0
    if not finite.any():
        raise InputError(f"{name}: has no finite voxel. Check how it was made.")
    holes = ~finite & ~_touching_border(~finite)
    darkest = min(np.quantile(values[finite], 0.001), 0)
    return (
        np.where(finite, values, darkest),
        holes if holes.any() else None,
        int(finite.size - np.count_nonzero(finite)),
    )


def _without_padding(values: Array, background: float) -> tuple[Array, float]:
    """A CT scanner writes a value far below air's beyond its field of view. It becomes air."""
    if background >= 0 or (rest := _thinned(values)[_thinned(values) > background]).size < 100:
        return values, background
    air, high = np.quantile(rest, [0.1, 0.99])
    band = 0.04 * (high - air)
    if band == 0 or np.mean(np.abs(rest - air) <= band) < 0.2 or np.quantile(rest, 0.01) - background <= 2 * band:
        return values, background
    air = values.dtype.type(np.median(rest[np.abs(rest - air) <= band]))
    return np.where(values <= background, air, values), float(air)


def _intensity_range(values: Array, background: float) -> tuple[float, float]:
    """The foreground's 99th percentile above the background, and the foreground's threshold, both as distances."""
    contrast = np.abs(_thinned(values).astype(float) - background)
    contrast = (
        contrast[contrast > 0]
        if np.count_nonzero(contrast) > 100
        else np.abs(values[values != background] - background)
    )
    typical = np.quantile(contrast, 0.99)
    high = float(np.quantile(contrast[contrast > 0.1 * typical], 0.99))
    return high, 0.1 * high


def _solid(contrast: Volume, threshold: float) -> Volume:
    """The large pieces above the threshold, with their holes filled."""
    above = contrast.values > min(threshold, 0.5 * float(contrast.values.max()))
    labels, _ = ndimage.label(above)
    sizes = np.bincount(labels.ravel())
    large = (sizes > 0.05 * sizes[1:].max())[labels] & above
    return Volume(~_touching_border(~large), contrast.grid)


def _mask_on(grid: Grid, scan: LoadedImage, may_be_empty: bool) -> Array:
    mask = Volume(np.nan_to_num(scan.volume.values) != 0, scan.volume.grid).canonical()
    if mask.grid.dimension != grid.dimension:
        raise InputError(
            f"{scan.name}: is {mask.grid.dimension}-D, and its image {grid.dimension}-D. Give a mask like the image."
        )
    if not may_be_empty and not mask.values.any():
        raise InputError(f"{scan.name}: the mask is empty. Give one that is not zero where to look, or none.")
    relative = np.linalg.inv(mask.grid.index_to_lps) @ grid.index_to_lps
    values = np.ascontiguousarray(mask.values.T).view(np.uint8)
    inside = ndimage.affine_transform(values, relative, output_shape=grid.size, order=0, mode="grid-constant").T
    if not may_be_empty and not inside.any():
        raise InputError(f"{scan.name}: the mask lies outside its image. Check that their headers agree.")
    return np.asarray(inside != 0)


def blank(scan: LoadedImage) -> PreparedImage:
    """For a scan that gives only its grid."""
    grid = scan.volume.canonical().grid
    coarse = grid.coarsened(float(np.multiply(grid.size, grid.spacing).max()) / 32)
    return PreparedImage(
        scan.name,
        grid,
        Volume(np.zeros(grid.shape, np.float32), grid),
        Volume(np.ones(coarse.shape, bool), coarse),
        None,
    )


def prepare(scan: LoadedImage, mask: LoadedImage | None = None, exclude: LoadedImage | None = None) -> PreparedImage:
    raw = scan.volume.canonical()
    values, holes, non_finite = _without_non_finite(raw.values, scan.name)
    values, background = _without_padding(values, float(np.median(_faces(values))))
    content = Volume(values != values.dtype.type(background), raw.grid)
    if not content.values.any() or values.min() == values.max():
        kind = "empty" if values.flat[0] == 0 else "constant"
        raise InputError(
            f"{scan.name}: is {kind} (every voxel is {values.flat[0]:g}). Give an image with some contrast."
        )

    # Keep enough of a constant background for the coarsest level to see an edge.
    first, last = content.bounds()
    margin = np.ceil(0.06 * ((last - first + 1) * raw.grid.spacing).max() / raw.grid.spacing).astype(int)
    box = first - margin, last + margin
    cropped = Volume(values, raw.grid).cropped(*box)
    high, threshold = _intensity_range(cropped.values, background)
    scaled = np.empty(cropped.grid.shape, np.float32)
    np.subtract(cropped.values, np.float64(background), out=scaled, casting="same_kind")
    scaled *= np.float32(1 / high)
    image = Volume(np.clip(scaled, -1.5, 1.5, out=scaled), cropped.grid)  # hot voxels

    voxels = 500_000 if image.grid.dimension == 3 else 60_000
    coarse = image.resampled(
        image.grid.coarsened((image.grid.voxel_volume * scaled.size / voxels) ** (1 / scaled.ndim))
    )
    foreground = _solid(Volume(np.abs(coarse.values), coarse.grid), threshold / high)

    limits = [] if holes is None else [~Volume(holes, raw.grid).cropped(*box).values]
    limits += [] if mask is None else [_mask_on(image.grid, mask, may_be_empty=False)]
    limits += [] if exclude is None else [~_mask_on(image.grid, exclude, may_be_empty=True)]
    usable = Volume(np.logical_and.reduce(limits), image.grid) if limits else None
    if usable is not None and not usable.values.any():
        raise InputError(f"{scan.name}: its masks leave no voxel to look at. Check the mask and the excluded region.")
    return PreparedImage(scan.name, raw.grid, image, foreground, usable, non_finite, mask is not None)
