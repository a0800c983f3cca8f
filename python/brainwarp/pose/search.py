"""The rough pose of one head in another, found with no help from the headers.

Every rotation is tried on images of a few thousand voxels, at each likely pairing of centres. The best poses
climb a little, fewer climb further, and local correlation on finer images judges the finalists.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from .._support.geometry import Array, Grid, Volume
from .._support.monitor import Monitor
from ..preparation.image import PreparedImage
from .affine_cost import AffineCost, CorrelationRatio, LocalCorrelation, Similarity
from .centres import centroid
from .climbing import Candidates, Climb, merits_of
from .poses import affine_of, pose_of
from .starting_poses import scattered_poses, starting_poses


@dataclass(frozen=True, kw_only=True)
class _Level:
    """How poses are judged."""

    voxels_per_radius: float
    similarity: Similarity
    may_zoom: bool


@dataclass(frozen=True, kw_only=True)
class _Round:
    level: _Level
    kept: int
    """How many of the poses so far take part."""
    steps: int
    with_headers: bool = False
    """Whether the headers' poses join them, however they have fared."""


_COARSE = _Level(voxels_per_radius=6, similarity=CorrelationRatio(bins=16), may_zoom=False)
_FINE = _Level(voxels_per_radius=12, similarity=LocalCorrelation(radius_voxels=1), may_zoom=True)

# More poses and steps miss the right pose less often, and take longer.
_ROUNDS = (
    _Round(level=_COARSE, kept=250, steps=6, with_headers=True),
    _Round(level=_COARSE, kept=80, steps=12),
    _Round(level=_FINE, kept=24, steps=10, with_headers=True),
    _Round(level=_FINE, kept=4, steps=20),
)

# A part's outline is none in the whole, so only its inner structure can place it, which takes local correlation.
_COARSE_LOCAL = _Level(voxels_per_radius=6, similarity=LocalCorrelation(radius_voxels=1), may_zoom=False)
_ROUNDS_FOR_A_PART = (_Round(level=_COARSE_LOCAL, kept=250, steps=12, with_headers=True), *_ROUNDS[2:])

_MOST_SIZE_RATIO = 3  # radii that differ by more mean another species, or a header in other units
_SLICE_REFINEMENT = 2  # a slice has few samples, so its voxels are smaller by this factor
_SMALL_MASK = 0.2  # of the foreground; a smaller mask tells too little about the pose, and takes over afterwards
_FIRST_STEP_VOXELS = 0.6
_LEVER = 0.6  # of the radius; about how far tissue lies from an axis through the centre
_DISTINCT = 1 / 8  # of the radius; poses that put the tissue nearer than this count as one
_RIVAL = 1 / 3  # of the radius; a pose this far from the winner is another answer
_SHORTLIST = 4  # poses that are looked at for each distinct one that is kept


@dataclass(frozen=True, eq=False, kw_only=True)
class Guess:
    """What a search assumes."""

    zoom: float
    """About the moving head's size over the fixed one's."""
    rigid: bool
    """Whether the zoom must stay as it is."""
    is_part: bool = False
    """Whether the fixed image is a small part, which may lie anywhere but faces as its header says."""
    candidate: Array | None = None
    """A further map, which competes as the headers' poses do."""


def find_pose(fixed: PreparedImage, moving: PreparedImage, monitor: Monitor, guess: Guess) -> Array:
    """Searches for the affine map from fixed to moving points, as a homogeneous matrix.

    Args:
        fixed: The image that is sampled, which should be the one that covers less.
        moving: The other image.
        monitor: Is told the progress, the finalists' costs, and how near the runner-up came.
        guess: What to assume. The map is rigid, but for one zoom for all axes.
    """
    centre = centroid(fixed)
    zoom = guess.zoom
    head = _Head(fixed.radius_mm, zoom)

    @cache
    def cost_at(level: _Level) -> AffineCost:
        return _cost(fixed, moving, level, centre, zoom)

    from_headers, rotated = starting_poses(fixed, moving, centre, zoom)
    if guess.candidate is not None:
        from_headers = np.concatenate([from_headers, pose_of(guess.candidate, centre)[None]])
    rounds = _ROUNDS_FOR_A_PART if guess.is_part else _ROUNDS
    first_poses = scattered_poses(fixed, moving, zoom) if guess.is_part else rotated
    first_costs = cost_at(rounds[0].level)(first_poses, with_gradients=False)
    candidates = Candidates(first_poses, merits_of(first_costs))

    for number, search_round in enumerate(rounds, 1):
        level = search_round.level
        poses = _best_distinct(candidates, search_round.kept, head)
        if search_round.with_headers:
            poses = np.concatenate([from_headers, poses])
        climb = Climb(
            steps=search_round.steps,
            first_step_mm=_FIRST_STEP_VOXELS * head.moving_radius_mm / level.voxels_per_radius,
            lever_mm=_LEVER * head.moving_radius_mm,
            may_zoom=level.may_zoom and not guess.rigid,
        )
        candidates = climb.run(cost_at(level), poses)
        monitor.advance(number / len(rounds))

    last_spacing_mm = fixed.radius_mm / rounds[-1].level.voxels_per_radius
    monitor.record(last_spacing_mm, sorted(1 - candidates.merits, reverse=True))
    monitor.runner_up = _runner_up(candidates, head)
    return affine_of(candidates.poses[candidates.merits.argmax()], centre)


