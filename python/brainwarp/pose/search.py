"""The rough pose of one head in another, found with no help from the headers.

Every rotation is tried on images of a few thousand voxels, at each likely pairing of centres. The best poses
climb a little, fewer climb further, and local correlation on finer images judges the finalists.
"""

from dataclasses import dataclass
from functools import cache, partial
from itertools import product

import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation

from .. import itk
from .._support.geometry import Array, Volume
from .._support.monitor import Monitor
from .._support.threads import in_parallel
from ..preparation.image import PreparedImage
from .affine_cost import AffineCost, affine_of, pose_of, rotation, spins


@dataclass(frozen=True)
class _Round:
    voxels_per_radius: float
    metric: str
    kept: int
    steps: int
    with_headers: bool = False


_ROUNDS = (
    _Round(6, "CorrelationRatioMetric", kept=250, steps=6, with_headers=True),
    _Round(6, "CorrelationRatioMetric", kept=80, steps=12),
    _Round(12, "LocalCorrelationMetric", kept=24, steps=10, with_headers=True),
    _Round(12, "LocalCorrelationMetric", kept=4, steps=20),
)


def _rotations(dimension: int) -> Array:
    """Evenly spread: every rotation is within about 20 degrees of one (Alexa's super-Fibonacci spiral)."""
    if dimension == 2:
        angles = np.radians(np.arange(0, 360, 10))
        return np.moveaxis(np.array([[np.cos(angles), -np.sin(angles)], [np.sin(angles), np.cos(angles)]]), -1, 0)
    count = 900
    s = np.arange(count) + 0.5
    inner, outer = np.sqrt(s / count), np.sqrt(1 - s / count)
    a, b = 2 * np.pi * s / np.sqrt(2), 2 * np.pi * s / 1.533751168755204
    quaternions = np.column_stack([inner * np.sin(a), inner * np.cos(a), outer * np.sin(b), outer * np.cos(b)])
    return np.asarray(Rotation.from_quat(quaternions).as_matrix())


def cores(subject: PreparedImage, most: int) -> list[Array]:
    """Centres of the largest balls in the foreground. The cranium holds one, whatever neck hangs from it."""
    grid = subject.foreground.grid.coarsened(subject.radius_mm / 16)
    solid = np.pad(subject.foreground.resampled(grid).values > 0.4, 1)
    depth = ndimage.distance_transform_edt(solid, grid.spacing[::-1])[(slice(1, -1),) * grid.dimension]
    points, depths = Volume(depth, grid).points(), depth[depth > 0]
    centres: list[Array] = []
    free = depths >= 0.6 * depths.max(initial=0)
    while free.any() and len(centres) < most:
        deepest = points[free][depths[free].argmax()]
        near = free & (np.linalg.norm(points - deepest, axis=1) < 0.7 * subject.radius_mm)
        centres.append(points[near & (depths >= 0.9 * depths[free].max())].mean(axis=0))
        free &= ~near
    return centres


def _candidates(fixed: PreparedImage, moving: PreparedImage, centre: Array, zoom: float) -> tuple[Array, Array]:
    """The poses that the headers suggest, and those of the blind search."""
    n = len(centre)
    pairings = [(centre, moving.foreground.points(20_000).mean(axis=0))]
    pairings += product(*in_parallel(lambda: cores(fixed, 1), lambda: cores(moving, 3)))

    def poses(matrices: Array) -> Array:
        return np.concatenate([np.dstack([matrices, theirs + matrices @ (centre - ours)]) for ours, theirs in pairings])

    upright = poses(zoom * np.eye(n)[None])
    # A slab's centre may be far from the head's.
    shifted = np.repeat(upright[:1], 2 * n, axis=0)
    shifted[:, :, n] += 0.4 * moving.radius_mm * np.vstack([np.eye(n), -np.eye(n)])
    return np.concatenate([pose_of(np.eye(n + 1), centre)[None], upright, shifted]), poses(zoom * _rotations(n))


def _cost(
    fixed: PreparedImage, moving: PreparedImage, centre: Array, zoom: float, voxels_per_radius: float, metric: str
) -> AffineCost:
    spacing = fixed.radius_mm / (voxels_per_radius * (2 if len(centre) == 2 else 1))
    ours, theirs = fixed.level(spacing), moving.level(zoom * spacing)
    around, region = fixed.foreground_with_rim(ours.grid, spacing / 2), fixed.sampling_region(ours.grid, spacing / 2)
    # A small mask tells too little about the pose; it takes over afterwards.
    region = region if np.count_nonzero(region.values) > 0.2 * np.count_nonzero(around.values) else around
    usable = moving.usable_on(theirs.grid)
    if usable is not None and np.count_nonzero(usable.values) * usable.grid.voxel_volume < 0.2 * moving.volume_mm:
        usable = None
    settings = {"Radius": 1, "VarianceFloor": 1e-3} if metric.startswith("Local") else {"NumberOfHistogramBins": 16}
    return AffineCost(getattr(itk, metric), ours, region, theirs, usable, centre, **settings)


