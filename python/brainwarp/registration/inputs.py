"""The first two stages: whatever the user gave is read and checked, and the two images are prepared."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain
from typing import TypedDict

import numpy as np

from .._support.errors import InputError
from .._support.monitor import Monitor
from .._support.threads import in_parallel
from ..exchange.given_transforms import TransformLike, as_transform_with_spaces
from ..io.image_file import ImageFile, LoadedImage
from ..io.images import ImageLike, read_image
from ..io.transforms.steps import Spaces
from ..methods.base import Method
from ..methods.catalogue import name_of
from ..preparation.channels import with_channels
from ..preparation.image import PreparedImage
from ..preparation.pair import Pair
from ..preparation.prepare import prepare, prepare_blank
from ..transform.landmark_pairs import LandmarkPairs, pair_landmarks
from ..transform.points import PointsLike
from ..transform.transform import Transform
from .channels import Images, checked_weights, described_channels, open_channels


class Aids(TypedDict, total=False):
    """What a user may give beside the two images. `register` has the meanings."""

    channel_weights: Sequence[float] | None
    fixed_mask: ImageLike | None
    moving_mask: ImageLike | None
    fixed_exclude: ImageLike | None
    moving_exclude: ImageLike | None
    fixed_landmarks: PointsLike | None
    moving_landmarks: PointsLike | None
    initial: TransformLike | None


@dataclass(frozen=True, eq=False)
class Inputs:
    fixed: LoadedImage
    moving: LoadedImage
    initial: Transform | None
    landmarks: LandmarkPairs | None
    further_channels: Sequence[tuple[LoadedImage, LoadedImage]]
    """Each a fixed and a moving image."""
    channel_weights: tuple[float, ...]


def read_inputs(fixed: Images, moving: Images, method: Method, aids: Aids, monitor: Monitor) -> Inputs:
    files = open_channels(fixed, moving, method)
    weights = checked_weights(aids.get("channel_weights"), len(files))
    fixed_file, moving_file = files[0]
    for file in chain.from_iterable(files):
        _require_same_dimension(fixed_file, file)
        monitor.warnings += file.warnings
    if len(files) > 1:
        monitor.details["channels"] = described_channels(files, weights)
    (fixed_image, moving_image), *further_channels = (in_parallel(pair[0].load, pair[1].load) for pair in files)

    initial = None
    given_initial = aids.get("initial")
    if given_initial is not None:
        spaces = Spaces(fixed_file.grid, moving_file.grid)
        initial = as_transform_with_spaces(given_initial, "initial", spaces).forward

    landmarks = None
    if _has_landmarks(method, aids):
        landmarks = pair_landmarks(
            aids.get("fixed_landmarks"), aids.get("moving_landmarks"), fixed_file.grid, moving_file.grid
        )
    return Inputs(fixed_image, moving_image, initial, landmarks, further_channels, weights)


def _require_same_dimension(fixed: ImageFile, other: ImageFile) -> None:
    if fixed.grid.dimension != other.grid.dimension:
        raise InputError(
            f"{other.name}: is {other.grid.dimension}-D, but {fixed.name} is {fixed.grid.dimension}-D. "
            "Give two slices or two volumes."
        )


def _has_landmarks(method: Method, aids: Aids) -> bool:
    """Refuses landmarks that the method cannot use, and their lack where it needs them."""
    name = name_of(method)
    if aids.get("fixed_landmarks") is None and aids.get("moving_landmarks") is None:
        if method._landmarks == "needed":
            raise InputError(f"{name} has no landmarks. Give fixed_landmarks and moving_landmarks.")
        return False
    if method._landmarks == "unused":
        raise InputError(f"{name} does not use landmarks. Leave them out, or choose landmarks or consistent.")
    if method._landmarks == "needed" and aids.get("initial") is not None:
        raise InputError(f"{name} is fixed by its points alone, so it takes no initial. Leave that out.")
    return True


def prepare_pair(inputs: Inputs, method: Method, aids: Aids) -> Pair:
    fixed, moving = in_parallel(
        lambda: _prepared(inputs.fixed, "fixed", aids.get("fixed_mask"), aids.get("fixed_exclude"), method),
        lambda: _prepared(inputs.moving, "moving", aids.get("moving_mask"), aids.get("moving_exclude"), method),
    )
    pair = Pair(fixed, moving, landmarks=inputs.landmarks)
    return with_channels(pair, inputs.further_channels, inputs.channel_weights)


def _prepared(
    image: LoadedImage, side: str, mask: ImageLike | None, exclude: ImageLike | None, method: Method
) -> PreparedImage:
    if method._landmarks == "needed" and _is_constant(image):
        return prepare_blank(image)  # it only gives a grid
    mask_image = None if mask is None else read_image(mask, f"{side}_mask")
    exclude_image = None if exclude is None else read_image(exclude, f"{side}_exclude")
    return prepare(image, mask_image, exclude_image)


def _is_constant(image: LoadedImage) -> bool:
    values = np.nan_to_num(image.volume.values).astype(np.float32)
    return bool(np.ptp(values) == 0)
