"""The last stage: the scores and the verdict, in the summary with all that the other stages reported."""

from .. import __version__
from .._support.monitor import Monitor, logger
from .._support.summary import InputDescription, Summary
from ..evaluation import scores, verdict
from ..io.image_file import LoadedImage
from ..methods.base import Method
from ..methods.catalogue import describe, name_of
from ..preparation.image import PreparedImage
from ..preparation.pair import Pair
from ..result import FORMAT_VERSION
from ..transform.maps import Maps
from .inputs import Inputs


def judge(inputs: Inputs, pair: Pair, maps: Maps, method: Method, monitor: Monitor) -> Summary:
    with monitor.stage("score"):
        measured = scores.measure(pair.fixed, pair.moving, maps, pair.landmarks)
        evidence = verdict.gather_evidence(pair.fixed, pair.moving, maps.forward, monitor.runner_up)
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
