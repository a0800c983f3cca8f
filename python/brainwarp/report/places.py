"""Pictures of the places that a summary names: the regions that are off, and the lesions that were left out."""

import numpy as np

from .._support.geometry import Array, Volume, place_in_words
from .._support.summary import Lesion, Misfit
from ..transform.transform import Transform
from .figures import with_edges
from .painting import Picture, greys, overlaid, planes_of, side_by_side

_RING_COLOUR = (1, 0.85, 0.1)
_RING_HALF_WIDTH_PIXELS = 1.5
_MISFIT_RING_PIXELS = 32  # its radius; about 20 mm in an adult
_LESION_RING = 1.4  # times the radius of a ball as large as the lesion, so that the ring does not hide its edge
_MOST_LESIONS_PICTURED = 3  # of each image


def misfit_pictures(
    misfits: list[Misfit], transform: Transform, fixed: Volume, brain: Volume, moving: Volume
) -> list[Picture]:
    """One for each, in the fixed space. The transform maps fixed to moving points."""
    pictures = []
    for number, misfit in enumerate(misfits, 1):
        centre = np.array(misfit["centre_lps"])
        planes, pixel_mm = planes_of(brain, through=centre)
        mapped_planes = [transform(plane.reshape(-1, transform.dimension)).reshape(plane.shape) for plane in planes]
        registered = greys([moving.at(plane) for plane in mapped_planes])
        panels = with_edges(registered, [fixed.at(plane) for plane in planes])
        caption = (
            f"Off by {misfit['offset_mm']:.2g} mm or more, about {place_in_words(centre, misfit['offset_mm'])}. "
            "The fixed image's edges are drawn on the registered one."
        )
        ringed = _with_ring(panels, planes, centre, _MISFIT_RING_PIXELS, pixel_mm)
        pictures.append(Picture(f"Misfit {number}", caption, side_by_side(ringed)))
    return pictures


def lesion_pictures(lesions: list[Lesion], side: str, image: Volume, brain: Volume) -> list[Picture]:
    """Of the largest, in the space of the image that has them."""
    pictures = []
    for lesion in lesions[:_MOST_LESIONS_PICTURED]:
        centre = np.array(lesion["centre_lps"])
        planes, pixel_mm = planes_of(brain, through=centre)
        ball_radius_mm = np.cbrt(1000 * lesion["volume_ml"] * 3 / (4 * np.pi))
        panels = greys([image.at(plane) for plane in planes])
        ringed = _with_ring(panels, planes, centre, _LESION_RING * ball_radius_mm / pixel_mm, pixel_mm)
        place = place_in_words(centre, ball_radius_mm / 2)
        caption = f"{lesion['volume_ml']:.3g} ml about {place} has no partner, and was left out and kept in shape."
        pictures.append(Picture(f"Lesion in the {side} image", caption, side_by_side(ringed)))
    return pictures


def _with_ring(
    panels: list[Array], planes: list[Array], centre: Array, radius_pixels: float, pixel_mm: float
) -> list[Array]:
    ringed = []
    for panel, plane in zip(panels, planes, strict=True):
        pixels_from_ring = np.abs(np.linalg.norm(plane - centre, axis=-1) / pixel_mm - radius_pixels)
        ringed.append(overlaid(panel, _RING_COLOUR, np.clip(_RING_HALF_WIDTH_PIXELS - pixels_from_ring, 0, 1)))
    return ringed
