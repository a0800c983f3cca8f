"""Where the middle of a head is, from its foreground alone."""

import numpy as np
from scipy import ndimage

from .._support.geometry import Array, Volume
from ..preparation.image import PreparedImage

_CENTROID_POINTS = 20_000
_VOXELS_PER_RADIUS = 16  # of the depth map; a core only starts a search, so it may be rough
_SOLID_SHARE = 0.4  # of a coarse voxel that must be foreground
_SHALLOWEST_CORE = 0.6  # of the greatest depth
_CORE_SEPARATION = 0.7  # of the foreground's radius; nearer points belong to the same core
_PLATEAU = 0.9  # of a core's depth; averaging all that is this deep steadies the centre of an oblong head


def centroid(image: PreparedImage) -> Array:
    """The foreground's centre of mass."""
    return np.asarray(image.foreground.points(_CENTROID_POINTS).mean(axis=0))


def cores(image: PreparedImage, most: int) -> list[Array]:
    """The centres of the largest balls in the foreground, the largest first.

    The cranium holds such a ball, whatever neck hangs from it.
    """
    depth_map = _depth_map(image)
    points = depth_map.points()
    depths = depth_map.values[depth_map.values > 0]

    centres: list[Array] = []
    unclaimed = depths >= _SHALLOWEST_CORE * depths.max(initial=0)
    while unclaimed.any() and len(centres) < most:
        deepest = points[unclaimed][depths[unclaimed].argmax()]
        distances = np.linalg.norm(points - deepest, axis=1)
        core = unclaimed & (distances < _CORE_SEPARATION * image.radius_mm)
        plateau = core & (depths >= _PLATEAU * depths[unclaimed].max())
        centres.append(points[plateau].mean(axis=0))
        unclaimed &= ~core
    return centres


def _depth_map(image: PreparedImage) -> Volume:
    """The distance in mm to the background, or to the edge of the field of view."""
    grid = image.foreground.grid.coarsened(image.radius_mm / _VOXELS_PER_RADIUS)
    solid = image.foreground.resampled(grid).values > _SOLID_SHARE
    padded_depths = ndimage.distance_transform_edt(np.pad(solid, 1), sampling=grid.spacing[::-1])
    inside_padding = (slice(1, -1),) * grid.dimension
    return Volume(padded_depths[inside_padding], grid)
