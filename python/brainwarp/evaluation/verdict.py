"""Whether a registration worked, from evidence that no method optimises.

`gather_evidence` measures the `Evidence`, and `judge` puts it to each of the `CHECKS`. A new check is one more
function in that list. A new measurement is a field of `Evidence`, and of the summary's `VerdictEvidence`.
"""

from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from typing import cast

import numpy as np

from .._support.geometry import Array, apply_affine, fitted_affine, homogeneous
from .._support.summary import Grade, Verdict, VerdictEvidence
from .._support.threads import in_parallel
from ..preparation.image import PreparedImage
from ..transform.transform import Transform, jacobian_determinants
from .edges import EdgeAgreement

GRADES: tuple[Grade, ...] = ("good", "doubtful", "failed")
"""From the best to the worst."""

_SAMPLE_POINTS = 5000  # of each foreground; a share of them is then good to about 1 %
_JACOBIAN_STEPS_PER_RADIUS = 70  # the central differences then span about a millimetre each way, in a human head
_SHIFTS_PER_RADIUS = 8  # the trial shift is the foreground's radius over this
_SAME_UNITS_RATIO = 3  # heads that differ in size by more than this are taken to be in different units
_VOLUME_QUANTILES = (0.01, 0.99)  # a few extreme points are no fault


@dataclass(frozen=True)
class Evidence:
    """What the checks look at. The edge agreements are None where the images leave too little to tell."""

    overlap: float
    """The share of one foreground that lands in the other, for the one that has more."""
    zooms: list[float]
    """Of the affine map that fits the whole one best. For images in different units, over the ratio of their sizes."""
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
    """The 1st and 99th percentiles of the Jacobian determinant, over the affine map's."""
    runner_up: float | None
    """The merit of the best pose that is far from the winner, as a share of the winner's. None without a search."""


def gather_evidence(
    fixed: PreparedImage, moving: PreparedImage, transform: Transform, runner_up: float | None
) -> Evidence:
    """Measures a map from fixed to moving points."""
    fixed_points = fixed.foreground.points(_SAMPLE_POINTS)
    mapped_points = transform(fixed_points)
    affine = fitted_affine(fixed_points, mapped_points)
    determinant = float(np.linalg.det(affine)) or 1e-30  # it is divided by
    size_ratio = moving.radius_mm / fixed.radius_mm

    returned_points = apply_affine(np.linalg.pinv(affine), moving.foreground.points(_SAMPLE_POINTS))
    fixed_in_moving = moving.foreground.at(mapped_points, order=0).mean()
    moving_in_fixed = fixed.foreground.at(returned_points, order=0).mean()

    zooms = np.linalg.svd(affine[:-1, :-1], compute_uv=False)
    if not 1 / _SAME_UNITS_RATIO < size_ratio < _SAME_UNITS_RATIO:
        zooms = zooms / size_ratio

    step_mm = fixed.radius_mm / _JACOBIAN_STEPS_PER_RADIUS
    volume_changes = jacobian_determinants(transform, fixed_points, step_mm) / determinant

    # The zoom sets the spacing at which the moving image is looked at, so a wild map's must be bounded.
    mean_zoom = abs(determinant) ** (1 / transform.dimension)
    bounded_zoom = float(np.clip(mean_zoom, size_ratio / _SAME_UNITS_RATIO, _SAME_UNITS_RATIO * size_ratio))
    agreement = EdgeAgreement(fixed, moving, bounded_zoom)
    affine_edges, shifted_edges = _edges_about(affine, agreement, shift_mm=fixed.radius_mm / _SHIFTS_PER_RADIUS)

    return Evidence(
        overlap=float(max(fixed_in_moving, moving_in_fixed)),
        zooms=zooms.tolist(),
        mirrored=determinant < 0,
        edges=agreement(transform),
        affine_edges=affine_edges,
        shifted_edges=shifted_edges,
        folded=float(np.mean(volume_changes <= 0)),
        volume_range=np.quantile(volume_changes, _VOLUME_QUANTILES).tolist(),
        runner_up=runner_up,
    )


def _edges_about(affine: Array, agreement: EdgeAgreement, shift_mm: float) -> tuple[float | None, float | None]:
    """The agreement under the affine map, and the best of those after a shift either way along each axis."""
    dimension = len(affine) - 1
    axes = np.eye(dimension)
    shifts = shift_mm * np.vstack([np.zeros(dimension), axes, -axes])

    def agreements(some_shifts: Array) -> list[float | None]:
        return [agreement(Transform([affine @ homogeneous(axes, shift)])) for shift in some_shifts]

    half = len(shifts) // 2
    first, second = in_parallel(lambda: agreements(shifts[:half]), lambda: agreements(shifts[half:]))
    unshifted, *shifted = first + second
    return unshifted, max((value for value in shifted if value is not None), default=None)


@dataclass(frozen=True)
class Finding:
    """A fault that a check found."""

    grade: Grade
    reason: str
    """One sentence for the user."""


# The thresholds are empirical. Each trades false alarms on good registrations against failures that pass.

_DOUBTFUL_OVERLAP = 0.6
_FAILED_OVERLAP = 0.25


def check_overlap(evidence: Evidence) -> Finding | None:
    """One foreground should lie mostly within the other."""
    if evidence.overlap < _DOUBTFUL_OVERLAP:
        grade: Grade = "failed" if evidence.overlap < _FAILED_OVERLAP else "doubtful"
        return Finding(grade, f"Only {evidence.overlap:.0%} of either image lands in the other.")
    return None


