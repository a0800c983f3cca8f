"""The brain within a head, by carrying the template's mask over."""

from typing import Any

import numpy as np
from scipy import ndimage

from ..._support.geometry import Grid, Volume
from ..._support.monitor import Monitor
from ...correspondence.images import find_correspondence
from ...io.images import TEMPLATE, as_image, read_3d_image, read_image
from ...preparation.image import PreparedImage
from ...preparation.pair import Pair
from ...preparation.prepare import prepare
from ...transform.resampling import warp_volume
from ..diffeo import Diffeo


def is_human_head(subject: PreparedImage) -> bool:
    """By its size: no brain is as large as a ball of 80 mm radius."""
    return subject.image.grid.dimension == 3 and subject.scale == 1 and subject.radius_mm > 80


def brain_of(subject: PreparedImage, grid: Grid) -> Volume:
    template = prepare(read_image(TEMPLATE, TEMPLATE))
    pair, monitor = Pair(template, subject), Monitor()
    method = Diffeo(smoothness=2, iterations=(40, 20), spacing_mm=2)
    maps = method._fit(find_correspondence(pair, method._pose(pair, monitor)), monitor)
    inside = ndimage.binary_fill_holes(template.image.values > 0)
    return Volume(
        warp_volume(Volume(inside.astype(np.float32), template.image.grid), maps.inverse, grid).values > 0.5, grid
    )


def brain_mask(image: Any) -> Any:
    """1 in the brain of a human head and 0 elsewhere, on its grid and as its kind of object."""
    scan = read_3d_image(image)
    mask = brain_of(prepare(scan), scan.volume.grid)
    return as_image(Volume(mask.values.astype(np.uint8), mask.grid), scan.library)
