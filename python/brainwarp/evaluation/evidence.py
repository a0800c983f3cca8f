"""What the verdict rests on. A new measurement is a field of `Evidence`, and of the summary's `VerdictEvidence`."""

from dataclasses import dataclass, replace

import numpy as np

from .._support.geometry import Array, apply_affine, fitted_affine, zoom_of
from .._support.summary import MirrorEvidence, Misfit, PoseEvidence
from .._support.threads import in_parallel
from ..correspondence.images import Correspondence
from ..preparation.image import PreparedImage
from ..transform.transform import Transform, as_matrix, jacobian_determinants
from .edges import EdgeAgreement
from .misfits import find_misfits
from .rivals import compare_poses, compare_sides, shifts

_SAMPLE_POINTS = 5000  # of each foreground; a share of them is then good to about 1 %
_JACOBIAN_STEPS_PER_RADIUS = 70  # the central differences then span about a millimetre each way, in a human head
_WILDEST_ZOOM = 3  # times the ratio of the images' sizes, or over it
_VOLUME_QUANTILES = (0.01, 0.99)  # a few extreme points are no fault
_FLUID_CONTRAST = 0.4  # of the brain's median intensity, up or down; grey and white matter differ by less

# A pose with better edges and a poorer runner-up is well clear of the verdict's limits, and needs no rivals.
_PLAIN_EDGES = 0.25
_PLAIN_RUNNER_UP = 0.85


@dataclass(frozen=True)
class Evidence:
    """What the checks look at. The edge agreements are None where the images leave too little to tell."""

    overlap: float
    """The share of one foreground that lands in the other, for the one that has more."""
    zooms: list[float]
    """Of the affine map that fits the whole one best. Over the ratio of the brains' sizes, if that explains them."""
    mirrored: bool
    """Whether that affine map changes handedness."""
    edges: float | None
    """The `EdgeAgreement` under the whole map."""
    affine_edges: float | None
    """Under that affine map. A warp can make any two brains' edges agree, and an affine map cannot."""
    shifted_edges: float | None
    """The best after a shift of that affine map, by an eighth of the radius along an axis."""
    folded: float
    """The share of the fixed foreground where the Jacobian determinant has not the sign of the affine map's."""
    volume_range: list[float]
    """The 1st and 99th percentiles of the Jacobian determinant in the brain's tissue, over the affine map's."""
    runner_up: float | None
    """The merit of the best pose that is far from the winner, as a share of the winner's. None without a search."""
    poses: PoseEvidence | None
    """How the pose compares with others. None if it is not in doubt, in 2-D, and if one image shows only a part."""
    sides: MirrorEvidence | None
    """How it compares with its mirror image. None in 2-D."""
    misfits: list[Misfit]
    """The regions that are clearly out of place, the worst first."""


def gather_evidence(images: Correspondence, transform: Transform, runner_up: float | None) -> Evidence:
    """Measures a map from fixed to moving points."""
    fixed, moving = images.pair.fixed, images.pair.moving
    fixed_points = fixed.foreground.points(_SAMPLE_POINTS)
    brain_points = images.fixed.foreground.points(_SAMPLE_POINTS)
    affine = fitted_affine(brain_points, transform(brain_points))
    determinant = float(np.linalg.det(affine)) or 1e-30  # it is divided by

    def volume_changes(points: Array) -> Array:
        return jacobian_determinants(transform, points, fixed.radius_mm / _JACOBIAN_STEPS_PER_RADIUS) / determinant

    # The zoom sets the spacing at which the moving image is looked at, so a wild map's must be bounded.
    size_ratio = images.moving.radius_mm / images.fixed.radius_mm
    zoom = float(np.clip(zoom_of(affine), size_ratio / _WILDEST_ZOOM, size_ratio * _WILDEST_ZOOM))

    def of_whole_brain() -> Evidence:
        agreement = EdgeAgreement(fixed, moving, zoom)
        edges, affine_edges = agreement(transform), agreement(Transform([affine]))
        pose_is_plain = min(edges or 0, affine_edges or 0) > _PLAIN_EDGES and (runner_up or 0) < _PLAIN_RUNNER_UP
        shifted = [agreement(Transform([affine @ shift])) for shift in shifts(transform.dimension, fixed.radius_mm)]
        return Evidence(
            overlap=_overlap(fixed, moving, transform, affine),
            zooms=_zooms(affine, size_ratio),
            mirrored=determinant < 0,
            edges=edges,
            affine_edges=affine_edges,
            shifted_edges=max((value for value in shifted if value is not None), default=None),
            folded=float(np.mean(volume_changes(fixed_points) <= 0)),
            volume_range=np.quantile(
                volume_changes(_in_tissue(images.fixed, brain_points)), _VOLUME_QUANTILES
            ).tolist(),
            runner_up=runner_up,
            poses=None if pose_is_plain else compare_poses(images.fixed, images.moving, transform, affine, zoom),
            sides=compare_sides(images.fixed, images.moving, affine, zoom),
            misfits=[],
        )

    def of_parts() -> list[Misfit]:
        is_linear = as_matrix(transform) is not None  # and so does not claim to fit each part
        return [] if is_linear else find_misfits(images, transform, zoom)

    evidence, misfits = in_parallel(of_whole_brain, of_parts)
    return replace(evidence, misfits=misfits)


def _overlap(fixed: PreparedImage, moving: PreparedImage, transform: Transform, affine: Array) -> float:
    in_moving = transform(fixed.foreground.points(_SAMPLE_POINTS))
    in_fixed = apply_affine(np.linalg.pinv(affine), moving.foreground.points(_SAMPLE_POINTS))
    return float(max(moving.foreground.at(in_moving, order=0).mean(), fixed.foreground.at(in_fixed, order=0).mean()))


def _zooms(affine: Array, size_ratio: float) -> list[float]:
    """A part of a brain keeps its size. A whole one takes the other's, be that a fetus or in other units."""
    zooms = np.linalg.svd(affine[:-1, :-1], compute_uv=False)
    takes_other_size = (
        zoom_of(affine) > np.sqrt(size_ratio) if size_ratio > 1 else zoom_of(affine) < np.sqrt(size_ratio)
    )
    return [float(zoom) for zoom in (zooms / size_ratio if takes_other_size else zooms)]


def _in_tissue(brain: PreparedImage, points: Array) -> Array:
    """The points that are not in fluid. One person's ventricles may rightly be twenty times another's."""
    values = brain.image.at(points)
    level = np.quantile(values, 0.5, method="nearest")
    return np.asarray(points[np.abs(values - level) <= _FLUID_CONTRAST * abs(level)])
