"""The cubic cells at whose centres one level's basis functions may be placed."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..._support.geometry import Grid, Volume
from ...preparation.image import PreparedImage

RIM = 0.06
"""How far the warp reaches beyond the fixed foreground, as a share of its radius."""

# By dimension. Large cells get more samples than were asked for, so that the histograms are not sparse.
_FEWEST_SAMPLES_PER_RADIUS = {2: 32, 3: 16}

# The samples go on beyond the rim by the lesser of these. That holds the whole support of small functions, and cuts
# off large ones.
_OVERHANG_CELLS = 2
_OVERHANG_RADII = 0.2

_ROUND_HALF_UP = 0.501  # a voxel on the face between two cells goes to the upper one, whatever the rounding error


@dataclass(frozen=True, eq=False)
class Lattice:
    """Cubic cells over the foreground, and the samples on which functions at their centres are fitted.

    A cell is a whole number of samples wide, so that one lookup table serves all the functions of a level.
    """

    cells: Grid
    """Each voxel is a cell."""
    samples: Grid

    @classmethod
    def about(cls, fixed: PreparedImage, cell_mm: float, *, samples_per_cell: int, even: bool = True) -> Self:
        """The lattice that covers the fixed foreground and its rim.

        Args:
            fixed: Gives the foreground and the axes.
            cell_mm: The width of a cell.
            samples_per_cell: Along each side. There are fewer where the image has no such detail.
            even: Whether cells meet at the foreground's middle, as those of an octree do, or one is centred on it.
        """
        box = fixed.box(margin_mm=0)
        middle = np.floor(np.divide(box.size, 2))
        reach_mm = np.subtract(box.size, 1) * box.spacing / 2 + RIM * fixed.radius_mm

        samples_per_cell = _suited_to_image(samples_per_cell, cell_mm, fixed)
        sample_mm = cell_mm / samples_per_cell
        sample_voxels = sample_mm / box.spacing
        overhang_mm = min(_OVERHANG_CELLS * cell_mm, _OVERHANG_RADII * fixed.radius_mm)
        each_way = np.ceil((reach_mm + overhang_mm) / sample_mm)
        samples = box.part(start=middle - each_way * sample_voxels, size=2 * each_way + 1, step=sample_voxels)

        reach_cells = reach_mm / cell_mm
        cell_count = 2 * np.ceil(reach_cells) if even else 2 * np.ceil(reach_cells - 0.5) + 1
        first_centre = middle - (cell_count - 1) / 2 * samples_per_cell * sample_voxels
        cells = box.part(start=first_centre, size=cell_count, step=samples_per_cell * sample_voxels)
        return cls(cells, samples)

    def cells_holding(self, mask: Volume) -> Volume:
        """Marks the cells that hold any voxel of the mask, whose grid must have the same axes."""
        voxel_to_cell = np.linalg.inv(self.cells.index_to_lps) @ mask.grid.index_to_lps
        memberships = []  # for each axis, a matrix that says which voxels (columns) lie in which cell (rows)
        for axis in range(self.cells.dimension):
            voxels = np.arange(mask.grid.size[axis])
            cells = np.arange(self.cells.size[axis])
            positions = voxel_to_cell[axis, -1] + voxel_to_cell[axis, axis] * voxels
            memberships.append(np.floor(positions + _ROUND_HALF_UP) == cells[:, None])
        voxels_held = mask.filtered(memberships, self.cells).values
        return Volume(voxels_held > 0, self.cells)


def _suited_to_image(samples_per_cell: int, cell_mm: float, fixed: PreparedImage) -> int:
    """The nearest count whose samples are neither sparse in the foreground nor finer than the image."""
    coarsest_mm = fixed.radius_mm / _FEWEST_SAMPLES_PER_RADIUS[fixed.image.grid.dimension]
    sample_mm = min(cell_mm / samples_per_cell, coarsest_mm)
    sample_mm = max(sample_mm, fixed.finest_mm)
    return max(round(cell_mm / sample_mm), 1)
