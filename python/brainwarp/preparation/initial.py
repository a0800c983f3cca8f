"""The user's initial transform. Methods start from an affine map, so the moving image goes through a warp first."""

from dataclasses import replace

import numpy as np

from .._support.errors import InputError
from .._support.geometry import Volume
from ..io.image_file import LoadedImage
from ..transform.maps import Maps
from ..transform.resampling import warp_volume
from ..transform.transform import Transform, as_matrix, chained, map_points
from .pair import Pair
from .prepare import prepare

_OVERLAP_SAMPLES = 5000


def starting_from(initial: Transform | None, pair: Pair) -> Pair:
    """The pair that is left to register. `including` puts back whatever this took out of its map."""
    if initial is None:
        return pair
    mapped = initial(pair.fixed.foreground.points(_OVERLAP_SAMPLES))
    if not pair.moving.foreground.at(mapped, order=0).any():
        raise InputError("initial takes the fixed image outside the moving one. It must map fixed to moving points.")
    matrix = as_matrix(initial)
    if matrix is not None:
        return replace(pair, initial=matrix)
    return _with_moving_warped(pair, initial)


def _with_moving_warped(pair: Pair, initial: Transform) -> Pair:
    moving, grid = pair.moving, pair.fixed.image.grid
    usable = moving.usable or Volume(np.ones(moving.image.grid.shape, bool), moving.image.grid)
    warped_image = warp_volume(moving.image, initial, grid)
    warped_usable = warp_volume(Volume(usable.values.view(np.uint8), usable.grid), initial, grid, labels=True)
    warped = prepare(
        LoadedImage(warped_image, moving.name, "SimpleITK"), LoadedImage(warped_usable, moving.name, "SimpleITK")
    )
    channels = tuple(warp_volume(channel, initial, warped.image.grid) for channel in moving.further_channels)
    warped = warped.changed(further_channels=channels)
    landmarks = pair.landmarks
    if landmarks is not None:
        landmarks = replace(landmarks, moving=map_points(initial, landmarks.moving, backwards=True))
    return replace(pair, moving=warped, initial=np.eye(grid.dimension + 1), landmarks=landmarks)


def including(initial: Transform | None, maps: Maps) -> Maps:
    """The whole map, from the one that was found for the pair of `starting_from`."""
    if initial is None or as_matrix(initial) is not None:
        return maps
    return replace(
        maps,
        forward=chained(maps.forward, initial),
        inverse=chained(initial.inverted(), maps.inverse),
        jacobian_bound=None,
        inverse_jacobian_bound=None,
    )
