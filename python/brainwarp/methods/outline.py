"""Squared differences need two images to show the same tissue, so a head is cut to the outline of a stripped brain."""

import numpy as np

from ..geometry import Array, Volume
from ..resampling import pulled
from ..subject import Subject
from ..transform import Transform
from .base import Pair
from .correspondence import is_stripped


def _cut(head: Subject, brain: Subject, head_to_brain: Array, rim: float) -> Subject:
    if not is_stripped(brain, head, np.linalg.inv(head_to_brain)):
        return head
    outline = brain.around(brain.box(2 * rim * brain.radius_mm).coarsened(brain.radius_mm / 35), rim * brain.radius_mm)
    image = head.at(head.radius_mm / 60)
    inside = pulled(Volume(outline.values.astype(np.float32), outline.grid), Transform([head_to_brain]), image.grid)
    foreground = head.foreground.values & (inside.resampled(head.foreground.grid).values > 0.5)
    return head.showing(Volume(image.values * inside.values, image.grid), Volume(foreground, head.foreground.grid))


def only_one_is_stripped(pair: Pair, affine: Array) -> bool:
    return is_stripped(pair.fixed, pair.moving, affine) or is_stripped(pair.moving, pair.fixed, np.linalg.inv(affine))


def alike(pair: Pair, affine: Array, rim: float = 0.05) -> tuple[Subject, Subject]:
    """The fixed and moving images. The rim, as a share of the brain's radius, should end within the skull."""
    return _cut(pair.fixed, pair.moving, affine, rim), _cut(pair.moving, pair.fixed, np.linalg.inv(affine), rim)