# Two people aligned by an affine map give 0.3 to 0.5, and a wrong pose under 0.1.
_DOUBTFUL_EDGES = 0.2
_FAILED_EDGES = 0.12
_CONCLUSIVE_EDGES = 0.85  # a warp brings a brain in a wrong pose to about 0.5, but not to this


def check_edges(evidence: Evidence) -> Finding | None:
    """The inner edges should agree, and not only through the warp."""
    if evidence.edges is None or evidence.affine_edges is None:
        return None
    worse = min(evidence.edges, evidence.affine_edges)
    if worse < _DOUBTFUL_EDGES and evidence.edges < _CONCLUSIVE_EDGES:
        grade: Grade = "failed" if worse < _FAILED_EDGES else "doubtful"
        warp_helps = evidence.edges >= _DOUBTFUL_EDGES
        fault = "agree only through the warp, which can match anything" if warp_helps else "do not agree"
        return Finding(
            grade, f"The edges inside the images {fault} ({worse:.2f}; a good fit has over {_DOUBTFUL_EDGES})."
        )
    return None


_DOUBTFUL_GAIN_BY_SHIFT = 1.1


def check_position(evidence: Evidence) -> Finding | None:
    """Edges that agree should not agree better after a shift."""
    if evidence.edges is None or evidence.affine_edges is None or evidence.shifted_edges is None:
        return None
    if check_edges(evidence) is not None:
        return None
    if evidence.shifted_edges > _DOUBTFUL_GAIN_BY_SHIFT * max(evidence.edges, evidence.affine_edges):
        return Finding("doubtful", "The edges agree better after a shift, so the position is probably off.")
    return None


_CONCLUSIVE_AFFINE_EDGES = 0.5  # edges that agree this well bear out any zoom and any choice of pose


def _edges_confirm_the_pose(evidence: Evidence) -> bool:
    return evidence.affine_edges is not None and evidence.affine_edges >= _CONCLUSIVE_AFFINE_EDGES


# Of each zoom, its reciprocal, and the largest over the smallest.
_DOUBTFUL_ZOOM = 1.6
_FAILED_ZOOM = 2.5


def check_zooms(evidence: Evidence) -> Finding | None:
    """Two heads should be alike in size and in proportions."""
    if _edges_confirm_the_pose(evidence):
        return None
    largest = max(evidence.zooms)
    smallest = max(min(evidence.zooms), 1e-9)  # it is divided by
    most_extreme = max(largest, 1 / smallest, largest / smallest)
    if most_extreme > _DOUBTFUL_ZOOM:
        grade: Grade = "failed" if most_extreme > _FAILED_ZOOM else "doubtful"
        return Finding(grade, f"Its zooms, from {smallest:.2f} to {largest:.2f}, are unlikely for a head.")
    return None


_DOUBTFUL_RUNNER_UP = 0.92


def check_runner_up(evidence: Evidence) -> Finding | None:
    """The pose search should have had a clear winner."""
    if evidence.runner_up is None or _edges_confirm_the_pose(evidence):
        return None
    if evidence.runner_up > _DOUBTFUL_RUNNER_UP:
        return Finding("doubtful", "Another pose fitted almost as well.")
    return None


def check_handedness(evidence: Evidence) -> Finding | None:
    """The map should not mirror the head."""
    if evidence.mirrored:
        return Finding("doubtful", "It swaps left and right.")
    return None


_DOUBTFUL_FOLDED = 0.005
_FAILED_FOLDED = 0.1


def check_folding(evidence: Evidence) -> Finding | None:
    """The warp should be one to one nearly everywhere."""
    if evidence.folded > _DOUBTFUL_FOLDED:
        grade: Grade = "failed" if evidence.folded > _FAILED_FOLDED else "doubtful"
        return Finding(grade, f"The warp folds {evidence.folded:.1%} of the foreground.")
    return None


_DOUBTFUL_COMPRESSION = 0.08
_DOUBTFUL_EXPANSION = 12


def check_volume_change(evidence: Evidence) -> Finding | None:
    """A warp that does not fold should not crush or inflate tissue either."""
    if check_folding(evidence) is not None:
        return None
    lowest, highest = evidence.volume_range
    if lowest < _DOUBTFUL_COMPRESSION or highest > _DOUBTFUL_EXPANSION:
        return Finding("doubtful", f"The warp changes volumes by factors from {lowest:.2f} to {highest:.0f}.")
    return None


CHECKS: tuple[Callable[[Evidence], Finding | None], ...] = (
    check_overlap,
    check_edges,
    check_position,
    check_zooms,
    check_runner_up,
    check_handedness,
    check_folding,
    check_volume_change,
)
"""Reasons of the same grade are given in this order."""


def judge(evidence: Evidence, by_intensity: bool = True) -> Verdict:
    """The worst grade that any check gives, with every reason, the gravest first.

    Args:
        evidence: From `gather_evidence`.
        by_intensity: False for a map that landmarks alone define. Its edges can then make it doubtful, but not failed.
    """
    findings = []
    for check in CHECKS:
        finding = check(evidence)
        if finding is None:
            continue
        if check is check_edges and not by_intensity:
            finding = replace(finding, grade="doubtful")
        findings.append(finding)
    findings.sort(key=lambda finding: GRADES.index(finding.grade), reverse=True)
    return Verdict(
        grade=findings[0].grade if findings else "good",
        reasons=[finding.reason for finding in findings],
        evidence=cast(VerdictEvidence, asdict(evidence)),
    )
