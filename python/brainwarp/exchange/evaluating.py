"""`evaluate`: the measures of any tool's transform."""

from typing import Any

from .._support.errors import InputError
from ..evaluation.measures import Evaluation, measure_transform
from ..io.images import read_image
from ..io.transforms.steps import Spaces
from .given_transforms import as_transform_with_spaces


def evaluate(
    transform: Any,
    inverse: Any = None,
    *,
    fixed: Any = None,
    moving: Any = None,
    fixed_labels: Any = None,
    moving_labels: Any = None,
    fixed_landmarks: Any = None,
    moving_landmarks: Any = None,
    mask: Any = None,
) -> Evaluation:
    """Measures a map from fixed to moving points.

    Args:
        transform: A `Result` or its folder, or anything else that `read_transform` takes.
        inverse: The reverse map, for the consistency measures. A result brings its own.
        fixed, moving: The images, for the intensity difference.
        fixed_labels, moving_labels: Label maps, for Dice and surface distances.
        fixed_landmarks, moving_landmarks: Points or point files, for the landmark error.
        mask: Where to measure in the fixed space. By default where the fixed labels, or else the fixed image, are not
            zero; with neither, or a blank image, everywhere.
    """
    sources = {
        "fixed": fixed,
        "moving": moving,
        "fixed_labels": fixed_labels,
        "moving_labels": moving_labels,
        "mask": mask,
    }
    given = {role: read_image(source, role).volume for role, source in sources.items() if source is not None}
    if ("fixed_labels" in given) != ("moving_labels" in given):
        raise InputError("Only one side has labels. Give both fixed_labels and moving_labels.")
    grid = next((given[role].grid for role in ("fixed", "fixed_labels", "mask") if role in given), None)
    other = next((given[role].grid for role in ("moving", "moving_labels") if role in given), None)
    link = as_transform_with_spaces(transform, "The transform", Spaces(grid, other))
    forward, grid, other = link.forward, link.spaces.fixed, link.spaces.moving
    if grid is None:
        raise InputError("There is no grid to measure the transform on. Give the fixed image, labels or a mask.")
    if wrong := [role for role, volume in given.items() if volume.grid.dimension != forward.dimension]:
        raise InputError(f"{wrong[0]} is not {forward.dimension}-D like the transform. Give images that match it.")
    reverse = (
        link.inverse
        if inverse is None
        else as_transform_with_spaces(inverse, "The inverse", Spaces(other or grid, grid)).forward
    )
    return measure_transform(forward, reverse, grid, other, given, fixed_landmarks, moving_landmarks)
