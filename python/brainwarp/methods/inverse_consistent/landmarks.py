"""`landmarks`: Johnson and Christensen's thin-plate splines, unidirectional, averaged and consistent."""

from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any, ClassVar, Literal

import numpy as np
from scipy.spatial.distance import cdist

from ... import itk
from ..._support.checks import require_among, require_between, require_whole
from ..._support.errors import InputError
from ..._support.geometry import Array, Grid, Volume, apply_affine, homogeneous
from ..._support.monitor import Monitor
from ...correspondence.images import Correspondence
from ...itk import bridge
from ...preparation.pair import Pair
from ...transform.export import rendered
from ...transform.landmark_pairs import LandmarkPairs, listed
from ...transform.maps import Maps
from ...transform.transform import Transform, jacobians
from ..base import Method
from .field_pairs import FieldPair

_NODES = {2: 640**2, 3: 140**3}


@dataclass(frozen=True)
class Landmarks(Method):
    """A warp from corresponding points alone. The images give only the grids."""

    variant: Literal["consistent", "averaged", "unidirectional"] = "consistent"
    boundary: Literal["open", "periodic"] = "open"
    """The paper's is periodic, over the fixed image."""
    smoothness: float = 0.0
    """With 0 the landmarks are met exactly. More makes them approximate; 1 is a good start."""
    iterations: int = 5
    """Of the consistent variant."""
    spacing_mm: float | None = None
    """Of the exported fields. By default as fine as about 3 million nodes allow, or 0.4 million in 2-D."""

    _landmarks: ClassVar[Literal["needed"]] = "needed"

    def __post_init__(self) -> None:
        require_among("variant", self.variant, ("consistent", "averaged", "unidirectional"))
        require_among("boundary", self.boundary, ("open", "periodic"))
        require_between("smoothness", self.smoothness, 0, 1e6)
        require_whole("iterations", self.iterations, 1, 1000)
        if self.spacing_mm is not None:
            require_between("spacing_mm", self.spacing_mm, 1e-9)

    def _pose(self, pair: Pair, monitor: Monitor) -> Array:
        assert pair.landmarks is not None
        pair.landmarks.require_spread()
        return _procrustes(pair.landmarks.fixed, pair.landmarks.moving, with_zoom=self.boundary == "open")

    def _fit(self, images: Correspondence, monitor: Monitor) -> Maps:
        pair, pose, marks = images.pair, images.affine, images.pair.landmarks
        assert marks is not None
        # Both splines are fitted in the fixed space, with the moving landmarks turned and shifted into it.
        ours, theirs = marks.fixed, apply_affine(np.linalg.inv(pose), marks.moving)
        with monitor.stage("warp"):
            grid = self._grid(pair, pose, ours, theirs)
            fields = FieldPair(
                *(rendered(self._spline(pair, *ends, grid), grid) for ends in ((ours, theirs), (theirs, ours)))
            )
            rounds = {"unidirectional": 0, "averaged": 1, "consistent": self.iterations}[self.variant]
            for done in range(rounds):
                fields = fields.averaged()
                if self.variant == "consistent" and self.smoothness == 0:
                    correct = _correct_nearby if done + 1 == rounds > 1 else partial(self._correct, pair)
                    correct(fields.forward, ours, theirs)
                    correct(fields.reverse, theirs, ours)
                monitor.advance((done + 1) / rounds)
            maps = fields.maps(None, pose)
        if maps.jacobian_bound is not None and maps.jacobian_bound <= 0:
            _warn_of_folds(Transform([fields.forward]), marks, grid, monitor)
        return maps

    def _spline(self, pair: Pair, sources: Array, targets: Array, grid: Grid | None) -> Any:
        # The kernel grows as r² in 2-D and r in 3-D, so the smoothing is taken in units of the landmarks' spacing.
        gaps = np.linalg.norm(sources[:, None] - sources, axis=-1)
        unit = np.median(np.partition(gaps, 1)[:, 1]) ** (4 - pair.dimension)
        spline = itk.ThinPlateTransform[itk.D, pair.dimension].New(Smoothing=self.smoothness * unit)
        if self.boundary == "periodic":
            spline.SetPeriodicDomain(bridge.domain_of(pair.fixed.extent))
        if grid is not None:
            spline.SetSamplingDomain(bridge.domain_of(grid))
        try:
            spline.SetLandmarks(sources, targets)
        except RuntimeError as error:
            raise InputError(
                "The landmarks define no spline, as some are too close for the field or there are too many. "
                "Give a smoothness above 0, or fewer landmarks."
            ) from error
        return spline

    def _correct(self, pair: Pair, field: Volume, sources: Array, targets: Array) -> None:
        """Adds the spline that takes back what the field misses the targets by."""
        spline = self._spline(pair, sources, sources + targets - Transform([field])(sources), field.grid)
        field.values[...] += rendered(spline, field.grid).values

    def _grid(self, pair: Pair, pose: Array, ours: Array, theirs: Array) -> Grid:
        """Over both images and the landmarks, and the places that the splines take their corners to."""
        native, n = pair.fixed.extent, pair.dimension
        corners = native.corners(), apply_affine(np.linalg.inv(pose), pair.moving.extent.corners())
        splines = self._spline(pair, ours, theirs, None), self._spline(pair, theirs, ours, None)
        reached = [s.TransformPoint(p) for s, points in zip(splines, corners, strict=True) for p in points.tolist()]
        indices = native.indices(np.vstack([*corners, ours, theirs]))
        low, high = indices.min(axis=0), indices.max(axis=0)
        further = native.indices(reached)
        margin = (
            np.clip(np.maximum(low - further.min(axis=0), further.max(axis=0) - high) / (high - low), 0, 0.25) + 0.06
        )
        low, high = np.floor(low - margin * (high - low)), high + margin * (high - low)
        volume = np.prod((high - low) * native.spacing)
        spacing = self.spacing_mm or max((volume / _NODES[n]) ** (1 / n), native.spacing.min() / (4 if n == 2 else 1))
        if volume / spacing**n > 400**3:
            raise InputError(f"spacing_mm is {spacing:g}, which needs {volume / spacing**n:.2g} nodes. Raise it.")
        step = spacing / native.spacing
        fine = step < 1
        step[fine] = 1 / np.floor(1 / step[fine] + 1e-9)  # so that the voxels are among the nodes
        return native.part(low, np.ceil((high - low) / step) + 1, step)


