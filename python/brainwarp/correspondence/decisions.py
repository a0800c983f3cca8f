"""What the stage decided, for the summary: as values, and as sentences where a user should know of it."""

from .._support.monitor import Monitor
from .._support.summary import Decisions, ImageDecisions
from ..preparation.image import PreparedImage
from ..preparation.pair import Pair

_STRONG_BIAS_RATIO = 2  # ordinary scans have up to about this


def undecided() -> ImageDecisions:
    return ImageDecisions(brain_ml=None, bias_ratio=None, blur_mm=0.0, lesions=[])


def announce(decisions: Decisions, pair: Pair, monitor: Monitor) -> None:
    monitor.details["correspondence"] = decisions
    _announce_image(decisions["fixed"], pair.fixed, "fixed", monitor)
    _announce_image(decisions["moving"], pair.moving, "moving", monitor)
    if "different" in decisions["contrast"][:1]:
        monitor.notes.append("The images were taken to differ in contrast.")


def _announce_image(decisions: ImageDecisions, image: PreparedImage, side: str, monitor: Monitor) -> None:
    if image.note is not None:
        monitor.notes.append(image.note)
    if decisions["brain_ml"] is not None:
        monitor.notes.append(f"The {side} image shows more than the brain, which was found and matched.")
    bias_ratio = decisions["bias_ratio"]
    if bias_ratio is not None and bias_ratio > _STRONG_BIAS_RATIO:
        monitor.notes.append(f"A bias field that varies {bias_ratio:.1f}-fold was taken out of the {side} image.")
    if decisions["blur_mm"] > 0:
        monitor.notes.append(f"The {side} image was blurred by a σ of {decisions['blur_mm']:.2g} mm.")
    for lesion in decisions["lesions"]:
        place = ", ".join(f"{coordinate:.0f}" for coordinate in lesion["centre_lps"])
        monitor.warnings.append(
            f"{image.name}: {lesion['volume_ml']:.2g} ml about LPS ({place}) has no partner in the other image, as a "
            f"lesion has none. It was left out and kept in shape. Check it, or give its outline as {side}_exclude."
        )
