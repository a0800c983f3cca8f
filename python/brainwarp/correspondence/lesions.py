"""Regions that have no partner in the other image: cavities, infarcts and tumours.

A lesion is a thick region that is unlike brain tissue, where both the other image and the other hemisphere have tissue.
The hemispheres tell it from large ventricles, which do have a partner. Lesions on the midline are therefore missed.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from .._support.geometry import Array, Grid, Volume
from .._support.monitor import Monitor
from .._support.summary import Lesion
from .._support.threads import in_parallel
from ..pose.alignment import Alignment, align
from ..preparation.image import PreparedImage
from ..preparation.pair import Pair
from ..transform.resampling import warp_volume
from ..transform.transform import Transform
from .shapes import distances_from

# As shares of the radius.
_SPACING = 1 / 24
_SMOOTHING = 1 / 40  # closes sulci of an ordinary width
_LEAST_HALF_THICKNESS = 0.085  # 6 mm; a warp bridges thinner regions without harm
_ANATOMICAL_VARIATION = 0.04  # a partner may lie this far off, before any warp
_EDGE = 0.04  # about a lesion; an exact outline leaves its edge in view, and that would be matched

_UNLIKE_TISSUE = 0.4  # of the tissue's level, up or down; grey and white matter differ by less

_FLIP = np.diag([-1.0, 1, 1, 1])  # the template is symmetric about x = 0


@dataclass(frozen=True, eq=False)
class _Unlike:
    """The voxels that are much darker, and much brighter, than an image's tissue."""

    image: PreparedImage
    dark: Volume
    bright: Volume

    @classmethod
    def of(cls, image: PreparedImage) -> "_Unlike":
        grid = image.box(margin_mm=0.15 * image.radius_mm).coarsened(_SPACING * image.radius_mm)
        values = image.smoothed(grid, _SMOOTHING * image.radius_mm).values
        tissue_level = np.median(values[image.sampling_region(grid, rim_mm=0).values])
        dark = values < (1 - _UNLIKE_TISSUE) * tissue_level
        bright = values > (1 + _UNLIKE_TISSUE) * tissue_level
        return cls(image, Volume(dark, grid), Volume(bright, grid))


def find_lesions(
    fixed: PreparedImage, moving: PreparedImage, affine: Array, template_to_fixed: Array | None
) -> tuple[Volume | None, Volume | None]:
    """A mask on a coarse grid for each image that has any. A map from MNI152 spares the search for the midline."""
    in_fixed, in_moving = in_parallel(lambda: _Unlike.of(fixed), lambda: _Unlike.of(moving))
    template_to_moving = None if template_to_fixed is None else affine @ template_to_fixed
    return in_parallel(
        lambda: _lesions_of(in_fixed, in_moving, affine, template_to_fixed),
        lambda: _lesions_of(in_moving, in_fixed, np.linalg.inv(affine), template_to_moving),
    )


def _lesions_of(
    unlike: _Unlike, unlike_in_other: _Unlike, to_other: Array, from_template: Array | None
) -> Volume | None:
    image, other = unlike.image, unlike_in_other.image
    grid, radius_mm = unlike.dark.grid, image.radius_mm

    def seen_here(mask: Volume, to_mask: Array) -> Array:
        return warp_volume(mask, Transform([to_mask]), grid, labels=True).values

    other_is_unlike = Volume(unlike_in_other.dark.values | unlike_in_other.bright.values, unlike_in_other.dark.grid)
    other_brain = other.sampling_region(other.foreground.grid, rim_mm=0)
    should_be_tissue = seen_here(other_brain, to_other) & ~seen_here(other_is_unlike, to_other)
    should_be_tissue &= (image.usable or _everywhere(image.image.grid)).resampled(grid).values > 0.5

    least_mm = _LEAST_HALF_THICKNESS * radius_mm
    kinds = (unlike.dark, unlike.bright)
    suspects = [kind for kind in kinds if _cores(kind.values & should_be_tissue, grid, least_mm).any()]
    if not suspects:
        return None

    if from_template is None:
        mirror = _to_other_hemisphere(image)
    else:
        mirror = from_template @ _FLIP @ np.linalg.inv(from_template)
    lesions = np.zeros(grid.shape, bool)
    for kind in suspects:
        bilateral = _grown(seen_here(kind, mirror), grid, _ANATOMICAL_VARIATION * radius_mm)
        cores = _cores(kind.values & should_be_tissue & ~bilateral, grid, least_mm)
        nearby = _grown(_grown(cores, grid, least_mm), grid, least_mm) & kind.values & seen_here(other_brain, to_other)
        lesions |= ndimage.binary_propagation(cores, mask=nearby)
    return Volume(lesions, grid) if lesions.any() else None


