"""How a pose compares with its rivals: the poses near it, those turned far from it, and its mirror image.

How well the edges of two brains can agree depends on what the scans show. A CT or a fetal brain agrees with an adult's
T1 no better in the right pose than two T1 scans do 15 mm apart. But only a right pose beats all its rivals.
"""

import numpy as np
from scipy.spatial.transform import Rotation

from .._support.geometry import Array, apply_affine, homogeneous
from .._support.summary import MirrorEvidence, PoseEvidence
from ..pose.charts import AffineChart
from ..pose.refinement import Refinement
from ..preparation.image import PreparedImage
from ..transform.transform import Transform
from .edges import EdgeAgreement

_POINTS = 3000  # of a brain, for its centre and its principal axes

_COARSE_VOXELS_PER_RADIUS = 12  # about 6 mm; shows the ventricles, the fissures and the tentorium, but no gyri
_LEAST_COVERAGE = 0.6  # of each brain by the other; a small part has so few coarse edges that they agree by chance

_NEAR_SHIFT = 1 / 8  # of the radius
_NEAR_DEGREES = (-15, 15)
_FAR_DEGREES = (90, 180, 270)

_REFINEMENT_VOXELS_PER_RADIUS = 14
_REFINEMENT_ITERATIONS = 15


def shifts(dimension: int, radius_mm: float) -> list[Array]:
    """The affine maps that shift by an eighth of the radius, either way along each axis."""
    axes = np.eye(dimension)
    return [homogeneous(axes, _NEAR_SHIFT * radius_mm * direction) for direction in (*axes, *-axes)]


def compare_poses(
    fixed: PreparedImage, moving: PreparedImage, transform: Transform, affine: Array, zoom: float
) -> PoseEvidence | None:
    """None unless each image shows most of the other's brain, in 3-D.

    Args:
        fixed: With its brain as its foreground.
        moving: Likewise.
        transform: From fixed to moving points.
        affine: The affine map that fits it best.
        zoom: By which that scales lengths.
    """
    if transform.dimension != 3 or _mutual_coverage(fixed, moving, affine) < _LEAST_COVERAGE:
        return None
    agreement = EdgeAgreement(fixed, moving, zoom, _COARSE_VOXELS_PER_RADIUS)
    under_warp, under_affine = agreement(transform), agreement(Transform([affine]))
    if under_warp is None or under_affine is None:
        return None

    def best_of(changes: list[Array]) -> float:
        return max(agreement(Transform([affine @ change])) or 0 for change in changes)

    centre, axes = _principal_axes(fixed)
    return PoseEvidence(
        here=min(under_warp, under_affine),
        near=best_of([*shifts(3, fixed.radius_mm), *_turns(centre, axes, _NEAR_DEGREES)]),
        far=best_of(_turns(centre, axes, _FAR_DEGREES)),
    )


def compare_sides(fixed: PreparedImage, moving: PreparedImage, affine: Array, zoom: float) -> MirrorEvidence | None:
    """The best affine map near the given one, against the best that swaps left and right. None in 2-D.

    A brain is nearly symmetric, so two people agree about as well either way. One person's gyri fit one way only.
    """
    if fixed.image.grid.dimension != 3:
        return None
    coarse = EdgeAgreement(fixed, moving, zoom, _COARSE_VOXELS_PER_RADIUS)
    centre, axes = _principal_axes(fixed)
    # Left to right is a principal axis. Where two are of a length they are ill defined, and the grid's may be nearer.
    normals = (*axes, fixed.image.grid.direction[:, 0])
    reflections = [_about(centre, np.eye(3) - 2 * np.outer(normal, normal)) for normal in normals]
    mirrored = max((affine @ each for each in reflections), key=lambda each: coarse(Transform([each])) or 0)

    refinement = Refinement(fixed, moving, fixed.radius_mm / _REFINEMENT_VOXELS_PER_RADIUS, zoom, "local correlation")
    fine = EdgeAgreement(fixed, moving, zoom)

    def once_refined(start: Array) -> float | None:
        return fine(Transform([refinement.fit(start, AffineChart, most_iterations=_REFINEMENT_ITERATIONS).affine]))

    as_given, swapped = once_refined(affine), once_refined(mirrored)
    if as_given is None or swapped is None:
        return None
    return MirrorEvidence(as_given=as_given, swapped=swapped)


def _mutual_coverage(fixed: PreparedImage, moving: PreparedImage, affine: Array) -> float:
    """The share of one foreground that lands in the other, for the one that has less."""
    in_moving = apply_affine(affine, fixed.foreground.points(_POINTS))
    in_fixed = apply_affine(np.linalg.pinv(affine), moving.foreground.points(_POINTS))
    return float(min(moving.foreground.at(in_moving, order=0).mean(), fixed.foreground.at(in_fixed, order=0).mean()))


def _principal_axes(image: PreparedImage) -> tuple[Array, Array]:
    """The foreground's centre, and its axes as rows."""
    points = image.foreground.points(_POINTS)
    return points.mean(axis=0), np.linalg.eigh(np.cov(points.T, bias=True)).eigenvectors.T


def _turns(centre: Array, axes: Array, degrees: tuple[int, ...]) -> list[Array]:
    rotations = [Rotation.from_rotvec(angle * axis, degrees=True) for axis in axes for angle in degrees]
    return [_about(centre, rotation.as_matrix()) for rotation in rotations]


def _about(centre: Array, matrix: Array) -> Array:
    return homogeneous(matrix, centre - matrix @ centre)
