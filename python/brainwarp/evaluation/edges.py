"""How well the edges of two images agree under a map, whatever their contrasts."""

import numpy as np
from scipy import ndimage

from .._support.geometry import Array, Volume
from .._support.threads import in_parallel
from ..preparation.image import PreparedImage
from ..transform.resampling import warp_volume
from ..transform.transform import Transform

_VOXELS_PER_RADIUS = {2: 36, 3: 24}  # by dimension; a slice has fewer voxels to judge by, so it is taken finer
_DEEP = 0.9  # of the greatest value of an image's `interior`; keeps clear of the outline
_FEWEST_DEEP_VOXELS = 100  # an image with fewer cannot be judged
_FEWEST_SHARED_VOXELS = 25  # with fewer, the map has taken the images apart
_FLAT = 1e-8  # the squared change of intensity across a voxel that is only rounding error
_TINY = 1e-9  # guards a division


class EdgeAgreement:
    """The weighted mean of cos² between the two gradients, scaled so that chance gives 0 and parallel edges 1.

    It is taken deep in both foregrounds, because the outlines of two heads agree in almost any pose.
    """

    def __init__(
        self, fixed: PreparedImage, moving: PreparedImage, zoom: float, voxels_per_radius: int | None = None
    ) -> None:
        """`zoom` is the factor by which the maps to be judged scale lengths, so that both images are blurred alike."""
        spacing_mm = fixed.radius_mm / (voxels_per_radius or _VOXELS_PER_RADIUS[fixed.image.grid.dimension])
        self._fixed = fixed.level(spacing_mm)
        self._moving = moving.level(zoom * spacing_mm)
        self._fixed_deep, self._moving_deep = in_parallel(
            lambda: _deep_voxels(fixed, self._fixed), lambda: _deep_voxels(moving, self._moving)
        )

    def __call__(self, transform: Transform) -> float | None:
        """Under a map from fixed to moving points. None if the images or their masks leave too little to tell."""
        grid = self._fixed.grid
        deep_count = min(np.count_nonzero(self._fixed_deep.values), np.count_nonzero(self._moving_deep.values))
        if deep_count < _FEWEST_DEEP_VOXELS or min(grid.size) < 2:
            return None

        # A gradient reads a voxel's neighbours, so they too must come from deep in the moving image.
        moving_deep = warp_volume(self._moving_deep, transform, grid, labels=True).values
        shared = self._fixed_deep.values & ndimage.binary_erosion(moving_deep, border_value=1)
        if np.count_nonzero(shared) < _FEWEST_SHARED_VOXELS:
            return 0.0

        fixed_normals = _edge_normals(self._fixed, shared)
        moving_normals = _edge_normals(warp_volume(self._moving, transform, grid), shared)
        if not fixed_normals.any() and not moving_normals.any():
            return None
        observed = _mean_squared_cosine(fixed_normals, moving_normals)
        chance = _mean_squared_cosine_by_chance(fixed_normals, moving_normals)
        room_above_chance = max(1 - chance, 1e-3)  # there is none if all edges run one way
        return float((observed - chance) / room_above_chance)


def _deep_voxels(image: PreparedImage, level: Volume) -> Volume:
    """The usable voxels of one level of the image that lie well inside its foreground. A blank image has none."""
    depth = image.interior.resampled(level.grid).values
    usable = image.usable_on(level.grid)
    if usable is not None:
        depth = depth * usable.values
    deep = depth > _DEEP * depth.max()
    return Volume(deep & level.values.any(), level.grid)


def _edge_normals(image: Volume, where: Array) -> Array:
    """The gradients at those voxels, D × N, as unit vectors where they are strong and shorter ones where weak."""
    spacing = image.grid.spacing
    gradients = np.array([along_axis[where] for along_axis in np.gradient(image.values, *spacing[::-1])], float)
    squared_lengths = (gradients**2).sum(axis=0)
    if squared_lengths.max() * spacing.max() ** 2 <= _FLAT:
        return np.zeros_like(gradients)
    weak = squared_lengths.mean() / 2  # a gradient of this squared length gets half the weight
    return np.asarray(gradients / np.sqrt(squared_lengths + weak + 1e-30))


def _mean_squared_cosine(fixed: Array, moving: Array) -> float:
    """Between the two vectors at each voxel, weighted by the product of their squared lengths."""
    dot_products = (fixed * moving).sum(axis=0)
    weights = (fixed**2).sum(axis=0) * (moving**2).sum(axis=0)
    return float((dot_products**2).sum() / max(weights.sum(), _TINY))


def _mean_squared_cosine_by_chance(fixed: Array, moving: Array) -> float:
    """The same between every fixed vector and every moving one, which the two structure tensors give at once."""
    fixed_tensor = np.einsum("in,jn->ij", fixed, fixed)
    moving_tensor = np.einsum("in,jn->ij", moving, moving)
    total_weight = (fixed**2).sum() * (moving**2).sum()
    return float((fixed_tensor * moving_tensor).sum() / max(total_weight, _TINY))