def usual_zoom(fixed: PreparedImage, moving: PreparedImage) -> float:
    """1, unless the sizes differ by more than a skull, a neck or a partial field of view could explain."""
    ratio = moving.radius_mm / fixed.radius_mm
    return 1.0 if 1 / _MOST_SIZE_RATIO < ratio < _MOST_SIZE_RATIO else ratio


def _cost(fixed: PreparedImage, moving: PreparedImage, level: _Level, centre: Array, zoom: float) -> AffineCost:
    voxels_per_radius = level.voxels_per_radius
    if fixed.image.grid.dimension == 2:
        voxels_per_radius *= _SLICE_REFINEMENT
    spacing_mm = fixed.radius_mm / voxels_per_radius
    fixed_level = fixed.level(spacing_mm)
    moving_level = moving.level(zoom * spacing_mm)
    return AffineCost(
        level.similarity,
        fixed=fixed_level,
        region=_region(fixed, fixed_level.grid, rim_mm=spacing_mm / 2),
        moving=moving_level,
        moving_mask=_moving_mask(moving, moving_level.grid),
        centre=centre,
    )


def _region(fixed: PreparedImage, grid: Grid, rim_mm: float) -> Volume:
    """Where to take samples. A small mask is ignored."""
    whole = fixed.foreground_with_rim(grid, rim_mm)
    masked = fixed.sampling_region(grid, rim_mm)
    is_large = np.count_nonzero(masked.values) > _SMALL_MASK * np.count_nonzero(whole.values)
    return masked if is_large else whole


def _moving_mask(moving: PreparedImage, grid: Grid) -> Volume | None:
    """Where samples may land. A small mask is ignored."""
    usable = moving.usable_on(grid)
    if usable is None:
        return None
    is_small = np.count_nonzero(usable.values) * grid.voxel_volume < _SMALL_MASK * moving.volume_mm3
    return None if is_small else usable


@dataclass(frozen=True)
class _Head:
    """The fixed head as a ball, by which the distance between poses is measured."""

    fixed_radius_mm: float
    zoom: float

    @property
    def moving_radius_mm(self) -> float:
        return self.zoom * self.fixed_radius_mm

    def distances_mm(self, poses: Array, reference: Array) -> Array:
        """About how far each pose puts the tissue from where the reference pose puts it."""
        # A column of the matrix acts on a coordinate of about half the radius, and the translation acts directly.
        weights = np.append(np.full(len(reference), self.fixed_radius_mm / 2), 1)
        differences = poses * weights - reference * weights
        return np.asarray(np.linalg.norm(differences.reshape(len(poses), -1), axis=1))


def _best_distinct(candidates: Candidates, count: int, head: _Head) -> Array:
    """Up to `count` poses, the best first, leaving out any that is close to a better one."""
    ranking = np.argsort(-candidates.merits, kind="stable")
    shortlist = candidates.poses[ranking[: _SHORTLIST * count]]
    kept: list[int] = []
    available = np.ones(len(shortlist), bool)
    while available.any() and len(kept) < count:
        best = int(available.argmax())
        kept.append(best)
        available &= head.distances_mm(shortlist, shortlist[best]) > _DISTINCT * head.moving_radius_mm
    return shortlist[kept]


def _runner_up(candidates: Candidates, head: _Head) -> float | None:
    """The merit of the best pose that is far from the winner, as a share of the winner's, if there is such a pose."""
    poses, merits = candidates
    winner = merits.argmax()
    is_rival = head.distances_mm(poses, poses[winner]) > _RIVAL * head.moving_radius_mm
    if is_rival.any() and merits[winner] > 0:
        return float(merits[is_rival].max() / merits[winner])
    return None
