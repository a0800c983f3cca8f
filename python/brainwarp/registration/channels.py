"""The lists of images and the weights that a user gives for several channels."""

from collections.abc import Sequence

import numpy as np

from .._support.checks import require_numbers
from .._support.errors import InputError
from .._support.summary import ChannelDescription
from ..io.image_file import ImageFile
from ..io.images import ImageLike, open_image
from ..methods.base import Method
from ..methods.catalogue import name_of
from ..methods.diffeo import Diffeo
from ..methods.normalisation.settings import Normalisation

Images = ImageLike | Sequence[ImageLike]
"""One image, or the channels of one side with the main image first."""


def open_channels(fixed: Images, moving: Images, method: Method) -> list[tuple[ImageFile, ImageFile]]:
    """The headers of each channel's fixed and moving image, the main pair first."""
    fixed_files, moving_files = _opened(fixed, "fixed"), _opened(moving, "moving")
    if len(fixed_files) != len(moving_files):
        raise InputError(
            f"The channels number {len(fixed_files)} in fixed, and {len(moving_files)} in moving. "
            "Give each image its partner, in the same order."
        )
    if len(fixed_files) > 1 and not isinstance(method, Diffeo):
        remedy = "Give the further ones as its setting pairs" if isinstance(method, Normalisation) else "Give one pair"
        raise InputError(f"{name_of(method)} takes no list of channels. {remedy}, or choose diffeo.")
    return list(zip(fixed_files, moving_files, strict=True))


def _opened(images: Images, side: str) -> list[ImageFile]:
    sources = images if isinstance(images, list | tuple) else [images]
    if not sources:
        raise InputError(f"{side} is an empty list. Give an image, or a list of its channels.")
    roles = [f"the {side} image", *(f"{side} channel {number}" for number in range(2, len(sources) + 1))]
    return [open_image(source, role) for source, role in zip(sources, roles, strict=True)]


def checked_weights(given: Sequence[float] | None, count: int) -> tuple[float, ...]:
    """A weight for each channel. They sum to 1, so that more channels do not make the warp freer."""
    if given is None:
        return (1 / count,) * count
    weights = np.array(require_numbers("channel_weights", given, fewest=count, most=count, low=0), float)
    if not weights.any():
        raise InputError("channel_weights are all 0. Give at least one channel a weight.")
    weights /= weights.max()  # so that their sum is finite
    return tuple((weights / weights.sum()).tolist())


def described_channels(
    files: Sequence[tuple[ImageFile, ImageFile]], weights: Sequence[float]
) -> list[ChannelDescription]:
    return [
        ChannelDescription(fixed=fixed.name, moving=moving.name, weight=weight)
        for (fixed, moving), weight in zip(files, weights, strict=True)
    ]
