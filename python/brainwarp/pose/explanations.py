"""Why one foreground is smaller than the other: a skull or a neck, a smaller brain, or only a part of one.

Each explanation needs a search of its own. The usual one is tried first, and the others only if it fits poorly.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._support.geometry import Array, homogeneous, zoom_of
from .._support.monitor import Monitor
from ..preparation.pair import Pair
from .centres import centroid
from .charts import AffineChart
from .refinement import Refinement, coarse_spacing_mm
from .search import Guess, find_pose, usual_zoom

# Merits, which are local correlations: about 0.5 between two people in one contrast, and 0.2 for a wrong pose.
CONVINCING_MERIT = 0.3
_CONVINCING_FOR_UNLIKE_SIZES = 0.45  # a small image fits a wrong place more easily
_MARGIN = 1.1  # another explanation must beat the usual one by this factor

# Ratios of the foregrounds' radii.
_UNLIKE_SIZES = 1.45  # more than a head with its neck over its brain
_SMALLEST_PART = 6  # a smaller image is another species, or has a header in other units
_SMALLEST_HEAD = 1.8  # an adult's brain over a preterm infant's head
_BRAIN_OVER_HEAD = 0.72  # with its neck
_SAME_ZOOM = 1.15  # one search covers zooms within this factor

_MAY_HAVE_SKULL = 1.1  # a moving foreground over this multiple of the fixed one's volume may be a head about a brain
_SHRINKS = (0.87, 0.78)  # about a brain's width over its scalp's; the second is for a thick skull or an atrophied brain
_INNER_FAVOUR = 1.1  # the scalp's edge is sharper than the brain's, so an optimum within it counts for this much more
_DISTINCT_ZOOM = 0.95  # an optimum with less than this share of another's zoom lies within it
_MOST_STRETCH = 1.6  # the longest axis of a map over its shortest; no two brains differ by more


@dataclass(frozen=True, eq=False)
class Start:
    """A pose to refine."""

    swapped: bool
    """Whether samples are best taken in the moving image. `affine` then maps moving to fixed points."""
    affine: Array
    merit: float
    runner_up: float | None


def best_start(pair: Pair, monitor: Monitor, rigid: bool, candidate: Array | None = None) -> Start:
    """The pose under the explanation that fits best.

    Args:
        pair: Its fixed image is the one that covers less.
        monitor: Follows the usual search, and is told how near the winner's runner-up came.
        rigid: Whether the map is rigid, and not affine.
        candidate: A further map, which competes in the usual search.
    """
    size_ratio = pair.moving.radius_mm / pair.fixed.radius_mm
    zoom = 1.0 if rigid else usual_zoom(pair.fixed, pair.moving)
    best = _searched(pair, monitor, Guess(zoom=zoom, rigid=rigid, candidate=candidate), swapped=False)

    convincing = _CONVINCING_FOR_UNLIKE_SIZES if size_ratio > _UNLIKE_SIZES else CONVINCING_MERIT
    to_beat = _MARGIN * best.merit
    for guess, swapped in _other_guesses(size_ratio, zoom, rigid):
        if best.merit > convincing:
            break
        other = _searched(pair.swapped() if swapped else pair, Monitor(), guess, swapped)
        if other.merit > to_beat:
            best, to_beat = other, other.merit
    monitor.runner_up = best.runner_up
    return best


def _other_guesses(size_ratio: float, tried_zoom: float, rigid: bool) -> Iterator[tuple[Guess, bool]]:
    """Each with whether it is for the swapped pair."""
    if _UNLIKE_SIZES < size_ratio < _SMALLEST_PART:
        yield Guess(zoom=1.0, rigid=rigid, is_part=True), False
    if rigid:
        return
    # A smaller brain, against a brain or against a head.
    for zoom in (size_ratio, _BRAIN_OVER_HEAD * size_ratio):
        if abs(np.log(zoom / tried_zoom)) > np.log(_SAME_ZOOM):
            yield Guess(zoom=zoom, rigid=False), False
    # A small head, against a larger brain.
    if size_ratio < _SMALLEST_HEAD:
        yield Guess(zoom=_BRAIN_OVER_HEAD / size_ratio, rigid=False), True


def _searched(pair: Pair, monitor: Monitor, guess: Guess, swapped: bool) -> Start:
    """The search's pose is rated on finer images. If it may, it first stretches, as heads differ in shape."""
    rough = find_pose(pair.fixed, pair.moving, monitor, guess)
    local = Refinement(pair.fixed, pair.moving, coarse_spacing_mm(pair.fixed), zoom_of(rough), "local correlation")
    if guess.rigid:
        return Start(swapped, rough, local.merit_of(rough), monitor.runner_up)

    affine = _stretched(rough, local)
    if pair.moving.volume_mm3 > _MAY_HAVE_SKULL * guess.zoom**pair.dimension * pair.fixed.volume_mm3:
        affine = _within_skull(pair, rough, affine, local)
    return Start(swapped, affine, local.merit_of(affine), monitor.runner_up)


def _stretched(start: Array, local: Refinement) -> Array:
    """The nearest affine optimum, or the start if that optimum is no shape that a brain could have."""
    affine = local.fit(start, AffineChart).affine
    return affine if np.linalg.cond(affine[:-1, :-1]) < _MOST_STRETCH else start


def _within_skull(pair: Pair, rough: Array, outer: Array, local: Refinement) -> Array:
    """The search may have laid a stripped brain's outline on the other's scalp, so smaller zooms get a try."""
    centre = centroid(pair.fixed)
    best, to_beat = outer, local.merit_of(outer)
    for shrink in _SHRINKS:
        about_centre = homogeneous(shrink * np.eye(pair.dimension), (1 - shrink) * centre)
        affine = _stretched(rough @ about_centre, local)
        if local.distance_mm(affine, outer) < local.voxel_mm:  # it grew back, so there is no other optimum
            break
        is_inner = zoom_of(affine) < _DISTINCT_ZOOM * zoom_of(outer)
        merit = local.merit_of(affine) * (_INNER_FAVOUR if is_inner else 1)
        if merit > to_beat:
            best, to_beat = affine, merit
    return best
