"""Squared differences need two images to show the same tissue, so a head is cut to the outline of its brain."""

import numpy as np

from .._support.geometry import Array, Volume
from ..preparation.image import PreparedImage
from ..preparation.pair import Pair
from .shapes import distances_from, fading, is_stripped, on_fine_grid

_RIM = (0.02, 0.05)  # of the brain's radius; the image fades out between these distances from it, within the skull


def only_one_is_stripped(pair: Pair, affine: Array) -> bool:
    return is_stripped(pair.fixed, pair.moving, affine) or is_stripped(pair.moving, pair.fixed, np.linalg.inv(affine))


def cut_to_foreground(image: PreparedImage) -> PreparedImage:
    """The image with background in place of all that lies beyond its foreground and a narrow rim."""
    grid = image.image.grid
    distances = distances_from(image.foreground, reach_mm=_RIM[1] * image.radius_mm)
    inside = on_fine_grid(Volume(fading(distances.values / image.radius_mm, *_RIM), distances.grid), grid)
    return image.changed(image=Volume(image.image.values * inside.values, grid))
