"""The pose that overlaps two mid-sagittal planes, and aligns the brains within them.

After Liu, Chen and Chen (2010), "Alignment on the Overlapped MSPs", and the flow chart in figure 2.
"""

from functools import partial

import numpy as np

from .._support.geometry import Array, homogeneous
from .._support.monitor import Monitor
from ..preparation.image import PreparedImage
from ..preparation.pair import Pair
from .callosum import Callosum, find_callosum
from .charts import RigidChart
from .midsagittal import NotFoundError, axes_in, find_midline
from .refinement import OptimizerName, Refinement

_VOXELS_PER_RADIUS = 8  # coarse, as every start is fitted and the pyramid follows

# Neither a plane's normal nor a callosum's direction has a sign. These flips of a frame's axes keep it right-handed.
_AXIS_FLIPS = ((1, 1, 1), (1, -1, -1), (-1, 1, -1), (-1, -1, 1))


def sagittal_pose(pair: Pair, monitor: Monitor, optimizer: OptimizerName) -> Array | None:
    """A rigid map from fixed to moving points, or None with a note of why there is none."""
    fixed = _callosum_or_note(pair.fixed, monitor)
    if fixed is None:
        return None
    moving = _callosum_or_note(pair.moving, monitor)
    if moving is None:
        return None

    refinement = Refinement(pair.fixed, pair.moving, pair.fixed.radius_mm / _VOXELS_PER_RADIUS, zoom=1.0)
    within_plane = partial(RigidChart, plane=axes_in(moving.plane))
    fits = []
    for flips in _AXIS_FLIPS:
        turn = (_frame(moving) * flips) @ _frame(fixed).T
        overlapped = homogeneous(turn, moving.plane.point - turn @ fixed.plane.point)
        fits.append(refinement.fit(overlapped, within_plane, optimizer))

    best = min(fits, key=lambda fit: fit.costs[-1])
    monitor.record(refinement.voxel_mm, best.costs)
    return best.affine


def _callosum_or_note(image: PreparedImage, monitor: Monitor) -> Callosum | None:
    try:
        return find_callosum(image, find_midline(image))
    except NotFoundError as cause:
        monitor.notes.append(
            f"No mid-sagittal plane with a callosum was found in {image.name}, as {cause}. "
            "The pose is the search's alone."
        )
        return None


def _frame(callosum: Callosum) -> Array:
    """Three orthonormal columns: across the plane, along the callosum, and at right angles to both."""
    normal = callosum.plane.normal
    return np.column_stack([normal, callosum.direction, np.cross(normal, callosum.direction)])
