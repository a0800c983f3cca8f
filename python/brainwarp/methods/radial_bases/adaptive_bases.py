"""`adaptive-bases`: Rohde, Aldroubi and Dawant's Wu functions, placed where the images are misregistered."""

from dataclasses import dataclass
from functools import cache
from itertools import product
from typing import Any, Literal

import numpy as np

from ... import itk
from ..._support.checks import require_among, require_between, require_numbers, require_whole
from ..._support.geometry import Array, Volume
from ..._support.monitor import Monitor
from ...correspondence.images import Correspondence
from ...preparation.image import PreparedImage
from ...transform.export import basis_maps
from ...transform.maps import Maps
from ..base import Method
from .levels import Lattice, fit_last_level, level_cost

# By dimension. A slice's region has few samples for its coefficients unless they are dense, and can afford them.
_SAMPLES_PER_SPACING = {2: 24, 3: 4}
_LINE_SEARCHES = {2: 36, 3: 9}


@dataclass(frozen=True)
class AdaptiveBases(Method):
    """Wu functions about the misregistered regions, on normalised mutual information, from coarse to fine."""

    grids: tuple[int, ...] | None = None
    """For each level, how many points its temporary grid has along the foreground's longest side. By default from 3 to
    28, or as far as a cell holds 64 voxels."""
    rounds: int = 2
    """How often regions are marked and fitted on each grid. Disjoint regions cover only about half of it."""
    variant: Literal["adsm", "adpm", "am", "regular"] = "adsm"
    """Disjoint regions one by one, or all at once; the marked points of the grid; or all its points."""
    support: float = 2.0
    """The functions' radius, in spacings of the grid."""
    threshold: float = 0.25
    """A point marks a region if its gradient is over this share of the mean."""
    smoothness: float = 0.05
    """The weight of a membrane energy. The paper has none."""
    bound: float | None = None
    """Bounds the coefficients so that the displacement's gradient is nowhere over this. Under 1, that alone rules out
    a fold. Without it, each change stops short of one."""
    bins: int = 32
    """Of the joint histogram, along each side."""

    def __post_init__(self) -> None:
        if self.grids is not None:
            object.__setattr__(self, "grids", require_numbers("grids", self.grids, 1, 50, low=2, high=200, whole=True))
        require_among("variant", self.variant, ("adsm", "adpm", "am", "regular"))
        require_whole("rounds", self.rounds, 1, 100)
        require_between("support", self.support, 1, 4)
        require_between("threshold", self.threshold, 0, 100)
        require_between("smoothness", self.smoothness, 0, 1000)
        require_whole("bins", self.bins, 5, 512)
        if self.bound is not None:
            require_between("bound", self.bound, 1e-6)

    def _fit(self, images: Correspondence, monitor: Monitor) -> Maps:
        pair, affine = images.pair, images.affine
        with monitor.stage("warp"):
            fixed, spacings = images.fixed, self._spacings_mm(images.fixed)
            warp = itk.WuRBFTransform[itk.D, pair.dimension].New()
            for level, spacing in enumerate(spacings):
                lattice = Lattice.about(fixed, spacing, _SAMPLES_PER_SPACING[pair.dimension], even=level % 2 == 1)
                cost = level_cost(
                    itk.NormalizedMutualInformationMetric, images, lattice.samples, warp, self.smoothness, self.bins
                )
                grid = lattice.holding(fixed.sampling_region(lattice.samples, 0))
                search = self._search(spacing, len(spacings), pair.dimension)
                for _ in range(self.rounds):
                    centres = self._centres(grid, cost.similarity, warp)
                    if len(centres) == 0:
                        break
                    warp.AddLevel(centres.ravel(), self.support * spacing)
                    costs = fit_last_level(cost, monitor, (level / len(spacings)) ** 3, **search)
                    monitor.record(float(lattice.samples.spacing.mean()), costs, bases=len(centres))
        spacing = float(np.clip(self.support * spacing / 7, fixed.finest_mm, fixed.radius_mm / 24))
        return basis_maps(warp, fixed.box(0.06 * fixed.radius_mm), spacing, affine, monitor)

    def _spacings_mm(self, fixed: PreparedImage) -> list[float]:
        box = fixed.box(0)
        side = float(np.multiply(box.size, box.spacing).max())
        spacings = [side / (points - 1) for points in self.grids or (3, 4, 5, 7, 9, 12, 16, 21, 28)]
        least = (2 if self.grids else 64 ** (1 / box.dimension)) * fixed.finest_mm
        return [spacing for spacing in spacings if spacing >= least] or [max(spacings)]

    def _centres(self, grid: Volume, metric: Any, warp: Any) -> Array:
        """`grid` marks the points of the temporary grid."""
        points, n = grid.points(), grid.grid.dimension
        if self.variant == "regular":
            return points
        slopes = _slopes(metric, warp, points, self.support * float(grid.grid.spacing.mean()))
        marked = np.argsort(-slopes, kind="stable")[: np.count_nonzero(slopes > self.threshold * slopes.mean())]
        if self.variant == "am":
            return np.asarray(points[marked])
        regions = disjoint(np.rint(grid.grid.indices(points[marked])).astype(int))
        return grid.grid.points(regions[:, None] + list(product((-0.5, 0.5), repeat=n))).reshape(-1, n)

    def _search(self, spacing_mm: float, levels: int, dimension: int) -> dict[str, Any]:
        search = {
            "GroupSize": 2**dimension if self.variant == "adsm" else 0,
            "NumberOfLineSearches": _LINE_SEARCHES[dimension],
        }
        if self.bound is None:
            return search
        most = coefficient_bound(self.bound / (levels * self.rounds), self.support, dimension) * spacing_mm
        return {**search, "MaximumCoefficient": most}


