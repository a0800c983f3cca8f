"""The last stage: the scores and the verdict, in the summary with all that the other stages reported."""

from dataclasses import replace

from .. import __version__
from .._support.geometry import fitted_affine
from .._support.monitor import Monitor, logger
from .._support.summary import InputDescription, Summary
from ..correspondence.images import Correspondence
from ..correspondence.stage import find_correspondence
from ..evaluation import scores, verdict
from ..evaluation.evidence import gather_evidence
from ..io.image_file import LoadedImage
from ..methods.base import Method
from ..methods.catalogue import describe, name_of
from ..preparation.image import PreparedImage
from ..preparation.pair import Pair
from ..result import FORMAT_VERSION
from ..transform.maps import Maps
from .inputs import Inputs

_AFFINE_POINTS = 5000


def as_given(images: Correspondence, pair: Pair, maps: Maps, method: Method, monitor: Monitor) -> Correspondence:
    """The correspondence of the user's own two images. After a non-linear `initial`, the method had a warped copy."""
    if images.pair.moving is pair.moving:
        return images
    with monitor.stage("score"):
        points = images.fixed.foreground.points(_AFFINE_POINTS)
        affine = fitted_affine(points, maps.forward(points))
        return find_correspondence(replace(pair, initial=affine), affine, method, method._need, Monitor())


def judge(inputs: Inputs, images: Correspondence, maps: Maps, method: Method, monitor: Monitor) -> Summary:
    pair = images.pair
    with monitor.stage("score"):
        measured = scores.measure(pair, images.fixed.foreground, maps)
        evidence = gather_evidence(images, maps.forward, monitor.runner_up)
    judgement = verdict.judge(evidence, by_intensity=method._landmarks != "needed")
    logger.info("verdict: %s", " ".join([f"{judgement['grade']}.", *judgement["reasons"]]))

    already_warned = any("folds" in warning for warning in monitor.warnings)
    if measured["jacobian"]["folded_percent"] > 0 and not already_warned:
        monitor.warnings.append("The warp folds, so its inverse is not exact there. Ask for a smoother one.")
    summary: Summary = {
        "format_version": FORMAT_VERSION,
        "brainwarp_version": __version__,
        "verdict": judgement,
        "method": name_of(method),
        "method_revision": method._revision,
        "settings": describe(method),
        "fixed": _described(inputs.fixed, pair.fixed),
        "moving": _described(inputs.moving, pair.moving),
        "scores": measured["scores"],
        "jacobian": measured["jacobian"],
        "inverse_error_mm": measured["inverse_error_mm"],
        "history": monitor.history,
        "seconds": {**monitor.seconds, "total": monitor.total_seconds()},
        "warnings": monitor.warnings,
        "notes": monitor.notes,
    }
    if "landmark_error_mm" in measured:
        summary["landmark_error_mm"] = measured["landmark_error_mm"]
    if "correspondence" in monitor.details:
        summary["correspondence"] = monitor.details["correspondence"]
    if "channels" in monitor.details:
        summary["channels"] = monitor.details["channels"]
    if "posterior" in monitor.details:
        summary["posterior"] = monitor.details["posterior"]
    return summary


def _described(image: LoadedImage, prepared: PreparedImage) -> InputDescription:
    grid = image.volume.grid
    return {
        "name": image.name,
        "size": list(grid.size),
        "index_to_lps": grid.index_to_lps.tolist(),
        "fsl_zooms": None if grid.fsl_zooms is None else grid.fsl_zooms.tolist(),
        "non_finite_voxels": prepared.non_finite,
    }
