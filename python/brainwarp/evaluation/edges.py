"""How well the edges of two images agree under a map, whatever their contrasts."""

import numpy as np
from scipy import ndimage

from .._support.geometry import Array, Volume
from .._support.threads import in_parallel
from ..preparation.image import PreparedImage
from ..transform.resampling import warp_volume
from ..transform.transform import Transform

_FEWEST_SAMPLES = 100


def _directions(values: Array, volume: Volume, where: Array) -> Array:
    """Gradients, as unit vectors where they are strong and shorter ones where they are weak."""
    slopes = np.array([slope[where] for slope in np.gradient(values, *volume.grid.spacing[::-1])], float)
    squares = (slopes**2).sum(axis=0)
    return np.asarray(
        slopes / np.sqrt(squares + squares.mean() / 2 + 1e-30) * (squares.max() * volume.grid.spacing.max() ** 2 > 1e-8)
    )


class EdgeAgreement:
    """The weighted mean of cos² between the two gradients, scaled so that chance gives 0 and parallel edges 1.

    It is taken deep in both foregrounds, because the outlines of two heads agree in almost any pose.
    """

    def __init__(self, fixed: PreparedImage, moving: PreparedImage, zoom: float) -> None:
        spacing = fixed.radius_mm / (24 if fixed.image.grid.dimension == 3 else 36)
        self._fixed, self._moving = fixed.level(spacing), moving.level(zoom * spacing)
        self._ours, self._theirs = in_parallel(lambda: _deep(fixed, self._fixed), lambda: _deep(moving, self._moving))

    def __call__(self, transform: Transform) -> float | None:
        """None if the images or their masks leave too little to tell."""
        grid = self._fixed.grid
        if min(np.count_nonzero(v.values) for v in (self._ours, self._theirs)) < _FEWEST_SAMPLES or min(grid.size) < 2:
            return None
        shown = warp_volume(self._theirs, transform, grid, labels=True).values
        where = self._ours.values & ndimage.binary_erosion(shown, border_value=1)
        if np.count_nonzero(where) < _FEWEST_SAMPLES / 4:
            return 0.0
        warped = warp_volume(self._moving, transform, grid).values
        a, b = (_directions(values, self._fixed, where) for values in (self._fixed.values, warped))
        if not a.any() and not b.any():
            return None
        agreement = ((a * b).sum(axis=0) ** 2).sum() / max(((a**2).sum(axis=0) * (b**2).sum(axis=0)).sum(), 1e-9)
        chance = (np.einsum("in,jn->ij", a, a) * np.einsum("in,jn->ij", b, b)).sum()
        chance /= max((a**2).sum() * (b**2).sum(), 1e-9)
        return float((agreement - chance) / max(1 - chance, 1e-3))


def _deep(subject: PreparedImage, level: Volume) -> Volume:
    depth, usable = subject.interior.resampled(level.grid).values, subject.usable_on(level.grid)
    if usable is not None:
        depth = depth * usable.values
    return Volume((depth > 0.9 * depth.max()) & level.values.any(), level.grid)
