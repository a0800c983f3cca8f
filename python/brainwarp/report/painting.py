"""Planes through a volume, and their colours.

A plane is an array of rows × columns × the coordinates of each pixel, in LPS mm, with its rows from the top. A panel
is an array of rows × columns × RGB (or × one grey), from 0 to 1.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from io import BytesIO

import numpy as np
from PIL import Image
from scipy import ndimage

from .._support.geometry import Array, Volume

_LEFT, _POSTERIOR, _SUPERIOR = range(3)  # the axes of LPS

_PIXELS = 380  # along the longest side of a plane
_MARGIN = 0.12  # of the foreground's longest side, all around it
_EXTENT_SAMPLES = 20_000  # foreground points from which its extent is taken

# Finding the cranium.
_CRANIUM_VOXELS = 30  # across the head; a coarse grid is enough, and quick
_LEAST_FILL = 0.4  # the share of a coarse voxel that must be foreground
_CORE_DEPTH = 0.9  # of the greatest depth
# A little off the midline there is more than the fissure to see, and a little above the centre lie the ventricles.
_VIEW_OFFSET = np.array([0.05, 0, 0.03])  # in widths of the head

_WINDOW_QUANTILES = (0.005, 0.995)  # so that a few extreme pixels do not set the contrast
_WINDOW_STRIDE = 3  # pixels between the samples for those quantiles
_LEAST_WHITE = 1e-3  # keeps the window open for a blank image

_BACKGROUND = "#111111"
_JPEG_QUALITY = 90


@dataclass(frozen=True, eq=False)
class Picture:
    title: str
    caption: str
    image: Image.Image


def planes_of(foreground: Volume, through: Array | None = None) -> tuple[list[Array], float]:
    """The planes that show a foreground, and the size of their pixels in mm.

    A slice has one plane. A volume has an axial, a coronal and a sagittal one, with the subject's left on the left.
    They pass through the given point, or else through the middle of the cranium.
    """
    points = foreground.points(_EXTENT_SAMPLES)
    extent_mm = np.ptp(points, axis=0)
    margin_mm = _MARGIN * extent_mm.max() + foreground.grid.spacing.max()
    low = points.min(axis=0) - margin_mm
    high = points.max(axis=0) + margin_mm
    pixel_mm = float((high - low).max() / _PIXELS)

    def plane(point: Array, *, across: int, down: int) -> Array:
        """Through the point, with one coordinate rising along the rows, and another down the columns."""
        columns = np.arange(low[across], high[across], pixel_mm)
        rows = np.arange(low[down], high[down], pixel_mm)
        pixels = np.tile(point, (len(rows), len(columns), 1))
        pixels[..., across] = columns
        pixels[..., down] = rows[:, None]
        return pixels

    if foreground.grid.dimension == 2:
        return [plane(low, across=0, down=1)], pixel_mm

    if through is None:
        through = _middle_of_cranium(foreground, width_mm=float(extent_mm.min()))
    axial = plane(through, across=_LEFT, down=_POSTERIOR)[:, ::-1]
    coronal = plane(through, across=_LEFT, down=_SUPERIOR)[::-1, ::-1]
    sagittal = plane(through, across=_POSTERIOR, down=_SUPERIOR)[::-1]
    return [np.ascontiguousarray(view) for view in (axial, coronal, sagittal)], pixel_mm


def _middle_of_cranium(foreground: Volume, width_mm: float) -> Array:
    """A point near where the foreground is thickest. Unlike its centroid, that stays put however much neck there is."""
    grid = foreground.grid.coarsened(width_mm / _CRANIUM_VOXELS)
    inside = np.pad(foreground.resampled(grid).values > _LEAST_FILL, 1)
    depth_mm = ndimage.distance_transform_edt(inside, sampling=grid.spacing[::-1])[1:-1, 1:-1, 1:-1]
    core = Volume(depth_mm >= _CORE_DEPTH * depth_mm.max(), grid)
    return np.asarray(core.points().mean(axis=0) + width_mm * _VIEW_OFFSET)


def greys(slices: Sequence[Array]) -> list[Array]:
    """Grey panels for arrays of intensities, with one window for all."""
    samples = np.concatenate([values[::_WINDOW_STRIDE, ::_WINDOW_STRIDE].ravel() for values in slices])
    low, high = np.quantile(samples, _WINDOW_QUANTILES)
    black = float(min(low, 0))
    white = float(max(high, _LEAST_WHITE))
    panels = []
    for values in slices:
        brightness = np.clip((values - black) / (white - black), 0, 1)
        panels.append(brightness.astype(np.float32)[..., None])
    return panels


def overlaid(panel: Array, colour: Array | Sequence[float], opacity: Array) -> Array:
    """The panel under one colour, or under another panel, with an opacity for each pixel."""
    alpha = opacity.astype(np.float32)[..., None]
    return np.asarray(panel + alpha * (np.asarray(colour, np.float32) - panel))


def ramp(values: Array, colours: Sequence[Sequence[float]]) -> Array:
    """A panel in which the colours are evenly spread over the values from −1 to 1."""
    stops = np.linspace(-1, 1, len(colours))
    channels = [np.interp(values, stops, channel) for channel in np.transpose(colours)]
    return np.stack(channels, axis=-1)


def side_by_side(panels: Sequence[Array]) -> Image.Image:
    """One image of the panels in a row, each centred in its height."""
    height = max(panel.shape[0] for panel in panels)
    width = sum(panel.shape[1] for panel in panels)
    sheet = Image.new("RGB", (width, height), _BACKGROUND)
    left = 0
    for panel in panels:
        rows, columns = panel.shape[:2]
        levels = (255 * panel + 0.5).astype(np.uint8)
        rgb = np.ascontiguousarray(np.broadcast_to(levels, (rows, columns, 3)))
        sheet.paste(Image.fromarray(rgb), (left, (height - rows) // 2))
        left += columns
    return sheet


def jpeg(image: Image.Image) -> bytes:
    """Its colour is not subsampled, which would smear thin lines."""
    buffer = BytesIO()
    image.save(buffer, "jpeg", quality=_JPEG_QUALITY, subsampling=0)
    return buffer.getvalue()
