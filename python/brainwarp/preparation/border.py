"""The border of an array, which is taken to show the background."""

import numpy as np
from scipy import ndimage

from .._support.geometry import Array

_SHORT_AXIS = 1 / 4  # of the longest axis; the faces across a shorter one, as in a slab, cut through the head


def border_values(values: Array) -> Array:
    """The values on the array's faces, but for those across a short axis."""
    faces = []
    for axis, length in enumerate(values.shape):
        if length >= _SHORT_AXIS * max(values.shape):
            along_axis = np.moveaxis(values, axis, 0)
            faces += [along_axis[0].ravel(), along_axis[-1].ravel()]
    return np.concatenate(faces)


def connected_to_border(mask: Array) -> Array:
    """The connected components of the mask that reach those faces."""
    labels, count = ndimage.label(mask)
    reaches_border = np.zeros(count + 1, bool)
    reaches_border[border_values(labels)] = True
    return np.asarray(reaches_border[labels] & mask)
