"""The brain within a head, by carrying the template's mask over."""

import numpy as np
from scipy import ndimage

from ..geometry import Grid, Volume
from ..io.images import TEMPLATE, read_image
from ..monitor import Monitor
from ..resampling import pulled
from ..subject import Subject, prepare
from .base import Pair
from .diffeo import Diffeo


def is_human_head(subject: Subject) -> bool:
    """By its size: no brain is as large as a ball of 80 mm radius."""
    return subject.image.grid.dimension == 3 and subject.scale == 1 and subject.radius_mm > 80


def brain_of(subject: Subject, grid: Grid) -> Volume:
    template = prepare(read_image(TEMPLATE, TEMPLATE))
    maps = Diffeo(smoothness=2, iterations=(40, 20), spacing_mm=2)._run(Pair(template, subject), Monitor())
    inside = ndimage.binary_fill_holes(template.image.values > 0)
    return Volume(pulled(Volume(inside.astype(np.float32), template.image.grid), maps.inverse, grid).values > 0.5, grid)