def _everywhere(grid: Grid) -> Volume:
    return Volume(np.ones(grid.shape, bool), grid)


def _cores(mask: Array, grid: Grid, depth_mm: float) -> Array:
    """The voxels that lie that deep in the mask."""
    return np.asarray(ndimage.binary_erosion(mask, _ball(grid, depth_mm)))


def _grown(mask: Array, grid: Grid, distance_mm: float) -> Array:
    return np.asarray(ndimage.binary_dilation(mask, _ball(grid, distance_mm)))


def _ball(grid: Grid, radius_mm: float) -> Array:
    reach = (radius_mm / grid.spacing[::-1]).astype(int)
    offsets = np.moveaxis(np.indices(2 * reach + 1), 0, -1) - reach
    return np.asarray(np.linalg.norm(offsets * grid.spacing[::-1], axis=-1) <= radius_mm)


def _to_other_hemisphere(image: PreparedImage) -> Array:
    """The reflection that best takes the brain to itself."""

    def flipped(volume: Volume) -> Volume:
        """Its mirror image in the plane x = 0. The voxels are reversed too, so that the axes keep their handedness."""
        last = volume.grid.size[0] - 1
        reversed_grid = volume.grid.part((last, 0, 0), volume.grid.size, (-1, 1, 1))
        return Volume(
            np.ascontiguousarray(volume.values[..., ::-1]), Grid(volume.grid.size, _FLIP @ reversed_grid.index_to_lps)
        )

    coarse = image.changed(image=image.level(_SPACING * image.radius_mm), usable=None)
    mirrored = coarse.changed(image=flipped(coarse.image), foreground=flipped(coarse.foreground))
    to_mirrored = align(Pair(coarse, mirrored), Monitor(), Alignment(rigid=True, initializer="search"), finest=False)
    return np.asarray(_FLIP @ to_mirrored)


def excluding(image: PreparedImage, lesions: Volume | None) -> PreparedImage:
    """With the lesions, and whatever the user excluded, left out together with their edges."""
    grid = image.image.grid
    parts = [] if image.excluded is None else [image.excluded.values]
    if lesions is not None:
        parts.append(lesions.resampled(grid).values > 0.5)
    if not parts:
        return image
    excluded = Volume(np.logical_or.reduce(parts), grid)
    edge_mm = _EDGE * image.radius_mm
    distances = distances_from(excluded, reach_mm=edge_mm)
    usable = Volume(distances.values <= edge_mm, distances.grid).resampled(grid).values < 0.5
    if image.usable is not None:
        usable &= image.usable.values
    return image.changed(excluded=excluded, usable=Volume(usable, grid) if usable.any() else image.usable)


def described(lesions: Volume | None) -> list[Lesion]:
    """Each connected piece, the largest first."""
    if lesions is None:
        return []
    pieces, count = ndimage.label(lesions.values)
    found = []
    for piece in range(1, count + 1):
        points = Volume(pieces == piece, lesions.grid).points()
        volume_ml = len(points) * lesions.grid.voxel_volume / 1000
        found.append(Lesion(centre_lps=points.mean(axis=0).tolist(), volume_ml=volume_ml))
    return sorted(found, key=lambda lesion: -lesion["volume_ml"])
