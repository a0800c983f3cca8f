"""Recognises a head CT on any linear scale, and shows it in a brain window in which bone is as dark as air.

A brain spans a thirtieth of a CT's range, so without a window every similarity would see only the skull. The evidence
is that of the physics, as headers seldom tell: uniform soft tissue, directly within a wall of far brighter bone.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from .._support.geometry import Array, Volume
from .foreground import IndexBox, content_box
from .intensity import lattice

# Hounsfield units.
_AIR_HU = -1000
_SKIN_HU = -500  # half way from air to tissue
_FLUID_HU = 0  # black in the window
_BRAIN_HU = 35
_DENSEST_TISSUE_HU = 70  # denser voxels hold some bone, and fade to black
_THINNEST_BONE_HU = 110  # black again
_SKULL_HU = 400  # even a thin skull reaches this

# The histogram.
_BINS = 128
_TOP_QUANTILE = 0.995  # the histogram ends here, so that metal does not stretch it
_TALL_PEAK = 0.08  # of the tallest bin; bone, which is spread widely, stays below this
_PEAK_BINS = 6  # the least distance between two peaks
_HIGHEST_AIR = 0.75  # of the way from the lowest value, which may be padding, to soft tissue; fat lies above this
_WINDOW_EDGE = 0.15  # of a window; one that is meant for the brain does not show it this near to black or white
_LEAST_SOFT_SHARE = 0.3  # of the head, between fluid and the densest tissue; MR's tissues are spread far wider
_LEAST_BONE_SHARE = 0.04  # of the head
_MOST_REPEATS = 0.6  # of the soft voxels, that equal their neighbour; an image with more has labels, and no noise

# The wall, as rays from the middle of the brain meet it.
_RAY_COUNT = 200
_RAY_STEPS = 400
_CORE_WIDTH = 0.6  # of the side of a cube as large as the soft tissue; a box that a brain fills, and a neck does not
_LEAST_WALLED_SHARE = 0.55  # of the rays; the others leave by the skull's base, or where the scan ends
_LEAST_ROUNDNESS = 0.5  # the lower quartile of the wall's distances over the upper; bright fluid is near and far
_LEAST_CAVITY = 0.25  # of the soft tissue's volume, within the wall
_LINING = 0.88  # of the way to the wall; a T1's skull lies beyond this, if the wall is its scalp's fat
_LEAST_LINING_LEVEL = 0.7  # of the brain's level; that skull is darker

_BRAIN_LEVEL = 0.7  # in the window, from 0 to 1; leaves room for grey matter
_CUT_FACE = 0.25  # of the head's widest section; a head that ends with a wider one was cut by the field of view


class _Levels(NamedTuple):
    """In the image's own intensities, from dark to bright."""

    skin: float
    """Anything brighter is part of the head."""
    fluid: float
    brain: float
    densest_tissue: float
    thinnest_bone: float
    skull: float


@dataclass(frozen=True, eq=False)
class WindowedCT:
    """A CT, cropped to its head."""

    box: IndexBox
    image: Volume
    """From 0 to 1."""
    head: Volume
    """A mask of all that is denser than air."""


def windowed_ct(image: Volume) -> WindowedCT | None:
    """The image in a brain window, or None if it is not a CT of a head."""
    samples = lattice(image)
    for find_levels in (_levels_of_full_range, _levels_of_clamped):
        levels = find_levels(samples.values.ravel().astype(float))
        if levels is not None and _has_skull(samples, levels) and not _is_labels(image.values, levels):
            return _windowed(image, levels)
    return None


def _levels_of_full_range(values: Array) -> _Levels | None:
    """Calibrates Hounsfield's scale by the histogram's peaks of air and soft tissue, if it has such peaks."""
    lowest = values.min()
    top = float(np.quantile(values, _TOP_QUANTILE))
    inner = values[(values > lowest) & (values < top)]  # padding and clamping make peaks at the ends
    if inner.size < _BINS:
        return None
    counts, edges = np.histogram(inner, _BINS, (lowest, top))

    def level_of(peak: int) -> float:
        return float(np.median(inner[(inner >= edges[max(peak - 1, 0)]) & (inner <= edges[min(peak + 2, _BINS)])]))

    is_tall = counts > _TALL_PEAK * counts.max()
    is_peak = is_tall & (counts == ndimage.maximum_filter1d(counts, 2 * _PEAK_BINS + 1))
    hounsfield = np.array([_SKIN_HU, _FLUID_HU, _BRAIN_HU, _DENSEST_TISSUE_HU, _THINNEST_BONE_HU, _SKULL_HU])
    for soft_peak in np.flatnonzero(is_peak)[::-1].tolist():
        air_peak = int(counts[: int(_HIGHEST_AIR * soft_peak) + 1].argmax())
        air = level_of(air_peak) if is_tall[air_peak] else lowest
        brain = level_of(soft_peak)
        levels = _Levels(*(air + (brain - air) * (hounsfield - _AIR_HU) / (_BRAIN_HU - _AIR_HU)))
        if brain > air and _has_shares_of_a_head(values, levels):
            return levels
    return None


