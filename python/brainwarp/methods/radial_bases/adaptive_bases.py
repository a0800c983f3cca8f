"""`adaptive-bases`: a warp of Wu functions, placed where the images are still misregistered.

After Rohde, Aldroubi and Dawant (2003), "The adaptive bases algorithm for intensity-based nonrigid image registration",
IEEE Transactions on Medical Imaging 22(11). The displacement is a sum of bumps of support radius s (section II-B,
equations 3, 5 and 6):

    φ(r) = (1 − r)⁴ (3r³ + 12r² + 16r + 4) / 4,  with r = |x − centre| / s < 1

Their coefficients maximise the normalised mutual information. At each level, from coarse to fine (section II-C, and the
summary in figure 3):

1. Lay a temporary grid of functions over the image, and take the gradient of the similarity by their coefficients. A
   large one marks a misregistered place (section II-D, equation 8).
2. Take the marked points in order of gradient, and drop those next to one taken. Each that stays is a region.
3. Put eight functions about each region, four in 2-D, and fit one region at a time by steepest descent (section II-E,
   equation 9).

Where we depart from the paper:

- The gradient is analytic, and not by finite differences.
- A place is not marked if the fixed image has the same gradient there against itself. That is the bias of the smoothed
  histogram, and no misregistration.
- Each level has two rounds, as disjoint regions cover only about half of a grid.
- A light membrane energy is added, as mutual information alone is rough in small regions.
- By default each change stops short of a fold. The paper bounds the coefficients (section II-F, equation 12), which
  covers the worst case and so forbids most good warps. `bound` asks for that.
"""

from dataclasses import dataclass
from functools import cache
from itertools import product
from typing import Literal

import numpy as np

from ... import itk
from ..._support.checks import require_among, require_between, require_numbers, require_whole
from ..._support.geometry import Array, Grid, Volume
from ..._support.monitor import Monitor
from ...correspondence.images import Correspondence
from ...itk.protocols import CompactRBFTransform, LocalBasisOptimizer, Metric
from ...preparation.image import PreparedImage
from ...transform.maps import Maps
from ..base import Method
from ..sampling import fixed_against_itself
from .lattice import Lattice
from .levels import LevelCost, sampled_maps

_DEFAULT_GRIDS = (3, 4, 5, 7, 9, 12, 16, 21, 28)  # each about a third finer than the last
_FEWEST_VOXELS_PER_CELL = 64  # the default grids stop there, as a region then has few samples for its coefficients
_NARROWEST_CELL_VOXELS = 2  # the user's grids stop there

# By dimension. A slice's region has few samples for its coefficients unless they are dense, and can afford them.
_SAMPLES_PER_CELL = {2: 24, 3: 4}
_LINE_SEARCHES = {2: 36, 3: 9}

_LEAST_EXCESS = 0.5  # of the similarity's own bias; a gradient that differs from it by less marks nothing

_WHOLE_LEVEL = 0  # the optimizer's group size for fitting all of a level's functions at once
_NODES_PER_SUPPORT = 7  # of the exported field, along the radius of the narrowest function

# The steepest place in a cell is sought among this many along each half side, and may lie between them.
_PROBES = 11
_BETWEEN_PROBES = 1.02


