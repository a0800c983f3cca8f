"""Whether a linear fit should have the images without their bias fields.

Each field is estimated from one image alone. Their errors cost such a fit its precision, which is worth it only if the
images then agree better.
"""

from dataclasses import replace

from .._support.monitor import Monitor
from ..correspondence.images import Correspondence
from ..pose.alignment import similarity_of
from ..pose.refinement import Measure
from ..preparation.pair import Pair


def with_voxels(pair: Pair, source: Pair | Correspondence) -> Pair:
    """The pair with its own foregrounds and masks, and the intensities of the source."""
    return replace(
        pair, fixed=pair.fixed.changed(image=source.fixed.image), moving=pair.moving.changed(image=source.moving.image)
    )


def correction_helps(
    posed: Pair, images: Correspondence, measure: Measure, least_gain: float, monitor: Monitor
) -> bool:
    """Whether it raises the similarity by that factor, within the foregrounds of `posed` and under its initial map."""
    if images.fixed.image is images.pair.fixed.image and images.moving.image is images.pair.moving.image:
        return False
    corrected = similarity_of(with_voxels(posed, images), measure)
    as_given = similarity_of(with_voxels(posed, images.pair), measure)
    helps = corrected > least_gain * as_given
    if not helps and any("bias field" in note for note in monitor.notes):
        monitor.notes.append("The images agreed little better for that, so they were matched with their bias fields.")
    return helps
