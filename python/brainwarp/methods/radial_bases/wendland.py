"""`wendland`: a warp of Wendland functions, placed where the fixed brain has structure.

After Liu, Chen and Chen (2010), "Fast and accurate registration techniques for affine and nonrigid alignment of MR
brain images", Annals of Biomedical Engineering 38(1), 138–157, whose method is called BIRT. Its sections have no
numbers; this is "Non-rigid Registration", with the flow chart of figure 6:

1. Cut the fixed head down to its brain.
2. Mark the brain's structure: what is darker than its surroundings, by a difference of Gaussians (equation 2). In a T1
   scan that is the sulci, the grey matter and the rims of the ventricles.
3. Divide a cube about the brain into eight, again and again: an octree. At each level, put a function at the centre of
   every cell that holds structure (figure 7). The function is a bump that is zero beyond its support radius s:

       ψ(r) = (1 − r)⁴ (4r + 1),  with r = |x − centre| / s < 1            (equations 4 and 5)
       u(x) = Σ coefficient · ψ(r),  over the functions of all levels      (equation 6)

4. From coarse to fine, fit each function's coefficient, a vector, while the others are held (equation 7). It minimises

       1 − correlation ratio + smoothness · membrane energy of u           (equations 8, 9 and 11)

Where we depart from the paper:

- The warp acts before the affine map: a fixed point x goes to affine(x + u(x)). In equation 1 it acts after.
- The affine map starts from the pose search, which needs no anatomy, and not from the mid-sagittal plane.
- By default each function is fitted twice by its gradient, and not once by the simplex. Functions whose supports do not
  meet are fitted at the same time.
- Each change stops short of a fold, so that the warp has an inverse.
"""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from ... import itk
from ..._support.checks import require_among, require_between, require_numbers, require_whole
from ..._support.errors import InputError
from ..._support.geometry import Array, Volume
from ..._support.monitor import Monitor
from ...correspondence.images import Correspondence
from ...itk.protocols import CompactRBFTransform
from ...pose.alignment import Alignment, affine_for_warp
from ...preparation.image import PreparedImage
from ...preparation.pair import Pair
from ...preparation.structure import thresholded_dog
from ...transform.maps import Maps
from ..base import Method
from .lattice import Lattice
from .levels import LevelCost, sampled_maps

_STRUCTURE_RIM = 0.03  # of the brain's radius; takes in the dark band about the brain, which marks its outline

# The octree is sized so that the cells of this level, the last by default, are a whole number of voxels wide.
_ROUNDED_LEVEL = 5
_NARROWEST_ROUNDED_VOXELS = 3  # rounding narrower cells would change their size too much
_NARROWEST_CELL_VOXELS = 1.5  # narrower cells hold too few voxels to fit a function to

_SAMPLES_PER_CELL = 8  # along each side; more is slower and more exact
_BINS = 64  # of the fixed intensities, for the correlation ratio (equation 10)
_NODES_PER_SUPPORT = 6  # of the exported field, along the radius of the narrowest function
_WORK_GROWTH = 3.0  # from one level to the next, roughly; only for the progress


