"""Thin-plate splines through landmarks (section 2.2), and corrections that bring a field back onto its landmarks."""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.spatial.distance import cdist

from ... import itk
from ..._support.errors import InputError
from ..._support.geometry import Array, Grid, Volume
from ...itk import bridge
from ...itk.protocols import CompactRBFTransform, ThinPlateTransform
from ...transform.export import sampled_field
from ...transform.transform import Transform

_BUMP_RADIUS_NODES = 4  # wide enough for the field to hold a bump, and narrow enough to leave the rest alone
_BUMP_RCOND = 1e-6  # weaker modes, as of landmarks that share a cell, are left uncorrected


@dataclass(frozen=True, eq=False)
class Splines:
    """Makes the splines of least bending energy that take source points to target points (equations 2 and 3)."""

    smoothness: float
    """With 0 they meet the landmarks exactly."""
    period: Grid | None
    """The box over which they repeat (figure 2), or None for open boundaries."""

    def through(self, sources: Array, targets: Array, sampled_on: Grid | None = None) -> ThinPlateTransform:
        """With `sampled_on`, it is the spline's field on that grid, as interpolated, that meets the landmarks."""
        dimension = sources.shape[1]
        # The kernel grows as r² in 2-D and r in 3-D, so the smoothing is taken in units of the landmarks' spacing.
        unit = _median_gap_mm(sources) ** (4 - dimension)
        spline: ThinPlateTransform = itk.ThinPlateTransform[itk.D, dimension].New(Smoothing=self.smoothness * unit)
        if self.period is not None:
            spline.SetPeriodicDomain(bridge.domain_of(self.period))
        if sampled_on is not None:
            spline.SetSamplingDomain(bridge.domain_of(sampled_on))
        try:
            spline.SetLandmarks(sources, targets)
        except RuntimeError as error:
            raise InputError(
                "The landmarks define no spline, as some are too close for the field or there are too many. "
                "Give a smoothness above 0, or fewer landmarks."
            ) from error
        return spline

    def field(self, sources: Array, targets: Array, grid: Grid) -> Volume:
        """The spline as a displacement field."""
        return sampled_field(self.through(sources, targets, sampled_on=grid), grid)

    def correct(self, field: Volume, sources: Array, targets: Array) -> None:
        """Adds the spline that takes back what the field misses the targets by (figure 3, steps 2 to 4)."""
        reached = Transform([field])(sources)
        field.values[...] += self.field(sources, sources + targets - reached, field.grid).values


def correct_nearby(field: Volume, sources: Array, targets: Array) -> None:
    """Takes back what the field misses the targets by, with a narrow Wendland function at each source.

    Averaging rounds off the splines' cusps. These bumps put them back, and leave the rest of the field consistent.
    """
    grid = field.grid
    support_mm = _BUMP_RADIUS_NODES * float(grid.spacing.max())
    errors = targets - Transform([field])(sources)
    kernel = _interpolated_bumps(sources, support_mm, grid)
    coefficients, *_ = np.linalg.lstsq(kernel, errors, rcond=_BUMP_RCOND)

    bumps: CompactRBFTransform = itk.WendlandRBFTransform[itk.D, grid.dimension].New()
    bumps.AddLevel(sources.ravel(), support_mm)
    bumps.SetParameters(coefficients.ravel())
    field.values[...] += sampled_field(bumps, grid).values


def _interpolated_bumps(centres: Array, support_mm: float, grid: Grid) -> Array:
    """The value at each centre (row) of the bump about each centre (column), as a field on the grid interpolates it."""
    indices = grid.indices(centres)
    values = np.zeros((len(centres), len(centres)))
    for corner in product((0, 1), repeat=grid.dimension):
        nodes = np.floor(indices) + corner
        node_weights = np.prod(1 - np.abs(indices - nodes), axis=1)
        r = np.minimum(cdist(grid.points(nodes), centres) / support_mm, 1)
        values += node_weights[:, None] * (1 - r) ** 4 * (4 * r + 1)
    return values


def _median_gap_mm(points: Array) -> float:
    """The median distance from a point to its nearest neighbour."""
    distances = np.linalg.norm(points[:, None] - points, axis=-1)
    to_nearest = np.partition(distances, 1)[:, 1]  # the least is the point's own zero
    return float(np.median(to_nearest))