def _correct_nearby(field: Volume, sources: Array, targets: Array) -> None:
    """Averaging rounds off the cusps. Bumps a few nodes wide put them back, and leave the rest consistent."""
    grid, n = field.grid, field.grid.dimension
    support, indices = 4 * float(grid.spacing.max()), grid.indices(sources)
    kernel = np.zeros((len(sources),) * 2)  # each bump, as the field interpolates it at each source
    for corner in product((0, 1), repeat=n):
        nodes = np.floor(indices) + corner
        r = np.minimum(cdist(grid.points(nodes), sources) / support, 1)
        kernel += np.prod(1 - np.abs(indices - nodes), axis=1)[:, None] * (1 - r) ** 4 * (4 * r + 1)
    weights = np.linalg.lstsq(kernel, targets - Transform([field])(sources), rcond=1e-6)[0]
    bumps = itk.WendlandRBFTransform[itk.D, n].New()
    bumps.AddLevel(sources.ravel(), support)
    bumps.SetParameters(weights.ravel())
    field.values[...] += rendered(bumps, grid).values


def _procrustes(fixed: Array, moving: Array, with_zoom: bool) -> Array:
    """The best rotation, and a zoom that is inverted when the two sets are swapped."""
    ours, theirs = fixed - fixed.mean(axis=0), moving - moving.mean(axis=0)
    left, _, right = np.linalg.svd(theirs.T @ ours)
    left[:, -1] *= np.sign(np.linalg.det(left @ right))
    matrix = left @ right * (np.linalg.norm(theirs) / np.linalg.norm(ours) if with_zoom else 1)
    return homogeneous(matrix, moving.mean(axis=0) - matrix @ fixed.mean(axis=0))


def _warn_of_folds(warp: Transform, marks: LandmarkPairs, grid: Grid, monitor: Monitor) -> None:
    """A fold lies near the landmarks that force it, so it is sought in clouds about them."""
    random, spacing = np.random.default_rng(0), float(grid.spacing.min())
    cloud = random.normal(size=(max(200_000 // len(marks.fixed), 50), grid.dimension))
    cloud *= np.geomspace(spacing / 2, np.ptp(marks.fixed, axis=0).max() / 8, len(cloud))[:, None]
    points = (marks.fixed[:, None] + cloud).reshape(-1, grid.dimension)
    folded = points[jacobians(warp, points, spacing / 4) <= 0]
    if len(folded) > 0:
        nearest = np.unique([np.linalg.norm(marks.fixed - point, axis=1).argmin() for point in folded[:2000]])
        monitor.warnings.append(
            f"The warp folds near the landmarks {listed(marks.names[k] for k in nearest)}. "
            "Check them, or make the landmarks approximate with smoothness=1."
        )
