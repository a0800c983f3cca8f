"""`rigid` and `affine`: the pose, then the correlation ratio on a pyramid."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from .. import itk
from ..geometry import Array, Volume
from ..monitor import Monitor
from ..subject import Subject
from ..transform import Transform, inverted
from .affine_cost import AffineCost, affine_of, pose_of, rotation, spins
from .base import Maps, Method, Pair
from .correspondence import zoom_of
from .pose import find_pose


@dataclass(frozen=True)
class Rigid(Method):
    """Rotation and translation, for two scans of one person."""

    def _run(self, pair: Pair, monitor: Monitor) -> Maps:
        return _maps(align(pair, monitor, rigid=True))


@dataclass(frozen=True)
class Affine(Method):
    """Rotation, translation, zooms and shears."""

    def _run(self, pair: Pair, monitor: Monitor) -> Maps:
        return _maps(align(pair, monitor, rigid=False))


def _maps(affine: Array) -> Maps:
    forward = Transform([affine])
    return Maps(forward, inverted(forward), float(np.linalg.det(affine)))


def align(pair: Pair, monitor: Monitor, rigid: bool, finest: bool = True) -> Array:
    """The affine map from fixed to moving points. Without `finest`, it is good enough to start a warp from."""
    # Samples are taken in the image that covers less, so that they all have a counterpart: a skull never pulls
    # on a stripped brain, nor the rest of a head on a slab.
    if pair.moving.volume_mm < 0.7 * pair.fixed.volume_mm:
        initial = None if pair.initial is None else np.linalg.inv(pair.initial)
        return np.linalg.inv(align(Pair(pair.moving, pair.fixed, initial), monitor, rigid, finest))

    affine = pair.initial
    if affine is None:
        with monitor.stage("pose"):
            affine = find_pose(pair.fixed, pair.moving, monitor, rigid)
    with monitor.stage("rigid" if rigid else "affine"):
        coarsest = pair.fixed.radius_mm / (16 if pair.dimension == 3 else 24)
        spacings = [
            *([2 * coarsest] if pair.initial is not None else []),
            coarsest,
            coarsest / 2,
            *([0.0] if finest else []),
        ]
        for done, spacing in enumerate(spacings, 1):
            affine = _refine(pair.fixed, pair.moving, affine, spacing, rigid, monitor)
            monitor.advance(done / len(spacings))
    return affine


def _refine(fixed: Subject, moving: Subject, affine: Array, spacing_mm: float, rigid: bool, monitor: Monitor) -> Array:
    """One level. At spacing 0 the images are as given, and the fixed one is thinned without smoothing."""
    n = len(affine) - 1
    zoom = zoom_of(affine)
    ours, theirs = fixed.at(spacing_mm), moving.at(spacing_mm * zoom)
    grid = ours.grid if spacing_mm else ours.grid.coarsened(fixed.radius_mm / (50 if n == 3 else 400), whole_steps=True)
    if grid is not ours.grid:
        start, step = (
            np.rint(ours.grid.indices(grid.origin)).astype(int),
            np.rint(grid.spacing / ours.grid.spacing).astype(int),
        )
        ours = Volume(ours.values[tuple(slice(a, None, b) for a, b in zip(start[::-1], step[::-1], strict=True))], grid)
    region = fixed.region(grid, max(spacing_mm / 2, fixed.radius_mm / 35))
    points = region.points(20_000)
    centre = points.mean(axis=0)
    bins = int(np.clip(np.sqrt(np.count_nonzero(region.values)) / 4, 8, 256))
    cost = AffineCost(
        itk.CorrelationRatioMetric,
        ours,
        region,
        theirs,
        moving.usable_on(theirs.grid),
        centre,
        NumberOfHistogramBins=bins,
    )

    # A unit of each parameter moves the samples by about a voxel.
    voxel_mm = grid.voxel_volume ** (1 / n)
    spread = np.cov(points.T, bias=True) + np.eye(n) * (fixed.radius_mm / 8) ** 2
    count, pose_at = (_rigid_chart if rigid else _affine_chart)(pose_of(affine, centre), spread, zoom * voxel_mm)
    costs: list[float] = []
    last = np.zeros(count)

    def evaluate(x: Array) -> tuple[float, Array]:
        pose, tangents = pose_at(x)
        values, gradients, _ = cost(pose[None])
        return float(values[0]), np.einsum("kij,ij->k", tangents, gradients[0])

    def stop_when_still(intermediate_result: optimize.OptimizeResult) -> None:
        nonlocal last
        costs.append(intermediate_result.fun)
        moved, last = np.linalg.norm(intermediate_result.x - last), intermediate_result.x.copy()
        if len(costs) > 2 and moved < (5e-3 if spacing_mm else 3e-4):
            raise StopIteration

    options = {"maxiter": 100, "maxls": 8, "maxcor": 20, "ftol": 0, "gtol": 0}
    found = optimize.minimize(evaluate, last, jac=True, method="L-BFGS-B", callback=stop_when_still, options=options)
    monitor.record(voxel_mm, costs)
    return affine_of(pose_at(found.x)[0], centre)


_Chart = tuple[int, Callable[[Array], tuple[Array, Array]]]
"""How many parameters there are, and the pose that they give, with its derivative by each of them."""


def _affine_chart(start: Array, spread: Array, unit_mm: float) -> _Chart:
    n = len(start)
    whitening = np.eye(n + 1)
    whitening[:n, :n] = np.linalg.inv(np.linalg.cholesky(spread))
    tangents = unit_mm * np.eye(start.size).reshape(-1, n, n + 1) @ whitening
    return start.size, lambda x: (start + np.einsum("k,kij->ij", x, tangents), tangents)


def _rigid_chart(start: Array, spread: Array, unit_mm: float) -> _Chart:
    n = len(start)
    matrix = start[:, :n]
    turns = np.array([s * unit_mm / np.sqrt(np.trace(s @ matrix @ spread @ (s @ matrix).T)) for s in spins(n)])

    def pose_at(x: Array) -> tuple[Array, Array]:
        spin = np.einsum("k,kij->ij", x[:-n], turns)
        turned = rotation(spin)
        tangents = np.zeros((len(x), n, n + 1))
        tangents[:-n, :, :n] = np.linalg.inv(np.eye(n) - spin / 2) @ turns @ (np.eye(n) + turned) @ matrix / 2
        tangents[-n:, :, n] = unit_mm * np.eye(n)
        return np.column_stack([turned @ matrix, start[:, n] + unit_mm * x[-n:]]), tangents

    return len(turns) + n, pose_at
