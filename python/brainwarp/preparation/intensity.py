"""An image's intensities: voxels that are not finite, the background's level, and a scale that all images share."""

from dataclasses import dataclass

import numpy as np

from .._support.errors import InputError
from .._support.geometry import Array, Volume
from .border import border_values, connected_to_border

_QUANTILE_SAMPLES = 200_000  # enough voxels to estimate a quantile from
_FEWEST_SAMPLES = 100  # too few to estimate one from
_DARKEST_QUANTILE = 0.001  # the minimum, but for outliers
_BRIGHT_QUANTILE = 0.99  # the maximum, but for outliers
_NOISE_LEVEL = 0.1  # of the bright level; fainter voxels are noise in the background
_HOT_LEVEL = 1.5  # of the bright level; voxels are clipped here, so that a few cannot dominate a metric

# A hot striatum or an angiogram's vessels are a long thin tail of the histogram, which a bias field does not make.
_FAINTEST_TISSUE = 0.2  # of the typical level
_BULK_QUANTILE = 0.9  # of the tissue; such regions are less than the rest
_MOST_BRIGHT_OVER_BULK = 2.2  # ordinary heads stay below this, with their fat

# Air in a padded CT scan is a narrow peak at the low end of the histogram, with a gap between it and the padding.
_AIR_QUANTILE = 0.1  # falls within the peak
_AIR_EDGE_QUANTILE = 0.01  # the peak's lower edge
_AIR_HALF_WIDTH = 0.04  # of the range from air to the bright level
_LEAST_AIR_SHARE = 0.2  # of the voxels that are not padding


@dataclass(frozen=True, eq=False)
class FiniteImage:
    """An image whose NaNs and infinities have been replaced."""

    volume: Volume
    holes: Volume | None
    """The replaced voxels that lie within the image, if there are any. They are missing data, not background."""
    replaced_count: int


def replace_non_finite(image: Volume, name: str) -> FiniteImage:
    """Makes such voxels dark. Those that reach the border are background, as SPM writes it, and the others holes."""
    unchanged = FiniteImage(image, holes=None, replaced_count=0)
    if image.values.dtype.kind != "f":
        return unchanged
    finite = np.isfinite(image.values)
    if finite.all():
        return unchanged
    if not finite.any():
        raise InputError(f"{name}: has no finite voxel. Check how it was made.")

    non_finite = ~finite
    holes = non_finite & ~connected_to_border(non_finite)
    darkest = min(np.quantile(image.values[finite], _DARKEST_QUANTILE), 0)
    return FiniteImage(
        Volume(np.where(finite, image.values, darkest), image.grid),
        holes=Volume(holes, image.grid) if holes.any() else None,
        replaced_count=int(np.count_nonzero(non_finite)),
    )


def find_background(image: Volume) -> tuple[Volume, float]:
    """The image without padding, and the level of its background, which is the median of its border.

    A CT scanner pads its field of view with a value far below air's. Such padding becomes air, and air the background.
    """
    border_level = float(np.median(border_values(image.values)))
    air_level = _air_above_padding(image, border_level)
    if air_level is None:
        return image, border_level
    air = image.values.dtype.type(air_level)
    unpadded = np.where(image.values <= border_level, air, image.values)
    return Volume(unpadded, image.grid), float(air)


def require_contrast(image: Volume, name: str) -> None:
    if image.values.min() == image.values.max():
        value = image.values.flat[0]
        kind = "empty" if value == 0 else "constant"
        raise InputError(f"{name}: is {kind} (every voxel is {value:g}). Give an image with some contrast.")


def normalized(image: Volume, background: float) -> Volume:
    """In 32-bit floats, with the background at 0 and the foreground's bright level at 1."""
    bright_level = _bright_level(image, background)
    values = np.empty(image.grid.shape, np.float32)
    np.subtract(image.values, np.float64(background), out=values, casting="same_kind")
    values *= np.float32(1 / bright_level)
    np.clip(values, -_HOT_LEVEL, _HOT_LEVEL, out=values)
    return Volume(values, image.grid)


def _air_above_padding(image: Volume, padding: float) -> float | None:
    """The level of air, or None if the histogram is not that of a CT scan with this padding."""
    if padding >= 0:
        return None
    samples = lattice(image).values
    samples = samples[samples > padding]
    if samples.size < _FEWEST_SAMPLES:
        return None

    air, bright = np.quantile(samples, [_AIR_QUANTILE, _BRIGHT_QUANTILE])
    half_width = _AIR_HALF_WIDTH * (bright - air)
    is_air = np.abs(samples - air) <= half_width
    if half_width == 0 or np.mean(is_air) < _LEAST_AIR_SHARE:
        return None
    gap = np.quantile(samples, _AIR_EDGE_QUANTILE) - padding
    if gap <= 2 * half_width:
        return None
    return float(np.median(samples[is_air]))


def _bright_level(image: Volume, background: float) -> float:
    """A high quantile of the foreground's distance from the background, on either side of it."""
    contrast = np.abs(lattice(image).values.astype(float) - background)
    if np.count_nonzero(contrast) > _FEWEST_SAMPLES:
        contrast = contrast[contrast > 0]
    else:  # the samples all but missed a small foreground
        contrast = np.abs(image.values[image.values != background].astype(float) - background)

    # The first estimate depends on how much noisy background there is, so the second leaves that out.
    first_estimate = np.quantile(contrast, _BRIGHT_QUANTILE)
    above_noise = contrast[contrast > _NOISE_LEVEL * first_estimate]
    bright_level = float(np.quantile(above_noise, _BRIGHT_QUANTILE))
    return min(bright_level, _MOST_BRIGHT_OVER_BULK * _bulk_level(contrast))


def _bulk_level(contrast: Array) -> float:
    """A high quantile of the tissue, found in a way that a few very bright regions cannot sway."""
    # Half of all signal comes from voxels below this level. The air has too little to lower it, however wide it is.
    ascending = np.sort(contrast)
    signal = np.cumsum(ascending)
    typical = ascending[np.searchsorted(signal, signal[-1] / 2)]
    return float(np.quantile(ascending[ascending > _FAINTEST_TISSUE * typical], _BULK_QUANTILE))


def lattice(image: Volume) -> Volume:
    """Every few voxels of the image: enough to estimate a quantile from."""
    step = max(int((image.values.size / _QUANTILE_SAMPLES) ** (1 / image.grid.dimension)), 1)
    values = image.values[(slice(None, None, step),) * image.grid.dimension]
    return Volume(values, image.grid.part(np.zeros(values.ndim), values.shape[::-1], step))
