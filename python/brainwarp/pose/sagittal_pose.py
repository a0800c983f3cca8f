"""The pose that overlaps two mid-sagittal planes, and aligns the brains within them (Liu, Chen and Chen)."""

from functools import partial

import numpy as np

from .._support.geometry import Array, homogeneous
from .._support.monitor import Monitor
from ..preparation.pair import Pair
from .callosum import Callosum, find_callosum
from .midsagittal import NotFoundError, axes_in, find_midline
from .refinement import Refinement, rigid_chart


def _frame(callosum: Callosum) -> Array:
    normal = callosum.plane.normal
    return np.column_stack([normal, callosum.direction, np.cross(normal, callosum.direction)])


def sagittal_pose(pair: Pair, monitor: Monitor, simplex: bool) -> Array | None:
    """A rigid map from fixed to moving points, or None with a note of why not."""
    callosa = []
    for subject in (pair.fixed, pair.moving):
        try:
            callosa.append(find_callosum(subject, find_midline(subject)))
        except NotFoundError as cause:
            monitor.notes.append(
                f"No mid-sagittal plane with a callosum was found in {subject.name}, as {cause}. "
                "The pose is the search's alone."
            )
            return None
    ours, theirs = callosa
    refine = Refinement(pair.fixed, pair.moving, pair.fixed.radius_mm / 8, 1.0)
    in_plane = partial(rigid_chart, plane=axes_in(theirs.plane))
    found = []
    # Neither the normal nor the callosum's direction has a sign.
    for signs in ((1, 1, 1), (1, -1, -1), (-1, 1, -1), (-1, -1, 1)):
        turn = _frame(theirs) * signs @ _frame(ours).T
        found.append(refine(homogeneous(turn, theirs.plane.point - turn @ ours.plane.point), in_plane, simplex))
    affine, costs = min(found, key=lambda outcome: outcome[1][-1])
    monitor.record(refine.voxel_mm, costs)
    return affine
