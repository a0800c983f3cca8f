"""The mid-sagittal plane, as the darkest plane through a brain.

After Liu, Chen and Chen (2010), "Determination of Brain MSP" and figure 4: the principal axes of the brain's structure
give a first plane, which is then moved to hold as much structure as it can. Mirror symmetry, which the paper does not
use, gives a further start and checks the answer.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg, optimize

from .._support.geometry import Array, Volume
from ..preparation.image import PreparedImage
from ..preparation.structure import thresholded_dog
from .centres import cores
from .refinement import unit_simplex

FLUID_DARK = 1
"""The polarity of a scan such as a T1, in which the fissure between the hemispheres is dark."""
FLUID_BRIGHT = -1
"""The polarity of a scan such as a T2."""

# The ball that stands for the brain.
_FOREGROUND_POINTS = 40_000
_LARGEST_BRAIN_RADIUS_MM = 72  # whatever a foreground has beyond this is skull and neck
_FEWEST_POINTS = 100  # too few to fit a plane to
_LEAST_SPREAD = 0.25  # of the radius, as a standard deviation along the thinnest axis; a full ball has 0.45

# Darkness. Lengths are given as the number of them in the brain's radius.
_STRUCTURE_VOXELS_PER_RADIUS = 45  # about 1.5 mm, which shows the fissure
_STRUCTURE_POINTS = 20_000
_BLURRED_VOXELS_PER_RADIUS = 30
_BLURS_PER_RADIUS = 15  # the blur lets the fissure attract a plane that misses it
_BLURRED_STEPS_PER_RADIUS = 25
_SHARP_STEPS_PER_RADIUS = 70
_DISC_RADIUS = 1.4  # of the brain's radius, as a brain is longer than its ball
_DISC_SAMPLES_ACROSS = 61

# Symmetry.
_SYMMETRY_VOXELS_PER_RADIUS = 14  # about 5 mm, as the hemispheres are alike only roughly
_SYMMETRY_POINTS = 1500
_SYMMETRY_STEPS_PER_RADIUS = 20
_NORMALS_TRIED = 300  # about 8 degrees apart
_NORMALS_REFINED = 3
_LEAST_NORM = 1e-12  # keeps a flat image from dividing by zero

# Fitting a plane.
_ROUGH_STRIDE = 3  # a rough pass takes every third sample
_LAST_SIMPLEX = 1 / 8  # of the first one's size
_MOST_EVALUATIONS = 100

# Accepting one. Higher values refuse more real brains, and lower ones accept more images that have no such plane.
_NEARLY_MOST_SYMMETRIC = 0.8  # of the best symmetry among the fitted planes
_LEAST_SYMMETRY = 0.4
_LEAST_DARKNESS = 0.08


class NotFoundError(Exception):
    """The image lacks a piece of anatomy. The message is the cause."""


@dataclass(frozen=True, eq=False)
class Plane:
    """A plane in an image's physical space, as `midsagittal_plane` returns it.

    Example:
        >>> plane = bw.Plane(point=np.array([2.0, 0.0, 0.0]), normal=np.array([1.0, 0.0, 0.0]))
        >>> float(plane.distance([5.0, 1.0, 1.0]))
        3.0
    """

    point: Array
    """A point on the plane, in LPS mm."""
    normal: Array
    """The unit vector at right angles to it, along LPS axes."""

    def distance(self, points: ArrayLike) -> Array:
        """The signed distance of points from the plane.

        Args:
            points: One point, or N × 3 of them, in LPS mm.

        Returns:
            Each point's distance in mm, which is positive on the side that the normal points to.

        Example:
            >>> plane = bw.Plane(point=np.zeros(3), normal=np.array([1.0, 0.0, 0.0]))
            >>> plane.distance([[3, 0, 0], [-2, 5, 0]]).tolist()
            [3.0, -2.0]
        """
        return np.asarray((np.asarray(points) - self.point) @ self.normal)


def axes_in(plane: Plane) -> Array:
    """Two orthonormal rows whose cross product is the normal."""
    first = linalg.null_space(plane.normal[None])[:, 0]
    return np.array([first, np.cross(plane.normal, first)])


@dataclass(frozen=True, eq=False)
class Midline:
    """The mid-sagittal plane, and what was learnt of the brain in finding it."""

    plane: Plane
    """Its point is the nearest to the brain's centre."""
    radius_mm: float
    """Of the brain."""
    polarity: int
    """`FLUID_DARK` or `FLUID_BRIGHT`. Intensities times this are like a T1 scan's."""


class _BrainBall(NamedTuple):
    centre: Array
    radius_mm: float
    points: Array
    """Of the foreground, within the ball."""


class _Candidate(NamedTuple):
    plane: Plane
    polarity: int


