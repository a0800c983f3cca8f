"""Whether a registration worked. `judge` puts the `Evidence` to each of the `CHECKS`, which a new check joins."""

from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from typing import cast

from .._support.geometry import place_in_words
from .._support.summary import Grade, Verdict, VerdictEvidence
from .evidence import Evidence

GRADES: tuple[Grade, ...] = ("good", "doubtful", "failed")
"""From the best to the worst."""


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


# Of the brains' coarse edges. The best of the wrong poses, and of blotches in a brain's outline, give under 0.1.
_LEAST_COARSE_EDGES = 0.13
_MOST_GAIN_NEARBY = 1.15  # unlike brains have a broad optimum
_LEAST_LEAD_OVER_TURNS = 1.5  # a mouse's brain looks much the same when rolled about its long axis


def _pose_beats_its_rivals(evidence: Evidence) -> bool:
    """This bears out a pose between scans that have little detail in common, such as a CT and a T1."""
    poses = evidence.poses
    return (
        poses is not None
        and poses["here"] > _LEAST_COARSE_EDGES
        and poses["near"] < _MOST_GAIN_NEARBY * poses["here"]
        and poses["here"] > _LEAST_LEAD_OVER_TURNS * poses["far"]
    )


# Two people aligned by an affine map give 0.3 to 0.5, and a wrong pose under 0.1.
_DOUBTFUL_EDGES = 0.2
_FAILED_EDGES = 0.12
_CONCLUSIVE_EDGES = 0.85  # a warp brings a brain in a wrong pose to about 0.5, but not to this


def check_edges(evidence: Evidence) -> Finding | None:
    """The inner edges should agree, and not only through the warp."""
    if evidence.edges is None or evidence.affine_edges is None or _pose_beats_its_rivals(evidence):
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
    if evidence.affine_edges < _DOUBTFUL_EDGES and _pose_beats_its_rivals(evidence):
        return None  # so weak an agreement of the fine edges has its peak by chance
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
    if evidence.runner_up is None or _edges_confirm_the_pose(evidence) or _pose_beats_its_rivals(evidence):
        return None
    if evidence.runner_up > _DOUBTFUL_RUNNER_UP:
        return Finding("doubtful", "Another pose fitted almost as well.")
    return None


def check_handedness(evidence: Evidence) -> Finding | None:
    """The map should not mirror the head."""
    if evidence.mirrored:
        return Finding("doubtful", "It swaps left and right.")
    return None


_DOUBTFUL_GAIN_BY_MIRROR = 1.25
_LEAST_MIRROR_LEAD = 0.08  # weak agreements differ by that factor by chance


def check_sides(evidence: Evidence) -> Finding | None:
    """Two scans of one person should not agree better as mirror images."""
    # The mirror image of a brain that is upside down is the right way up, and fits better for that alone.
    if evidence.sides is None or evidence.mirrored or check_edges(evidence) is not None:
        return None
    as_given, swapped = evidence.sides["as_given"], evidence.sides["swapped"]
    if swapped > max(_DOUBTFUL_GAIN_BY_MIRROR * as_given, as_given + _LEAST_MIRROR_LEAD):
        return Finding(
            "doubtful",
            f"The brains agree better as mirror images ({swapped:.2f} against {as_given:.2f}), "
            "so one header probably swaps left and right.",
        )
    return None


def check_parts(evidence: Evidence) -> Finding | None:
    """No region should fit clearly better somewhere else."""
    if not evidence.misfits:
        return None
    worst, *others = evidence.misfits
    place = place_in_words(worst["centre_lps"], precision_mm=worst["offset_mm"])
    reason = f"The region about {place} of the fixed image is off by {worst['offset_mm']:.2g} mm or more"
    return Finding("doubtful", f"{reason}, and the report marks {len(others)} more." if others else f"{reason}.")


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
    check_sides,
    check_parts,
    check_folding,
    check_volume_change,
)
"""Reasons of the same grade are given in this order."""


def judge(evidence: Evidence, by_intensity: bool = True) -> Verdict:
    """The worst grade that any check gives, with every reason, the gravest first.

    Args:
        evidence: From `gather_evidence`.
        by_intensity: False for a map that landmarks alone define. Its edges can then make it doubtful, but not failed,
            and it need not fit each part.
    """
    findings = []
    for check in CHECKS:
        finding = check(evidence)
        if finding is None or (check is check_parts and not by_intensity):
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
