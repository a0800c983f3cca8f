"""`wendland`: Liu, Chen and Chen's BIRT, with Wendland functions on the octree cells that hold structure."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from ... import itk
from ..._support.checks import require_among, require_between, require_numbers, require_whole
from ..._support.errors import InputError
from ..._support.geometry import Array, Volume
from ..._support.monitor import Monitor
from ...correspondence.images import Correspondence
from ...pose.alignment import Alignment, affine_for_warp
from ...preparation.image import PreparedImage
from ...preparation.pair import Pair
from ...preparation.structure import darker
from ...transform.export import basis_maps
from ...transform.maps import Maps
from ..base import Method
from .brain import brain_of, is_human_head
from .levels import Lattice, fit_last_level, level_cost


@dataclass(frozen=True)
class Wendland(Method):
    """Hierarchical Wendland functions, placed where the fixed brain has structure, and fitted one by one."""

    levels: int = 5
    """Of the octree. Each halves the cells."""
    support: float = 1.5
    """The functions' radius, in cell widths."""
    smoothness: float = 0.1
    """The weight of the membrane energy against the correlation ratio."""
    sweeps: int = 2
    """How often each function of a level is fitted. In the paper, once."""
    threshold: float = 0.0
    """Of the difference of Gaussians, as a share of the image's bright tissue. More places fewer functions."""
    fwhm_mm: tuple[float, float] | None = None
    """Of the two Gaussians. By default (4, 3), scaled for a brain that is not of human size."""
    brain_only: bool = True
    """Whether a whole fixed head without a mask is cut down to its brain."""
    optimizer: Literal["gradient", "simplex"] = "gradient"
    """For the affine stage and for each function. The paper's is the simplex."""

    def __post_init__(self) -> None:
        require_whole("levels", self.levels, 1, 7)
        require_between("support", self.support, 0.75, 4)
        require_between("smoothness", self.smoothness, 0, 1000)
        require_whole("sweeps", self.sweeps, 1, 100)
        require_between("threshold", self.threshold, -1, 1)
        require_among("brain_only", self.brain_only, (True, False))
        require_among("optimizer", self.optimizer, ("gradient", "simplex"))
        if self.fwhm_mm is not None:
            object.__setattr__(self, "fwhm_mm", require_numbers("fwhm_mm", self.fwhm_mm, 2, 2, low=0))
            if self.fwhm_mm[0] <= self.fwhm_mm[1]:
                raise InputError(f"fwhm_mm is {self.fwhm_mm}. Give the wider Gaussian first, as in (4, 3).")

    def _pose(self, pair: Pair, monitor: Monitor) -> Array:
        return affine_for_warp(pair, monitor, Alignment(optimizer=self.optimizer))

    def _fit(self, images: Correspondence, monitor: Monitor) -> Maps:
        pair, affine = images.pair, images.affine
        if self.brain_only and not images.moving_is_stripped and not pair.fixed.masked and is_human_head(pair.fixed):
            with monitor.stage("brain"):
                images = replace(
                    images, fixed=replace(pair.fixed, foreground=brain_of(pair.fixed, pair.fixed.foreground.grid))
                )
        fixed = images.fixed
        with monitor.stage("warp"):
            structure = self._structure(fixed)
            warp = itk.WendlandRBFTransform[itk.D, pair.dimension].New()
            for level, cell_mm in enumerate(_octree_cells_mm(fixed, self.levels)):
                lattice = Lattice.about(fixed, cell_mm, samples_per_cell=8)
                centres = lattice.holding(structure).points()
                warp.AddLevel(centres.ravel(), self.support * cell_mm)
                costs = fit_last_level(
                    level_cost(itk.CorrelationRatioMetric, images, lattice.samples, warp, self.smoothness, bins=64),
                    monitor,
                    done=3.0 ** (level - self.levels),
                    NumberOfIterations=self.sweeps,
                    UseSimplex=self.optimizer == "simplex",
                )
                monitor.record(float(lattice.samples.spacing.mean()), costs, bases=len(centres))
        spacing = float(np.clip(self.support * cell_mm / 6, fixed.finest_mm, fixed.radius_mm / 24))
        return basis_maps(warp, fixed.box(0.06 * fixed.radius_mm), spacing, affine, monitor)

    def _structure(self, fixed: PreparedImage) -> Volume:
        """The paper's brain-only thresholded difference of Gaussians."""
        image = fixed.level(fixed.finest_mm)
        marks = darker(fixed, image, self.fwhm_mm, self.threshold).values
        marks &= fixed.sampling_region(image.grid, 0.03 * fixed.radius_mm).values
        if not marks.any():
            raise InputError(f"{fixed.name}: has no structure above the threshold, {self.threshold:g}. Lower it.")
        return Volume(marks, image.grid)


def _octree_cells_mm(fixed: PreparedImage, levels: int) -> list[float]:
    """The root is a cube about the foreground, with the fifth level's cells a whole number of voxels wide."""
    box = fixed.box(0)
    fifth = (np.multiply(box.size, box.spacing)).max() / 32
    fifth = round(fifth / fixed.finest_mm) * fixed.finest_mm if fifth > 3 * fixed.finest_mm else fifth
    cells = [fifth * 2.0 ** (5 - level) for level in range(1, levels + 1)]
    return [cell for cell in cells if cell >= 1.5 * fixed.finest_mm] or cells[:1]
