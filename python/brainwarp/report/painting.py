"""Planes through a volume, and their colours: arrays of rows × columns × RGB, from 0 to 1."""

from collections.abc import Sequence
from dataclasses import dataclass
from io import BytesIO

import numpy as np
from PIL import Image
from scipy import ndimage

from .._support.geometry import Array, Volume

_PIXELS = 380  # along the longest side of a plane
_BACKGROUND = "#111111"


@dataclass(frozen=True, eq=False)
class Picture:
    title: str
    caption: str
    image: Image.Image


def _cranium(foreground: Volume, width_mm: float) -> Array:
    """It is where the foreground is thickest. A little above its centre lie the ventricles, and a little off the
    midline there is more than the fissure to see."""
    grid = foreground.grid.coarsened(width_mm / 30)
    depth = ndimage.distance_transform_edt(np.pad(foreground.resampled(grid).values > 0.4, 1), grid.spacing[::-1])
    core = Volume(depth[1:-1, 1:-1, 1:-1] >= 0.9 * depth.max(), grid).points().mean(axis=0)
    return np.asarray(core + width_mm * np.array([0.05, 0, 0.03]))


def planes_of(foreground: Volume, through: Array | None = None) -> tuple[list[Array], float]:
    """The physical points of each plane as it is shown, rows from the top, and the size of a pixel."""
    points = foreground.points(20_000)
    margin = 0.12 * np.ptp(points, axis=0).max() + foreground.grid.spacing.max()
    low, high = points.min(axis=0) - margin, points.max(axis=0) + margin
    pixel = float((high - low).max() / _PIXELS)

    def plane(across: int, across_sign: int, down: int, down_sign: int, point: Array) -> Array:
        columns, rows = (np.arange(low[axis], high[axis], pixel) for axis in (across, down))
        result = np.tile(point, (len(rows), len(columns), 1))
        result[..., across], result[..., down] = columns[::across_sign], rows[::down_sign, None]
        return result

    if len(low) == 2:
        return [plane(0, 1, 1, 1, low)], pixel
    if through is None:
        through = _cranium(foreground, float(np.ptp(points, axis=0).min()))
    return [plane(0, -1, 1, 1, through), plane(0, -1, 2, -1, through), plane(1, 1, 2, -1, through)], pixel


def greys(planes: Sequence[Array]) -> list[Array]:
    """With one window for all."""
    low, high = np.quantile(np.concatenate([plane[::3, ::3].ravel() for plane in planes]), [0.005, 0.995])
    low, high = float(min(low, 0)), float(max(high, 1e-3))
    return [np.clip((plane - low) / (high - low), 0, 1).astype(np.float32)[..., None] for plane in planes]


def overlaid(under: Array, colour: Array | Sequence[float], opacity: Array) -> Array:
    return np.asarray(under + opacity.astype(np.float32)[..., None] * (np.asarray(colour, np.float32) - under))


def ramp(values: Array, colours: Sequence[Sequence[float]]) -> Array:
    """The colours are evenly spread over the values from -1 to 1."""
    stops = np.linspace(-1, 1, len(colours))
    return np.stack([np.interp(values, stops, channel) for channel in np.transpose(colours)], axis=-1)


def side_by_side(planes: Sequence[Array]) -> Image.Image:
    height, left = max(len(plane) for plane in planes), 0
    sheet = Image.new("RGB", (sum(plane.shape[1] for plane in planes), height), _BACKGROUND)
    for plane in planes:
        levels = np.broadcast_to((255 * plane + 0.5).astype(np.uint8), (*plane.shape[:2], 3))
        sheet.paste(Image.fromarray(np.ascontiguousarray(levels)), (left, (height - len(plane)) // 2))
        left += plane.shape[1]
    return sheet


def jpeg(image: Image.Image) -> bytes:
    image.save(buffer := BytesIO(), "jpeg", quality=90, subsampling=0)
    return buffer.getvalue()