def _merit(costs: Array, overlaps: Array) -> Array:
    """A few samples agree well by chance, so a pose must also overlap."""
    return np.asarray((1 - costs) * np.sqrt(overlaps))


def _climb(
    cost: AffineCost, poses: Array, steps: int, step_mm: float, lever_mm: float, free_zoom: bool
) -> tuple[Array, Array]:
    """Gradient steps for all the poses side by side. Each keeps a step that helps, and halves one that does not."""
    n = poses.shape[1]
    costs, gradients, overlaps = cost(poses)
    merits, lengths = _merit(costs, overlaps), np.full(len(poses), step_mm)
    for _ in range(steps):
        by_matrix = gradients[:, :, :n] @ poses[:, :, :n].swapaxes(1, 2)
        turn = np.einsum("pij,kij->pk", by_matrix, spins(n)) / lever_mm
        grow = np.einsum("pii->p", by_matrix)[:, None] * free_zoom / (2 * lever_mm)
        direction = np.hstack([turn, grow, gradients[:, :, n]])
        direction *= -(lengths / np.maximum(np.linalg.norm(direction, axis=1), 1e-30))[:, None]
        turn, grow, shift = np.split(direction, [turn.shape[1], turn.shape[1] + 1], axis=1)
        change = rotation(np.einsum("pk,kij->pij", turn / lever_mm, spins(n))) * np.exp(grow / (2 * lever_mm))[:, None]
        trials = np.dstack([change @ poses[:, :, :n], poses[:, :, n] + shift])
        costs, slopes, overlaps = cost(trials)
        better = _merit(costs, overlaps) > merits
        poses, gradients = (
            np.where(better[:, None, None], new, old) for new, old in ((trials, poses), (slopes, gradients))
        )
        merits, lengths = np.where(better, _merit(costs, overlaps), merits), lengths * np.where(better, 1.1, 0.5)
    return poses, merits


def _places(poses: Array, radius_mm: float) -> Array:
    """Vectors whose distance is about how far apart two poses put the head's tissue."""
    return np.asarray(poses * [*[radius_mm / 2] * poses.shape[1], 1]).reshape(len(poses), -1)


def _runner_up(poses: Array, merits: Array, radius_mm: float, zoom: float) -> float | None:
    places = _places(poses, radius_mm)
    far = np.linalg.norm(places - places[merits.argmax()], axis=1) > zoom * radius_mm / 3
    return float(merits[far].max() / merits.max()) if far.any() and merits.max() > 0 else None


def _best_distinct(poses: Array, merits: Array, count: int, radius_mm: float, zoom: float) -> Array:
    """The best poses that put the head at least an eighth of its radius apart."""
    poses = poses[np.argsort(-merits, kind="stable")][: 4 * count]
    places = _places(poses, radius_mm)
    free, kept = np.ones(len(poses), bool), list[int]()
    while free.any() and len(kept) < count:
        kept.append(int(free.argmax()))
        free &= np.linalg.norm(places - places[kept[-1]], axis=1) > zoom * radius_mm / 8
    return poses[kept]


def find_pose(
    fixed: PreparedImage, moving: PreparedImage, monitor: Monitor, rigid: bool, candidate: Array | None = None
) -> Array:
    """An affine map from fixed to moving points that is rigid, or rigid with one zoom. `fixed` is sampled, so it
    should be the image that covers less. A `candidate` map competes as the headers' poses do."""
    centre = fixed.foreground.points(20_000).mean(axis=0)
    ratio = moving.radius_mm / fixed.radius_mm
    zoom = 1.0 if rigid or 1 / 3 < ratio < 3 else ratio  # another species, or a header in other units
    cost_at = cache(partial(_cost, fixed, moving, centre, zoom))
    from_headers, poses = _candidates(fixed, moving, centre, zoom)
    if candidate is not None:
        from_headers = np.concatenate([from_headers, pose_of(candidate, centre)[None]])
    costs, _, overlaps = cost_at(_ROUNDS[0].voxels_per_radius, _ROUNDS[0].metric)(poses, with_gradients=False)
    merits = _merit(costs, overlaps)
    for number, stage in enumerate(_ROUNDS, 1):
        poses = _best_distinct(poses, merits, stage.kept, fixed.radius_mm, zoom)
        if stage.with_headers:
            poses = np.concatenate([from_headers, poses])
        radius = zoom * fixed.radius_mm
        poses, merits = _climb(
            cost_at(stage.voxels_per_radius, stage.metric),
            poses,
            stage.steps,
            0.6 * radius / stage.voxels_per_radius,
            0.6 * radius,
            stage.metric.startswith("Local") and not rigid,
        )
        monitor.advance(number / len(_ROUNDS))
    monitor.record(fixed.radius_mm / _ROUNDS[-1].voxels_per_radius, sorted(1 - merits, reverse=True))
    monitor.runner_up = _runner_up(poses, merits, fixed.radius_mm, zoom)
    return affine_of(poses[merits.argmax()], centre)