@dataclass(frozen=True)
class Wendland(Method):
    """Settings of `wendland`: hierarchical Wendland functions, placed where the fixed brain has structure.

    It suits T1 scans where a compact, smooth warp is wanted. The method is that of Liu, Chen and Chen (2010).

    Raises:
        InputError: If a setting is outside its range.

    Example:
        >>> as_published = bw.Wendland(optimizer="simplex", sweeps=1)
        >>> result = bw.register("fixed.nii.gz", "moving.nii.gz", as_published)  # doctest: +SKIP
    """

    levels: int = 5
    """The depth of the octree, from 1 to 7. Each level halves the cells, and so fits finer detail. Levels whose cells
    would be under 1.5 voxels wide are left out."""
    support: float = 1.5
    """The functions' radius, in cell widths, from 0.75 to 4. Wider functions are smoother, and slower to fit."""
    smoothness: float = 0.1
    """The weight of the membrane energy against the correlation ratio, from 0 to 1000. More gives a gentler warp."""
    sweeps: int = 2
    """How often each function of a level is fitted, from 1 to 100. In the paper, once."""
    threshold: float = 0.0
    """What the difference of Gaussians must exceed to count as structure, as a share of the intensity of bright tissue,
    from −1 to 1. More places fewer functions, which is quicker and less exact."""
    fwhm_mm: tuple[float, float] | None = None
    """The full widths at half maximum of the two Gaussians, in mm, the wider first. By default (4, 3), scaled for a
    brain that is not of human size."""
    brain_only: bool = True
    """Whether a whole fixed head without a mask is cut down to its brain, so that the scalp does not pull on it."""
    optimizer: Literal["gradient", "simplex"] = "gradient"
    """What fits the affine map and each function: the analytic gradient, or the paper's slower Nelder–Mead simplex."""

    def __post_init__(self) -> None:
        super().__post_init__()
        require_whole("levels", self.levels, low=1, high=7)
        require_between("support", self.support, low=0.75, high=4)
        require_between("smoothness", self.smoothness, low=0, high=1000)
        require_whole("sweeps", self.sweeps, low=1, high=100)
        require_between("threshold", self.threshold, low=-1, high=1)
        require_among("brain_only", self.brain_only, (True, False))
        require_among("optimizer", self.optimizer, ("gradient", "simplex"))
        if self.fwhm_mm is not None:
            object.__setattr__(self, "fwhm_mm", require_numbers("fwhm_mm", self.fwhm_mm, fewest=2, most=2, low=0))
            wide_mm, narrow_mm = self.fwhm_mm
            if wide_mm <= narrow_mm:
                raise InputError(f"fwhm_mm is {self.fwhm_mm}. Give the wider Gaussian first, as in (4, 3).")

    def _pose(self, pair: Pair, monitor: Monitor) -> Array:
        return affine_for_warp(pair, monitor, Alignment(optimizer=self.optimizer))

    def _fit(self, images: Correspondence, monitor: Monitor) -> Maps:
        if images.skulls == "both" and (not self.brain_only or images.fixed.masked):
            images = replace(images, fixed=images.fixed.changed(foreground=images.pair.fixed.foreground))
        with monitor.stage("warp"):
            structure = self._structure(images.fixed)
            cell_widths_mm = _octree_cell_widths_mm(images.fixed, self.levels)
            warp: CompactRBFTransform = itk.WendlandRBFTransform[itk.D, images.pair.dimension].New()
            for level, cell_mm in enumerate(cell_widths_mm):
                done = _WORK_GROWTH ** (level - self.levels)
                self._add_level(warp, images, structure, cell_mm, monitor, done)

        narrowest_support_mm = self.support * cell_widths_mm[-1]
        return sampled_maps(warp, images, monitor, spacing_mm=narrowest_support_mm / _NODES_PER_SUPPORT)

    def _structure(self, fixed: PreparedImage) -> Volume:
        """Step 2: the paper's "brain-only TDOG", the thresholded difference of Gaussians within the brain."""
        image = fixed.level(fixed.finest_mm)
        dark = thresholded_dog(fixed, image, self.fwhm_mm, self.threshold)
        brain = fixed.sampling_region(image.grid, rim_mm=_STRUCTURE_RIM * fixed.radius_mm)
        structure = dark.values & brain.values
        if not structure.any():
            raise InputError(f"{fixed.name}: has no structure above the threshold, {self.threshold:g}. Lower it.")
        return Volume(structure, image.grid)

    def _add_level(
        self,
        warp: CompactRBFTransform,
        images: Correspondence,
        structure: Volume,
        cell_mm: float,
        monitor: Monitor,
        done: float,
    ) -> None:
        """Steps 3 and 4: puts a function in each cell that holds structure, and fits them one by one."""
        lattice = Lattice.about(images.fixed, cell_mm, samples_per_cell=_SAMPLES_PER_CELL)
        centres = lattice.cells_holding(structure).points()
        warp.AddLevel(centres.ravel(), self.support * cell_mm)

        cost = LevelCost(
            images, lattice.samples, warp, metric="CorrelationRatioMetric", bins=_BINS, smoothness=self.smoothness
        )
        optimizer = itk.LocalBasisOptimizer.New(NumberOfIterations=self.sweeps, UseSimplex=self.optimizer == "simplex")
        cost.minimise(optimizer, monitor, bases=len(centres), done=done)


def _octree_cell_widths_mm(fixed: PreparedImage, levels: int) -> list[float]:
    """From coarse to fine. The root is a cube about the foreground, and the first level halves each of its sides."""
    box = fixed.box(margin_mm=0)
    root_mm = np.multiply(box.size, box.spacing).max()
    voxel_mm = fixed.finest_mm

    rounded_mm = root_mm / 2**_ROUNDED_LEVEL
    if rounded_mm > _NARROWEST_ROUNDED_VOXELS * voxel_mm:
        rounded_mm = round(rounded_mm / voxel_mm) * voxel_mm

    widths_mm = [rounded_mm * 2.0 ** (_ROUNDED_LEVEL - level) for level in range(1, levels + 1)]
    wide_enough = [width for width in widths_mm if width >= _NARROWEST_CELL_VOXELS * voxel_mm]
    return wide_enough or widths_mm[:1]