def find_midline(prepared: PreparedImage) -> Midline:
    """Finds the mid-sagittal plane of a head or a stripped brain, in any pose.

    Raises:
        NotFoundError: If the image has none.
    """
    if prepared.image.grid.dimension != 3:
        raise NotFoundError("it is 2-D")
    ball = _brain_ball(prepared)
    darkness = _Darkness(prepared, ball)
    symmetry = _Symmetry(prepared, ball)

    # On a stripped brain the paper's axis, that of the least variance, is far off; so all three are refined.
    starts = [_Candidate(plane, FLUID_DARK) for plane in darkness.principal_planes()]
    # A neck can spoil them all, so the plane of best mirror symmetry is a further start, for either contrast.
    most_symmetric = symmetry.best_plane()
    starts += [_Candidate(most_symmetric, FLUID_DARK), _Candidate(most_symmetric, FLUID_BRIGHT)]

    candidates = [darkness.refined(start) for start in starts]
    plane, polarity = _darkest_symmetric(candidates, darkness, symmetry)

    nearest_to_centre = ball.centre - plane.distance(ball.centre) * plane.normal
    largest_component = plane.normal[np.abs(plane.normal).argmax()]
    return Midline(Plane(nearest_to_centre, plane.normal * np.sign(largest_component)), ball.radius_mm, polarity)


def _brain_ball(prepared: PreparedImage) -> _BrainBall:
    """A ball about the cranium's core, which a neck does not shift."""
    points = prepared.foreground.points(_FOREGROUND_POINTS)
    largest_cores = cores(prepared, most=1)
    centre = largest_cores[0] if largest_cores else points.mean(axis=0)
    radius_mm = min(prepared.radius_mm, _LARGEST_BRAIN_RADIUS_MM * prepared.scale)
    inside = points[np.linalg.norm(points - centre, axis=1) < radius_mm]
    if len(inside) < _FEWEST_POINTS or _least_variance(inside) < (_LEAST_SPREAD * radius_mm) ** 2:
        raise NotFoundError("it is too flat to hold a whole brain")
    return _BrainBall(centre, radius_mm, inside)


def _least_variance(points: Array) -> float:
    return float(np.linalg.eigvalsh(np.cov(points.T))[0])


def _darkest_symmetric(candidates: list[_Candidate], darkness: "_Darkness", symmetry: "_Symmetry") -> _Candidate:
    darknesses = np.array([darkness.of(candidate) for candidate in candidates])
    symmetries = symmetry.of([candidate.plane for candidate in candidates])
    is_symmetric = symmetries > _NEARLY_MOST_SYMMETRIC * symmetries.max()
    best = int(np.argmax(np.where(is_symmetric, darknesses, 0)))
    if symmetries[best] < _LEAST_SYMMETRY or darknesses[best] < _LEAST_DARKNESS:
        raise NotFoundError("no plane is both dark and one of symmetry")
    return candidates[best]


class _Nudges:
    """The planes near a given one. A nudge is a shift along the normal and two tilts, all in mm.

    A tilt is measured by how far it moves the plane at half the brain's radius from its point.
    """

    def __init__(self, plane: Plane, radius_mm: float) -> None:
        self.axes = axes_in(plane)
        self.lever_mm = radius_mm / 2
        self._plane = plane

    def plane_at(self, nudge: Array) -> Plane:
        shift, tilts = nudge[0], nudge[1:]
        normal = self._plane.normal + tilts @ self.axes / self.lever_mm
        return Plane(self._plane.point + shift * self._plane.normal, normal / np.linalg.norm(normal))

    def maximize(self, score: Callable[[Array], float], step_mm: float) -> tuple[Plane, float]:
        """The plane whose nudge scores highest, and that score, by Nelder and Mead's simplex."""
        options = {
            "initial_simplex": step_mm * unit_simplex(3),
            "xatol": _LAST_SIMPLEX * step_mm,
            "fatol": np.inf,
            "maxfev": _MOST_EVALUATIONS,
        }
        minimum = optimize.minimize(lambda nudge: -score(nudge), np.zeros(3), method="Nelder-Mead", options=options)
        return self.plane_at(minimum.x), -minimum.fun


