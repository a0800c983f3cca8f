"""Whether a registration worked, from evidence that no method optimises."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from .._support.geometry import apply_affine, fitted_affine, homogeneous
from .._support.threads import in_parallel
from ..preparation.image import PreparedImage
from ..transform.transform import Transform, jacobians
from .edges import EdgeAgreement

GRADES = ("good", "doubtful", "failed")


@dataclass(frozen=True)
class Evidence:
    overlap: float
    """The share of one foreground that lands in the other, for the one that has more."""
    zooms: tuple[float, ...]
    """Of the affine map that fits the whole one best. For images in different units, over the ratio of their sizes."""
    mirrored: bool
    edges: float | None
    affine_edges: float | None
    """Under that affine map. A warp can make any two brains' edges agree, and an affine map cannot."""
    shifted_edges: float | None
    """The best after a shift of an eighth of the radius along an axis."""
    folded: float
    volume_range: tuple[float, ...]
    """The 1st and 99th percentiles of the Jacobian determinant, over the affine map's."""
    runner_up: float | None


def gather(fixed: PreparedImage, moving: PreparedImage, transform: Transform, runner_up: float | None) -> Evidence:
    n, points = transform.dimension, fixed.foreground.points(5000)
    mapped = transform(points)
    affine = fitted_affine(points, mapped)
    zooms, ratio = np.linalg.svd(affine[:n, :n], compute_uv=False), moving.radius_mm / fixed.radius_mm
    determinant = float(np.linalg.det(affine)) or 1e-30
    returned = apply_affine(np.linalg.pinv(affine), moving.foreground.points(5000))
    volumes = jacobians(transform, points, fixed.radius_mm / 70) / determinant
    agreement = EdgeAgreement(fixed, moving, float(np.clip(abs(determinant) ** (1 / n), ratio / 3, 3 * ratio)))
    shifts = fixed.radius_mm / 8 * np.vstack([np.eye(n), -np.eye(n)])
    maps = [Transform([affine @ homogeneous(np.eye(n), shift)]) for shift in (np.zeros(n), *shifts)]
    first, rest = in_parallel(lambda: [agreement(m) for m in maps[:n]], lambda: [agreement(m) for m in maps[n:]])
    affine_edges, *shifted = first + rest
    return Evidence(
        float(max(moving.foreground.at(mapped, order=0).mean(), fixed.foreground.at(returned, order=0).mean())),
        tuple((zooms / (1 if 1 / 3 < ratio < 3 else ratio)).tolist()),
        determinant < 0,
        agreement(transform),
        affine_edges,
        max((value for value in shifted if value is not None), default=None),
        float(np.mean(volumes <= 0)),
        tuple(np.quantile(volumes, [0.01, 0.99]).tolist()),
        runner_up,
    )


def _graded(failed: bool, reason: str) -> tuple[str, str]:
    return GRADES[1 + failed], reason


def _edge_findings(
    edges: float, affine_edges: float, shifted_edges: float, decisive: bool
) -> Iterator[tuple[str, str]]:
    # Two people aligned by an affine map give 0.3 to 0.5, and a wrong pose under 0.1.
    if (least := min(edges, affine_edges)) < 0.2 and edges < 0.85:
        what = "agree only through the warp, which can match anything" if edges >= 0.2 else "do not agree"
        yield _graded(
            decisive and least < 0.12, f"The edges inside the images {what} ({least:.2f}; a good fit has over 0.2)."
        )
    elif shifted_edges > 1.1 * max(edges, affine_edges):
        yield _graded(False, "The edges agree better after a shift, so the position is probably off.")


def _findings(evidence: Evidence, by_intensity: bool) -> Iterator[tuple[str, str]]:
    if evidence.overlap < 0.6:
        yield _graded(evidence.overlap < 0.25, f"Only {evidence.overlap:.0%} of either image lands in the other.")
    if evidence.edges is not None and evidence.affine_edges is not None:
        yield from _edge_findings(evidence.edges, evidence.affine_edges, evidence.shifted_edges or 0, by_intensity)
    # Edges that agree this well bear out any zoom and any choice of pose.
    if (evidence.affine_edges or 0) < 0.5:
        most, least = max(evidence.zooms), max(min(evidence.zooms), 1e-9)
        if (oddness := max(most, 1 / least, most / least)) > 1.6:
            yield _graded(oddness > 2.5, f"Its zooms, from {least:.2f} to {most:.2f}, are unlikely for a head.")
        if (evidence.runner_up or 0) > 0.92:
            yield _graded(False, "Another pose fitted almost as well.")
    if evidence.mirrored:
        yield _graded(False, "It swaps left and right.")
    low, high = evidence.volume_range
    if evidence.folded > 0.005:
        yield _graded(evidence.folded > 0.1, f"The warp folds {evidence.folded:.1%} of the foreground.")
    elif low < 0.08 or high > 12:
        yield _graded(False, f"The warp changes volumes by factors from {low:.2f} to {high:.0f}.")


def judge(evidence: Evidence, by_intensity: bool = True) -> dict[str, Any]:
    """As the summary holds it, with the gravest reason first. Edges cannot fail a map that landmarks alone define."""
    findings = sorted(_findings(evidence, by_intensity), key=lambda finding: -GRADES.index(finding[0]))
    grade = findings[0][0] if findings else "good"
    return {"grade": grade, "reasons": [reason for _, reason in findings], "evidence": asdict(evidence)}
