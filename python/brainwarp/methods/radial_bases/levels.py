"""What the two radial-basis methods share: lattices of centres, and the fit of one level."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ... import itk
from ..._support.geometry import Grid, Volume
from ..._support.monitor import Monitor
from ...correspondence.images import Correspondence
from ...itk import bridge
from ...preparation.image import PreparedImage


@dataclass(frozen=True, eq=False)
class Lattice:
    """Cubic cells over the foreground, each a whole number of samples wide, so that one table serves all bases."""

    cells: Grid
    """A voxel a cell."""
    samples: Grid
    cell_mm: float

    @classmethod
    def about(cls, fixed: PreparedImage, cell_mm: float, samples_per_cell: int, even: bool = True) -> Self:
        """With `even`, cells meet at the foreground's middle, as those of an octree do."""
        box, finest = fixed.box(0), fixed.finest_mm
        rim = 0.06 * fixed.radius_mm
        reach = (np.subtract(box.size, 1) * box.spacing) / 2 + rim
        coarsest = fixed.radius_mm / (16 if box.dimension == 3 else 32)
        per_cell = max(round(cell_mm / max(min(cell_mm / samples_per_cell, coarsest), finest)), 1)
        step = cell_mm / per_cell / box.spacing
        middle = np.floor(np.divide(box.size, 2))
        # The samples' grid holds the whole support of small bases; large ones are cut off.
        half = np.ceil((reach + min(2 * cell_mm, 0.2 * fixed.radius_mm)) / (cell_mm / per_cell))
        count = 2 * np.ceil(reach / cell_mm) if even else 2 * np.ceil(reach / cell_mm - 0.5) + 1
        cells = box.part(middle - (count - 1) / 2 * per_cell * step, count, per_cell * step)
        return cls(cells, box.part(middle - half * step, 2 * half + 1, step), cell_mm)

    def holding(self, marks: Volume) -> Volume:
        """The cells in which any voxel of a grid with the same axes is marked."""
        relative = np.linalg.inv(self.cells.index_to_lps) @ marks.grid.index_to_lps
        members = [
            np.floor(relative[axis, -1] + relative[axis, axis] * np.arange(length) + 0.501) == np.arange(count)[:, None]
            for axis, (count, length) in enumerate(zip(self.cells.size, marks.grid.size, strict=True))
        ]
        return Volume(marks.filtered(members, self.cells).values > 0, self.cells)


@dataclass(frozen=True, eq=False)
class LevelCost:
    similarity: Any
    membrane: Any
    weight: float


def level_cost(
    template: Any, images: Correspondence, samples: Grid, warp: Any, membrane: float, bins: int
) -> LevelCost:
    region = images.fixed_region(samples)
    moving, moving_mask = images.moving_level(float(samples.spacing.mean()))
    metric = bridge.metric_of(
        template,
        images.fixed.resampled(samples),
        moving,
        FixedImageMask=bridge.mask_of(region),
        MovingImageMask=bridge.mask_of(moving_mask),
        MovingTransform=bridge.affine_after(warp, images.affine),
        NumberOfHistogramBins=bins,
    )
    # The metric is a mean over the region, and the energy over the grid; this weighs them volume for volume.
    weight = membrane * np.prod(samples.size) / np.count_nonzero(region.values)
    return LevelCost(metric, itk.MembraneEnergyRegularizer[itk.D, samples.dimension].New(), float(weight))


def fit_last_level(cost: LevelCost, monitor: Monitor, done: float, **settings: Any) -> list[float]:
    """The cost at the start and after each sweep."""
    (metric := cost.similarity).AddRegularizer(cost.membrane, cost.weight)
    optimizer = itk.LocalBasisOptimizer.New(Metric=metric, **settings)
    costs: list[float] = []
    for event in (itk.StartEvent(), itk.IterationEvent()):
        optimizer.AddObserver(event, lambda: costs.append(optimizer.GetCurrentMetricValue()))
    optimizer.AddObserver(itk.ProgressEvent(), lambda: monitor.advance(done))
    bridge.run(optimizer)
    metric.RemoveAllRegularizers()
    return costs
