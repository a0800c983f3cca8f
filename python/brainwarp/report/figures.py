"""The pictures of one registration. Only the planes that are shown are resampled."""

import numpy as np
from PIL import Image
from scipy import ndimage

from .._support.geometry import Array, Volume, apply_affine, fitted_affine
from ..transform.transform import Transform, jacobians
from .painting import Picture, greys, jpeg, overlaid, planes_of, ramp, side_by_side

_BLUE_TO_RED = (0.02, 0.19, 0.38), (0.42, 0.67, 0.82), (0.97, 0.97, 0.97), (0.9, 0.5, 0.4), (0.4, 0, 0.12)
_GRID_PIXELS = 10
_EDGES = "Edges"


def _edges(picture: Array) -> Array:
    """Canny's edges: the strongest gradients, thinned to their ridges."""
    slopes = np.array([ndimage.gaussian_filter(picture, 2.2, order) for order in ((1, 0), (0, 1))])
    strength = np.hypot(*slopes)
    edges = strength > max(0.35 * np.quantile(strength, 0.99), 1e-12)
    across, here = slopes[:, edges] / strength[edges], np.array(np.nonzero(edges))
    neighbours = [ndimage.map_coordinates(strength, here + sign * across, order=1) for sign in (1, -1)]
    edges[edges] = strength[edges] > np.maximum(*neighbours)
    return np.asarray(edges)


def _grid_lines(plane: Array, mapped: Array, pixel: float) -> Array:
    """The opacity of the lines on which a mapped coordinate is a whole number of cells."""
    opacity = np.zeros(plane.shape[:2], np.float32)
    for axis in np.flatnonzero(plane[0, 0] != plane[-1, -1]):
        cells = (mapped[..., axis] / (_GRID_PIXELS * pixel)).astype(np.float32)
        pixels_away = np.abs(cells - np.rint(cells)) / np.maximum(np.hypot(*np.gradient(cells)), 1e-6)
        opacity = np.maximum(opacity, 0.9 - pixels_away)
    return opacity


def _volume_changes(transform: Transform, plane: Array, pixel: float, gain: float) -> Array:
    thinned = plane[1::3, 1::3]
    relative = gain * jacobians(transform, thinned.reshape(-1, plane.shape[-1]), pixel)
    logs = Image.fromarray(np.log2(np.clip(relative, 1e-3, None)).reshape(thinned.shape[:2]).astype(np.float32))
    return ramp(np.asarray(logs.resize(plane.shape[1::-1], Image.Resampling.BILINEAR)) / 2, _BLUE_TO_RED)


def draw(
    transform: Transform, fixed: Volume, foreground: Volume, moving: Volume, moving_foreground: Volume
) -> list[Picture]:
    planes, pixel = planes_of(foreground)
    mapped = [transform(plane.reshape(-1, transform.dimension)).reshape(plane.shape) for plane in planes]
    ours, after = [fixed.at(plane) for plane in planes], greys([moving.at(plane) for plane in mapped])
    points = foreground.points(5000)
    apart = not moving_foreground.at(points, order=0).mean() > 0.25
    shift = apart * (moving_foreground.points(5000).mean(axis=0) - points.mean(axis=0))
    before = [moving.at(plane + shift) for plane in planes]

    # The grid is laid along the affine part of the map, so that only the warp bends it.
    straighten = fitted_affine(transform(points), points)
    lines = [_grid_lines(plane, apply_affine(straighten, to), pixel) for plane, to in zip(planes, mapped, strict=True)]
    where = "centred, as the headers put it elsewhere" if apart else "where the headers put it"
    return [
        Picture(title, caption, side_by_side(colours))
        for title, caption, colours in (
            ("Fixed", "The image that stays.", greys(ours)),
            ("Before", f"The moving image, {where}.", greys(before)),
            ("After", "The moving image, registered.", after),
            (
                _EDGES,
                "Those of the fixed image, on the registered one.",
                [overlaid(a, (1, 0.25, 0.1), 0.85 * _edges(b)) for a, b in zip(after, ours, strict=True)],
            ),
            (
                "Warped grid",
                "A square grid, as the warp beyond the affine map bends it.",
                [overlaid(a, (0.13, 0.87, 1), b) for a, b in zip(after, lines, strict=True)],
            ),
            (
                "Jacobian",
                "Moving volume over fixed, beyond the affine map: from a quarter (blue) to four times (red).",
                [_volume_changes(transform, plane, pixel, np.linalg.det(straighten)) for plane in planes],
            ),
        )
    ]


def thumbnail(pictures: list[Picture]) -> bytes:
    return jpeg(next(picture for picture in pictures if picture.title == _EDGES).image.reduce(2))