def _levels_of_clamped(values: Array) -> _Levels | None:
    """For a scan that is in a window already, where all air has the lowest value and all bone the highest."""
    lowest, highest = values.min(), values.max()
    inner = values[(values > lowest) & (values < highest)]
    if inner.size < _BINS:
        return None
    brain = float(np.median(inner))
    if not _WINDOW_EDGE < (brain - lowest) / (highest - lowest) < 1 - _WINDOW_EDGE:
        return None
    bone = highest - (highest - lowest) / _BINS
    levels = _Levels(
        skin=lowest, fluid=lowest, brain=brain, densest_tissue=(brain + bone) / 2, thinnest_bone=bone, skull=bone
    )
    return levels if _has_shares_of_a_head(values, levels) else None


def _is_soft(values: Array, levels: _Levels) -> Array:
    return np.asarray((values > levels.fluid) & (values < levels.densest_tissue))


def _has_shares_of_a_head(values: Array, levels: _Levels) -> bool:
    head = values[values > levels.skin]
    soft_share = np.mean(_is_soft(head, levels))
    bone_share = np.mean(head > levels.skull)
    return bool(soft_share > _LEAST_SOFT_SHARE and bone_share > _LEAST_BONE_SHARE)


def _is_labels(values: Array, levels: _Levels) -> bool:
    repeats = values[..., 1:] == values[..., :-1]
    return bool(np.mean(repeats[_is_soft(values[..., 1:], levels)]) > _MOST_REPEATS)


def _has_skull(image: Volume, levels: _Levels) -> bool:
    """Whether most rays from the middle of the soft tissue meet a round wall of bone, with no dark gap before it."""
    grid = image.grid
    soft = _is_soft(image.values, levels)
    soft_side_mm = (np.count_nonzero(soft) * grid.voxel_volume) ** (1 / grid.dimension)
    core_voxels = np.ceil(_CORE_WIDTH * soft_side_mm / grid.spacing[::-1]).astype(int)
    fullness = ndimage.uniform_filter(soft.astype(np.float32), core_voxels, mode="constant")
    fullness = ndimage.uniform_filter(fullness, core_voxels, mode="constant")  # a tent has one peak, and no plateau
    middle = grid.points(np.unravel_index(fullness.argmax(), grid.shape)[::-1])

    directions = np.random.default_rng(0).normal(size=(_RAY_COUNT, 1, grid.dimension))
    directions /= np.linalg.norm(directions, axis=-1, keepdims=True)
    distances_mm = np.linspace(0, 2 * soft_side_mm, _RAY_STEPS)
    rays = image.at(middle + directions * distances_mm[:, None], outside=np.nan, order=0)

    is_bone = rays > levels.skull
    is_walled = is_bone.any(axis=1)
    reaches_air = (rays <= levels.skin).any(axis=1)  # a ray with neither left the field of view, and says nothing
    if np.count_nonzero(is_walled) <= _LEAST_WALLED_SHARE * np.count_nonzero(is_walled | reaches_air):
        return False

    wall_steps = is_bone[is_walled].argmax(axis=1)
    near_mm, typical_mm, far_mm = np.quantile(distances_mm[wall_steps], [0.25, 0.5, 0.75])
    is_round = near_mm > _LEAST_ROUNDNESS * far_mm
    is_large = (2 * typical_mm / soft_side_mm) ** grid.dimension > _LEAST_CAVITY

    steps = np.arange(_RAY_STEPS)
    in_lining = (steps >= _LINING * wall_steps[:, None]) & (steps <= wall_steps[:, None])
    is_dark = rays[is_walled] < levels.fluid + _LEAST_LINING_LEVEL * (levels.brain - levels.fluid)
    is_lined = np.mean(is_dark[in_lining]) < 1 / 3
    return bool(is_round and is_large and is_lined)


def _windowed(image: Volume, levels: _Levels) -> WindowedCT:
    head = Volume(image.values > levels.skin, image.grid)
    box = _box_within_view(head)
    cropped = image.cropped(*box)
    values = cropped.values.astype(np.float32)
    tissue = _BRAIN_LEVEL * (values - levels.fluid) / (levels.brain - levels.fluid)
    not_bone = (levels.thinnest_bone - values) / (levels.thinnest_bone - levels.densest_tissue)
    windowed = np.clip(tissue, 0, 1) * np.clip(not_bone, 0, 1)
    return WindowedCT(box, Volume(windowed.astype(np.float32), cropped.grid), head.cropped(*box))


def _box_within_view(head: Volume) -> IndexBox:
    """The head's box. It has no margin where the scan ends within the head, as the padding there is not air."""
    box = content_box(head, background=0)
    first, last = head.bounds()
    for axis in range(head.grid.dimension):
        sections = np.moveaxis(head.values.T, axis, 0)
        areas = np.count_nonzero(sections, axis=tuple(range(1, sections.ndim)))
        is_wide = areas > _CUT_FACE * areas.max()
        if is_wide[first[axis]]:
            box.first[axis] = first[axis]
        if is_wide[last[axis]]:
            box.last[axis] = last[axis]
    return box