@dataclass(frozen=True)
class AdaptiveBases(Method):
    """Settings of `adaptive-bases`: Wu functions about the misregistered regions, from coarse to fine.

    It works on normalised mutual information, so it suits images of different contrasts. The method is that of Rohde,
    Aldroubi and Dawant (2003).

    Raises:
        InputError: If a setting is outside its range.

    Example:
        >>> coarse = bw.AdaptiveBases(grids=[3, 5, 9])
        >>> coarse.grids
        (3, 5, 9)
        >>> result = bw.register("t1.nii.gz", "t2.nii.gz", coarse)  # doctest: +SKIP
    """

    grids: tuple[int, ...] | None = None
    """For each of up to 50 levels, how many points its temporary grid has along the foreground's longest side, from 2
    to 200. More fit finer detail. By default they go from 3 to 28, or as far as a cell holds 64 voxels."""
    rounds: int = 2
    """How often regions are marked and fitted on each grid, from 1 to 100. Disjoint regions cover only about half of
    it. In the paper, once."""
    variant: Literal["adsm", "adpm", "am", "regular"] = "adsm"
    """Which of the paper's algorithms (section III-A) runs. `adsm` fits the disjoint regions one by one, and `adpm` all
    at once. `am` fits a function at each marked point of the grid, and `regular` at every point."""
    support: float = 2.0
    """The functions' radius, in spacings of the grid, from 1 to 4. Wider functions are smoother, and slower to fit."""
    threshold: float = 0.25
    """A point is marked if its gradient is over this multiple of the mean, from 0 to 100. More marks fewer."""
    smoothness: float = 0.05
    """The weight of the membrane energy, from 0 to 1000. More gives a gentler warp. The paper has none."""
    bound: float | None = None
    """Bounds the coefficients so that the spectral norm of the displacement's gradient is nowhere over this; at least
    1e-6. Under 1, that alone rules out a fold. Without it, each change stops short of one."""
    bins: int = 32
    """The size of the joint histogram along each side, from 5 to 512. More tell closer intensities apart, and need more
    samples."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.grids is not None:
            grids = require_numbers("grids", self.grids, fewest=1, most=50, low=2, high=200, whole=True)
            object.__setattr__(self, "grids", grids)
        require_among("variant", self.variant, ("adsm", "adpm", "am", "regular"))
        require_whole("rounds", self.rounds, low=1, high=100)
        require_between("support", self.support, low=1, high=4)
        require_between("threshold", self.threshold, low=0, high=100)
        require_between("smoothness", self.smoothness, low=0, high=1000)
        require_whole("bins", self.bins, low=5, high=512)
        if self.bound is not None:
            require_between("bound", self.bound, low=1e-6)

    def _fit(self, images: Correspondence, monitor: Monitor) -> Maps:
        with monitor.stage("warp"):
            spacings_mm = self._grid_spacings_mm(images.fixed)
            warp: CompactRBFTransform = itk.WuRBFTransform[itk.D, images.pair.dimension].New()
            for level, spacing_mm in enumerate(spacings_mm):
                self._add_level(warp, images, spacing_mm, monitor, level=level, levels=len(spacings_mm))

        last_support_mm = self.support * spacings_mm[-1]
        return sampled_maps(warp, images, monitor, spacing_mm=last_support_mm / _NODES_PER_SUPPORT)

    def _grid_spacings_mm(self, fixed: PreparedImage) -> list[float]:
        """One for each level, without those that are too fine for the image."""
        box = fixed.box(margin_mm=0)
        longest_side_mm = float(np.multiply(box.size, box.spacing).max())
        if self.grids is None:
            grids: tuple[int, ...] = _DEFAULT_GRIDS
            narrowest_voxels = _FEWEST_VOXELS_PER_CELL ** (1 / box.dimension)
        else:
            grids = self.grids
            narrowest_voxels = _NARROWEST_CELL_VOXELS
        spacings_mm = [longest_side_mm / (points - 1) for points in grids]
        wide_enough = [spacing for spacing in spacings_mm if spacing >= narrowest_voxels * fixed.finest_mm]
        return wide_enough or [max(spacings_mm)]

    def _add_level(
        self,
        warp: CompactRBFTransform,
        images: Correspondence,
        spacing_mm: float,
        monitor: Monitor,
        *,
        level: int,
        levels: int,
    ) -> None:
        """Finds the misregistered regions on a grid of that spacing and fits functions to them, for each round."""
        dimension = images.pair.dimension
        # Successive grids are staggered about the middle.
        lattice = Lattice.about(
            images.fixed, spacing_mm, samples_per_cell=_SAMPLES_PER_CELL[dimension], even=level % 2 == 1
        )
        foreground = images.fixed.sampling_region(lattice.samples, rim_mm=0)
        temporary_grid = lattice.cells_holding(foreground)
        support_mm = self.support * spacing_mm

        no_warp: CompactRBFTransform = itk.WuRBFTransform[itk.D, dimension].New()
        own_similarity = self._cost(fixed_against_itself(images), lattice.samples, no_warp).similarity
        own_gradients = _gradients(own_similarity, no_warp, temporary_grid.points(), support_mm)
        del own_similarity  # as large as the cost that follows

        cost = self._cost(images, lattice.samples, warp)
        for _ in range(self.rounds):
            centres = self._centres(temporary_grid, cost.similarity, warp, own_gradients)
            if len(centres) == 0:
                break
            warp.AddLevel(centres.ravel(), support_mm)
            optimizer = self._optimizer(spacing_mm, levels, dimension)
            cost.minimise(optimizer, monitor, bases=len(centres), done=(level / levels) ** 3)

    def _cost(self, images: Correspondence, samples: Grid, warp: CompactRBFTransform) -> LevelCost:
        return LevelCost(
            images,
            samples,
            warp,
            metric="NormalizedMutualInformationMetric",
            bins=self.bins,
            smoothness=self.smoothness,
        )

    def _centres(
        self, temporary_grid: Volume, similarity: Metric, warp: CompactRBFTransform, own_gradients: Array
    ) -> Array:
        """Steps 1 and 2: where this round's functions go, in the order in which they are fitted."""
        points = temporary_grid.points()
        if self.variant == "regular":
            return points

        support_mm = self.support * float(temporary_grid.grid.spacing.mean())
        gradients = _gradients(similarity, warp, points, support_mm)
        magnitudes = np.linalg.norm(gradients, axis=1)
        excess = np.linalg.norm(gradients - own_gradients, axis=1)
        is_marked = magnitudes > self.threshold * magnitudes.mean()
        is_marked &= excess > _LEAST_EXCESS * np.linalg.norm(own_gradients, axis=1)
        steepest_first = np.argsort(-magnitudes[is_marked], kind="stable")
        marked: Array = points[is_marked][steepest_first]
        if self.variant == "am":
            return marked

        marked_indices = np.rint(temporary_grid.grid.indices(marked)).astype(int)
        return _cube_corners(disjoint(marked_indices), temporary_grid.grid)

    def _optimizer(self, spacing_mm: float, levels: int, dimension: int) -> LocalBasisOptimizer:
        """Step 3, for one round."""
        functions_per_region = 2**dimension
        optimizer: LocalBasisOptimizer = itk.LocalBasisOptimizer.New(
            GroupSize=functions_per_region if self.variant == "adsm" else _WHOLE_LEVEL,
            NumberOfLineSearches=_LINE_SEARCHES[dimension],
        )
        if self.bound is not None:
            bound_per_round = self.bound / (levels * self.rounds)  # shared equally, as in equation 12
            optimizer.SetMaximumCoefficient(coefficient_bound(bound_per_round, self.support, dimension) * spacing_mm)
        return optimizer