class _Darkness:
    """How much of a disc in a plane is structure, from -1 to 1."""

    def __init__(self, prepared: PreparedImage, ball: _BrainBall) -> None:
        self._radius_mm = ball.radius_mm
        image = prepared.level(ball.radius_mm / _STRUCTURE_VOXELS_PER_RADIUS)
        foreground = prepared.foreground_with_rim(image.grid, rim_mm=0).values
        structure = thresholded_dog(prepared, image).values
        self._structure = Volume(structure & foreground, image.grid)

        # Structure votes for a plane, other tissue against it, and background neither way.
        self._votes = Volume(np.where(structure, np.float32(1), np.float32(-1)) * foreground, image.grid)
        blurred_grid = image.grid.coarsened(ball.radius_mm / _BLURRED_VOXELS_PER_RADIUS)
        self._blurred_votes = self._votes.resampled(blurred_grid, reach_mm=ball.radius_mm / _BLURS_PER_RADIUS)
        self._disc = _DISC_RADIUS * ball.radius_mm * _unit_disc()

    def of(self, candidate: _Candidate) -> float:
        points = candidate.plane.point + self._disc @ axes_in(candidate.plane)
        return candidate.polarity * float(self._votes.at(points).mean())

    def principal_planes(self) -> list[Plane]:
        """The planes through the structure's centroid that are normal to its principal axes."""
        points = self._structure.points(_STRUCTURE_POINTS)
        if len(points) < _FEWEST_POINTS:
            raise NotFoundError("it shows no structure")
        _, principal_axes = np.linalg.eigh(np.cov(points.T))
        return [Plane(points.mean(axis=0), axis) for axis in principal_axes.T]

    def refined(self, start: _Candidate) -> _Candidate:
        """The darkest plane nearby: first on blurred votes, and then on sharp ones."""
        rough_disc = self._disc[::_ROUGH_STRIDE]
        rough = self._climbed(start, self._blurred_votes, rough_disc, step=1 / _BLURRED_STEPS_PER_RADIUS)
        return self._climbed(rough, self._votes, self._disc, step=1 / _SHARP_STEPS_PER_RADIUS)

    def _climbed(self, start: _Candidate, votes: Volume, disc: Array, step: float) -> _Candidate:
        """`step` is a share of the brain's radius."""
        nudges = _Nudges(start.plane, self._radius_mm)
        points = start.plane.point + disc @ nudges.axes
        # The samples move along the first normal alone, by heights that are linear in the nudge.
        heights_by_nudge = np.column_stack([np.ones(len(disc)), -disc / nudges.lever_mm])

        def darkness(nudge: Array) -> float:
            moved = points + np.outer(heights_by_nudge @ nudge, start.plane.normal)
            return start.polarity * float(votes.at(moved).mean())

        plane, _ = nudges.maximize(darkness, step * self._radius_mm)
        return _Candidate(plane, start.polarity)


class _Symmetry:
    """The correlation of the brain with its mirror image in a plane."""

    def __init__(self, prepared: PreparedImage, ball: _BrainBall) -> None:
        self._ball = ball
        self._image = prepared.level(ball.radius_mm / _SYMMETRY_VOXELS_PER_RADIUS)
        self._points = ball.points[:: max(len(ball.points) // _SYMMETRY_POINTS, 1)]

    def of(self, planes: list[Plane], stride: int = 1) -> Array:
        points = self._points[::stride]
        mirrored_points = [points - 2 * plane.distance(points)[:, None] * plane.normal for plane in planes]
        original = self._image.at(points)
        mirrored = self._image.at(np.array(mirrored_points))
        original = original - original.mean()
        mirrored = mirrored - mirrored.mean(axis=1, keepdims=True)
        norms = np.linalg.norm(mirrored, axis=1) * np.linalg.norm(original)
        return np.asarray(mirrored @ original / (norms + _LEAST_NORM))

    def best_plane(self) -> Plane:
        """Tries every direction through the brain's centre, and refines the best few."""
        planes = [Plane(self._ball.centre, normal) for normal in _hemisphere(_NORMALS_TRIED)]
        ranking = np.argsort(-self.of(planes, stride=_ROUGH_STRIDE))
        scored_planes = [self._climbed(planes[index]) for index in ranking[:_NORMALS_REFINED]]
        best, _ = max(scored_planes, key=lambda scored: scored[1])
        return best

    def _climbed(self, start: Plane) -> tuple[Plane, float]:
        nudges = _Nudges(start, self._ball.radius_mm)
        step_mm = self._ball.radius_mm / _SYMMETRY_STEPS_PER_RADIUS
        return nudges.maximize(lambda nudge: self.of([nudges.plane_at(nudge)])[0], step_mm)


def _unit_disc() -> Array:
    """The points of a square lattice that lie within the unit circle."""
    across = np.linspace(-1, 1, _DISC_SAMPLES_ACROSS)
    square = np.reshape(np.meshgrid(across, across, indexing="ij"), (2, -1)).T
    return np.asarray(square[np.linalg.norm(square, axis=1) <= 1])


def _hemisphere(count: int) -> Array:
    """Evenly spread unit vectors with z above 0, on a Fibonacci spiral."""
    heights = (np.arange(count) + 0.5) / count
    angles = np.arange(count) * np.pi * (3 - np.sqrt(5))  # multiples of the golden angle
    radii = np.sqrt(1 - heights**2)
    return np.column_stack([radii * np.cos(angles), radii * np.sin(angles), heights])
