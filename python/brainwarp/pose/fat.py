"""The scalp's fat may be far brighter than the brain. Its edges then outweigh the brain's, and draw an outline out."""

from dataclasses import replace

import numpy as np

from .._support.geometry import Volume
from ..preparation.image import PreparedImage
from ..preparation.pair import Pair
from .centres import cores

_CORE_RADIUS = 0.5  # of the foreground's; a ball of this size about the cranium's centre holds only brain
_BRAIN_QUANTILE = 0.9  # of that ball
_DIM_BRAIN = 0.7  # of the bright level; a brighter brain holds its own against the scalp
_FAINTEST_BRAIN = 0.1  # of the bright level; a fainter core is a hollow
_SAMPLES = 20_000


def without_bright_fat(pair: Pair) -> Pair:
    """The pair, with nothing in either image much brighter than its brain."""
    return replace(pair, fixed=_clipped_at_brain(pair.fixed), moving=_clipped_at_brain(pair.moving))


def _clipped_at_brain(head: PreparedImage) -> PreparedImage:
    points = head.foreground.points(_SAMPLES)
    for centre in cores(head, most=1):
        core = points[np.linalg.norm(points - centre, axis=1) < _CORE_RADIUS * head.radius_mm]
        brain_level = float(np.quantile(head.image.at(core, order=0), _BRAIN_QUANTILE)) if len(core) else 0
        if _FAINTEST_BRAIN < brain_level < _DIM_BRAIN:
            clipped = np.minimum(head.image.values / np.float32(brain_level), 1)
            return head.with_image(Volume(clipped, head.image.grid), head.foreground)
    return head