def _gradients(similarity: Metric, warp: CompactRBFTransform, centres: Array, support_mm: float) -> Array:
    """The similarity's gradient by the coefficient of a trial function at each centre, as rows.

    The warp is left as it was.
    """
    saved_layout = warp.GetFixedParameters()
    saved_coefficients = warp.GetParameters()
    warp.AddLevel(centres.ravel(), support_mm)
    _, derivative = similarity.GetValueAndDerivative()
    warp.SetFixedParameters(saved_layout)
    warp.SetParameters(saved_coefficients)

    return np.asarray(derivative)[-centres.size :].reshape(centres.shape)


def disjoint(indices: Array) -> Array:
    """Takes points of a grid, one to a row, in order, and drops those next to one that was taken."""
    to_neighbours = np.array(list(product((-1, 0, 1), repeat=indices.shape[1])))
    taken_rows = []
    barred: set[tuple[int, ...]] = set()
    for row, index in enumerate(indices.tolist()):
        if tuple(index) not in barred:
            taken_rows.append(row)
            neighbours = (index + to_neighbours).tolist()
            barred.update(map(tuple, neighbours))
    return indices[taken_rows]


def _cube_corners(indices: Array, grid: Grid) -> Array:
    """The corners of the cell about each of these points of the grid, in LPS mm, one cell after another."""
    to_corners = list(product((-0.5, 0.5), repeat=grid.dimension))
    corners = grid.points(indices[:, None] + to_corners)
    return corners.reshape(-1, grid.dimension)


@cache
def coefficient_bound(gradient: float, support: float, dimension: int) -> float:
    """The bound b on each component of each coefficient c that keeps the spectral norm of ∇u under `gradient`.

    It holds for Wu functions of that support radius on any points of a lattice of unit spacing, in D dimensions:

        ‖∇u‖ ≤ Σ |c| |∇φ| ≤ b √D max Σ |∇φ|
    """
    reach = int(np.ceil(support))
    centres = np.array(list(product(range(-reach, reach + 2), repeat=dimension)))
    # By symmetry, the sum takes all its values within half a spacing of one centre.
    probes = np.array(list(product(np.linspace(0, 0.5, _PROBES), repeat=dimension)))
    distances = np.linalg.norm(probes[:, None] - centres, axis=-1)
    r = np.minimum(distances / support, 1)
    slopes = 7 / 4 * r * (1 - r) ** 3 * (3 * r**2 + 9 * r + 8) / support  # |∇φ|
    steepest_sum = slopes.sum(axis=1).max()
    return float(gradient / (np.sqrt(dimension) * _BETWEEN_PROBES * steepest_sum))
