"""The pictures of one registration. Only the planes that are shown are resampled."""

import numpy as np
from PIL import Image
from scipy import ndimage

from .._support.geometry import Array, Volume, apply_affine, fitted_affine
from ..transform.transform import Transform, jacobian_determinants
from .painting import Picture, greys, jpeg, overlaid, planes_of, ramp, side_by_side

_FOREGROUND_SAMPLES = 5000  # points for a foreground's centre, and for the affine part of the map
_LEAST_OVERLAP = 0.25  # of the fixed foreground; with less, "Before" would show little, and is centred

_EDGES_TITLE = "Edges"
_EDGE_COLOUR = (1, 0.25, 0.1)
_EDGE_OPACITY = 0.85
_EDGE_SIGMA_PIXELS = 2.2  # more gives fewer and smoother lines
_STRONG_EDGE_QUANTILE = 0.99
_WEAKEST_EDGE = 0.35  # of the gradient at that quantile; less gives more lines, and more clutter

_GRID_COLOUR = (0.13, 0.87, 1)
_GRID_OPACITY = 0.9  # on a line's centre
_GRID_CELL_PIXELS = 10

_BLUE_TO_RED = ((0.02, 0.19, 0.38), (0.42, 0.67, 0.82), (0.97, 0.97, 0.97), (0.9, 0.5, 0.4), (0.4, 0, 0.12))
_JACOBIAN_STRIDE = 3  # pixels between the determinants that are computed; the rest are interpolated
_JACOBIAN_DOUBLINGS = 2  # from the middle of the colours to either end
_LEAST_JACOBIAN = 1e-3  # gives a fold a logarithm


def draw(
    transform: Transform, fixed: Volume, foreground: Volume, moving: Volume, moving_foreground: Volume
) -> list[Picture]:
    """The report's pictures, in the fixed space. The transform maps fixed to moving points."""
    planes, pixel_mm = planes_of(foreground)
    mapped_planes = [transform(plane.reshape(-1, transform.dimension)).reshape(plane.shape) for plane in planes]
    fixed_slices = [fixed.at(plane) for plane in planes]
    registered = greys([moving.at(plane) for plane in mapped_planes])

    # The grid and the Jacobian leave out the affine part of the map, so that only the warp shows.
    fixed_points = foreground.points(_FOREGROUND_SAMPLES)
    undo_affine = fitted_affine(transform(fixed_points), fixed_points)
    warped_planes = [apply_affine(undo_affine, plane) for plane in mapped_planes]

    return [
        Picture("Fixed", "The image that stays.", side_by_side(greys(fixed_slices))),
        _before_picture(planes, fixed_points, moving, moving_foreground),
        Picture("After", "The moving image, registered.", side_by_side(registered)),
        _edges_picture(registered, fixed_slices),
        _grid_picture(registered, planes, warped_planes, pixel_mm),
        _jacobian_picture(transform, undo_affine, planes, pixel_mm),
    ]


def thumbnail(pictures: list[Picture]) -> bytes:
    """A JPEG of the picture of edges, at half its size."""
    edges = next(picture for picture in pictures if picture.title == _EDGES_TITLE)
    return jpeg(edges.image.reduce(2))


def _before_picture(planes: list[Array], fixed_points: Array, moving: Volume, moving_foreground: Volume) -> Picture:
    overlap = moving_foreground.at(fixed_points, order=0).mean()
    if overlap > _LEAST_OVERLAP:
        caption = "The moving image, where the headers put it."
    else:
        caption = "The moving image, centred, as the headers put it elsewhere."
        shift = moving_foreground.points(_FOREGROUND_SAMPLES).mean(axis=0) - fixed_points.mean(axis=0)
        planes = [plane + shift for plane in planes]
    panels = greys([moving.at(plane) for plane in planes])
    return Picture("Before", caption, side_by_side(panels))


def _edges_picture(registered: list[Array], fixed_slices: list[Array]) -> Picture:
    panels = with_edges(registered, fixed_slices)
    return Picture(_EDGES_TITLE, "Those of the fixed image, on the registered one.", side_by_side(panels))


def with_edges(registered: list[Array], fixed_slices: list[Array]) -> list[Array]:
    """The panels of the registered image, under the edges of the fixed image's intensities in the same planes."""
    return [
        overlaid(panel, _EDGE_COLOUR, _EDGE_OPACITY * _edges(fixed_slice))
        for panel, fixed_slice in zip(registered, fixed_slices, strict=True)
    ]


def _edges(intensities: Array) -> Array:
    """Canny's edges without hysteresis: the strongest gradients, thinned to their ridges."""
    gradient = np.array([ndimage.gaussian_filter(intensities, _EDGE_SIGMA_PIXELS, order) for order in ((1, 0), (0, 1))])
    strength = np.hypot(*gradient)
    strong = strength > max(_WEAKEST_EDGE * np.quantile(strength, _STRONG_EDGE_QUANTILE), 1e-12)

    pixels = np.array(np.nonzero(strong))
    across = gradient[:, strong] / strength[strong]
    ahead = ndimage.map_coordinates(strength, pixels + across, order=1)
    behind = ndimage.map_coordinates(strength, pixels - across, order=1)
    ridges = np.zeros(strength.shape, bool)
    ridges[strong] = strength[strong] > np.maximum(ahead, behind)
    return ridges


def _grid_picture(registered: list[Array], planes: list[Array], warped_planes: list[Array], pixel_mm: float) -> Picture:
    panels = [
        overlaid(panel, _GRID_COLOUR, _grid_lines(plane, warped_plane, pixel_mm))
        for panel, plane, warped_plane in zip(registered, planes, warped_planes, strict=True)
    ]
    return Picture("Warped grid", "A square grid, as the warp beyond the affine map bends it.", side_by_side(panels))


def _grid_lines(plane: Array, warped_plane: Array, pixel_mm: float) -> Array:
    """The opacity of the lines on which a warped coordinate is a whole number of cells."""
    opacity = np.zeros(plane.shape[:2], np.float32)
    axes_in_plane = np.flatnonzero(plane[0, 0] != plane[-1, -1])
    for axis in axes_in_plane:
        cells = (warped_plane[..., axis] / (_GRID_CELL_PIXELS * pixel_mm)).astype(np.float32)
        cells_per_pixel = np.maximum(np.hypot(*np.gradient(cells)), 1e-6)
        pixels_from_line = np.abs(cells - np.rint(cells)) / cells_per_pixel
        opacity = np.maximum(opacity, _GRID_OPACITY - pixels_from_line)
    return opacity


def _jacobian_picture(transform: Transform, undo_affine: Array, planes: list[Array], pixel_mm: float) -> Picture:
    undo_affine_volume = np.linalg.det(undo_affine)
    panels = []
    for plane in planes:
        rows, columns, dimension = plane.shape
        samples = plane[1::_JACOBIAN_STRIDE, 1::_JACOBIAN_STRIDE]
        determinants = undo_affine_volume * jacobian_determinants(transform, samples.reshape(-1, dimension), pixel_mm)
        doublings = np.log2(np.clip(determinants, _LEAST_JACOBIAN, None)).reshape(samples.shape[:2])
        enlarged = Image.fromarray(doublings.astype(np.float32)).resize((columns, rows), Image.Resampling.BILINEAR)
        panels.append(ramp(np.asarray(enlarged) / _JACOBIAN_DOUBLINGS, _BLUE_TO_RED))
    caption = "Moving volume over fixed, beyond the affine map: from a quarter (blue) to four times (red)."
    return Picture("Jacobian", caption, side_by_side(panels))
