"""The mid-sagittal plane, as the darkest one through a brain (Liu, Chen and Chen)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg, optimize

from .._support.geometry import Array, Volume
from ..preparation.image import PreparedImage
from ..preparation.structure import darker
from .centres import cores


class NotFoundError(Exception):
    """The image lacks a piece of anatomy. The message is the cause."""


@dataclass(frozen=True, eq=False)
class Plane:
    """In LPS mm."""

    point: Array
    normal: Array
    """Of unit length."""

    def distance(self, points: ArrayLike) -> Array:
        """Positive on the normal's side."""
        return np.asarray((np.asarray(points) - self.point) @ self.normal)


def axes_in(plane: Plane) -> Array:
    """Two orthonormal rows whose cross product is the normal."""
    first = linalg.null_space(plane.normal[None])[:, 0]
    return np.array([first, np.cross(plane.normal, first)])


@dataclass(frozen=True, eq=False)
class Midline:
    plane: Plane
    """Its point is the nearest to the brain's centre."""
    radius_mm: float
    """Of the brain."""
    polarity: int
    """1 if fluid is dark, as in a T1 scan, and -1 if it is bright."""


def _brain_ball(subject: PreparedImage) -> tuple[Array, float, Array]:
    """The centre, the radius, and points of the foreground within it. A neck does not shift them."""
    points = subject.foreground.points(40_000)
    centre = next(iter(cores(subject, 1)), points.mean(axis=0))
    radius = min(subject.radius_mm, 72 * subject.scale)
    inside = points[np.linalg.norm(points - centre, axis=1) < radius]
    if len(inside) < 100 or np.linalg.eigvalsh(np.cov(inside.T))[0] < (0.25 * radius) ** 2:
        raise NotFoundError("it is too flat to hold a whole brain")
    return centre, radius, inside


def _symmetry(image: Volume, points: Array, planes: list[Plane]) -> Array:
    """For each plane, the correlation of the image with its mirror image."""
    mirrored = np.array([points - 2 * plane.distance(points)[:, None] * plane.normal for plane in planes])
    ours, theirs = image.at(points), image.at(mirrored)
    ours, theirs = ours - ours.mean(), theirs - theirs.mean(axis=1, keepdims=True)
    return np.asarray(theirs @ ours / (np.linalg.norm(theirs, axis=1) * np.linalg.norm(ours) + 1e-12))


def _hemisphere(count: int) -> Array:
    """Evenly spread directions, on a Fibonacci spiral."""
    height, angle = (np.arange(count) + 0.5) / count, np.arange(count) * np.pi * (3 - np.sqrt(5))
    return np.column_stack([np.sqrt(1 - height**2) * np.cos(angle), np.sqrt(1 - height**2) * np.sin(angle), height])


def _tilted(plane: Plane, axes: Array, x: Array, lever_mm: float) -> Plane:
    """Shifted by x[0], and tilted so that its points `lever_mm` away move by x[1] and x[2]."""
    normal = plane.normal + x[1:] @ axes / lever_mm
    return Plane(plane.point + x[0] * plane.normal, normal / np.linalg.norm(normal))


def _simplex(step: float) -> dict[str, object]:
    return {"initial_simplex": step * np.eye(4, 3, -1), "xatol": step / 8, "fatol": np.inf, "maxfev": 100}


def _most_symmetric(image: Volume, points: Array, centre: Array, radius: float) -> Plane:
    planes = [Plane(centre, normal) for normal in _hemisphere(300)]
    found = []
    for best in np.argsort(-_symmetry(image, points[::3], planes))[:3]:
        start, axes = planes[best], axes_in(planes[best])
        fit = optimize.minimize(
            lambda x, start=start, axes=axes: -_symmetry(image, points, [_tilted(start, axes, x, radius / 2)])[0],
            np.zeros(3),
            method="Nelder-Mead",
            options=_simplex(radius / 20),
        )
        found.append((fit.fun, _tilted(start, axes, fit.x, radius / 2)))
    return min(found, key=lambda pair: pair[0])[1]


class _Darkness:
    """How much of a disc in a plane is structure."""

    def __init__(self, structure: Volume, solid: Volume, radius: float) -> None:
        # Structure counts for, other tissue against, and background neither way.
        marks = np.where(structure.values, np.float32(1), np.float32(-1)) * solid.values
        self._radius, self._marks = radius, Volume(marks, structure.grid)
        self._blurred = self._marks.resampled(structure.grid.coarsened(radius / 30), radius / 15)
        square = np.mgrid[-1:1:61j, -1:1:61j].reshape(2, -1).T
        self._disc = 1.4 * radius * square[np.linalg.norm(square, axis=1) <= 1]  # a brain is longer than its ball

    def __call__(self, plane: Plane) -> float:
        return float(self._marks.at(plane.point + self._disc @ axes_in(plane)).mean())

    def refined(self, plane: Plane, polarity: int) -> Plane:
        for marks, disc, step in ((self._blurred, self._disc[::3], 1 / 25), (self._marks, self._disc, 1 / 70)):
            plane = self._climbed(plane, marks, disc, polarity, step * self._radius)
        return plane

    def _climbed(self, plane: Plane, marks: Volume, disc: Array, polarity: int, step_mm: float) -> Plane:
        axes, lever = axes_in(plane), self._radius / 2
        points, heights = plane.point + disc @ axes, np.column_stack([np.ones(len(disc)), -disc / lever])
        fit = optimize.minimize(
            lambda x: -polarity * marks.at(points + np.outer(heights @ x, plane.normal)).mean(),
            np.zeros(3),
            method="Nelder-Mead",
            options=_simplex(step_mm),
        )
        return _tilted(plane, axes, fit.x, lever)


def find_midline(subject: PreparedImage) -> Midline:
    """Raises NotFoundError for an image that has none."""
    if subject.image.grid.dimension != 3:
        raise NotFoundError("it is 2-D")
    centre, radius, inside = _brain_ball(subject)
    image = subject.level(radius / 45)
    solid = subject.foreground_with_rim(image.grid, 0)
    structure = darker(subject, image)
    darkness = _Darkness(structure, solid, radius)
    marked = Volume(structure.values & solid.values, image.grid).points(20_000)
    if len(marked) < 100:
        raise NotFoundError("it shows no structure")

    # On a stripped brain the paper's axis, that of the least variance, is far off; so all three are refined.
    # A neck can spoil them all, so the plane of best mirror symmetry is a fourth start.
    coarse, points = subject.level(radius / 14), inside[:: max(len(inside) // 1500, 1)]
    symmetric = _most_symmetric(coarse, points, centre, radius)
    starts = [(Plane(marked.mean(axis=0), axis), 1) for axis in np.linalg.eigh(np.cov(marked.T))[1].T]
    starts += [(symmetric, 1), (symmetric, -1)]
    planes = [darkness.refined(start, polarity) for start, polarity in starts]
    dark = np.array([polarity * darkness(plane) for plane, (_, polarity) in zip(planes, starts, strict=True)])
    symmetry = _symmetry(coarse, points, planes)
    best = int(np.argmax(dark * (symmetry > 0.8 * symmetry.max())))
    if symmetry[best] < 0.4 or dark[best] < 0.08:
        raise NotFoundError("no plane is both dark and one of symmetry")
    plane = planes[best]
    normal = plane.normal * np.sign(plane.normal[np.abs(plane.normal).argmax()])
    return Midline(Plane(centre - plane.distance(centre) * plane.normal, normal), radius, starts[best][1])