def _slopes(metric: Any, warp: Any, centres: Array, support_mm: float) -> Array:
    """The length of the metric's gradient by the coefficient of a function at each centre. The warp stays as it is."""
    structure, weights = warp.GetFixedParameters(), warp.GetParameters()
    warp.AddLevel(centres.ravel(), support_mm)
    downhill = np.asarray(metric.GetValueAndDerivative()[1])[-centres.size :]
    warp.SetFixedParameters(structure)
    warp.SetParameters(weights)
    return np.asarray(np.linalg.norm(downhill.reshape(centres.shape), axis=1))


def disjoint(indices: Array) -> Array:
    """Takes points of a grid in order, and drops those next to one taken."""
    neighbours = np.array(list(product((-1, 0, 1), repeat=indices.shape[1])))
    taken, barred = [], set[tuple[int, ...]]()
    for k, index in enumerate(indices.tolist()):
        if tuple(index) not in barred:
            taken.append(k)
            barred.update(map(tuple, (neighbours + index).tolist()))
    return indices[taken]


@cache
def coefficient_bound(gradient: float, support: float, dimension: int) -> float:
    """The bound b on each component of each coefficient that keeps the spectral norm of ∇u under `gradient`, for Wu
    functions on any points of a lattice of unit spacing: ‖∇u‖ ≤ Σ |c| |∇φ| ≤ b √D max Σ |∇φ|."""
    reach = int(np.ceil(support))
    centres = np.array(list(product(range(-reach, reach + 2), repeat=dimension)))
    places = np.array(list(product(np.linspace(0, 0.5, 11), repeat=dimension)))
    r = np.minimum(np.linalg.norm(places[:, None] - centres, axis=-1) / support, 1)
    slopes = 7 / 4 * r * (1 - r) ** 3 * (3 * r**2 + 9 * r + 8) / support
    return float(gradient / (np.sqrt(dimension) * 1.02 * slopes.sum(axis=1).max()))  # 2 % for between the places
