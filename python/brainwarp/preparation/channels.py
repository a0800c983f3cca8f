"""Further channels: more images of each head, which are normalized and laid on the grid of its main image."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._support.errors import InputError
from .._support.geometry import Array, Grid, Volume
from .._support.threads import in_parallel
from ..io.image_file import LoadedImage
from ..transform.resampling import warp_volume
from ..transform.transform import Transform
from .image import PreparedImage
from .label_maps import labels_of, shaded
from .pair import Pair
from .prepare import prepare

_OVERLAP_SAMPLES = 5000
_LEAST_KNOWN_SHARE = 0.5  # of a resampled voxel; with less, it is a gap itself


def with_channels(pair: Pair, further: Sequence[tuple[LoadedImage, LoadedImage]], weights: tuple[float, ...]) -> Pair:
    """The pair with further channels, each a fixed and a moving image. The weights begin with the main pair's.

    Raises:
        InputError: If an image has no contrast, or lies outside the main image of its side.
    """
    if not further:
        return pair
    fixed_channels, moving_channels = zip(*(_prepared(pair, *images) for images in further), strict=True)
    return replace(
        pair,
        fixed=pair.fixed.changed(further_channels=fixed_channels),
        moving=pair.moving.changed(further_channels=moving_channels),
        channel_weights=weights,
    )


def _prepared(pair: Pair, fixed: LoadedImage, moving: LoadedImage) -> tuple[Volume, Volume]:
    fixed_labels, moving_labels = in_parallel(lambda: labels_of(fixed.volume), lambda: labels_of(moving.volume))
    if fixed_labels is not None and moving_labels is not None:
        shared = np.intersect1d(fixed_labels, moving_labels)
        if len(shared) > 0:  # else they are numbered in two ways, as masks of 1 and of 255 are
            fixed_labels = moving_labels = shared
    return in_parallel(
        lambda: _beside(pair.fixed, fixed, fixed_labels), lambda: _beside(pair.moving, moving, moving_labels)
    )


def _beside(main: PreparedImage, loaded: LoadedImage, labels: Array | None) -> Volume:
    channel = _normalized(loaded) if labels is None else shaded(loaded.volume.canonical(), labels)
    content = Volume(np.nan_to_num(channel.values) != 0, channel.grid)
    if not main.foreground.at(content.points(_OVERLAP_SAMPLES), order=0).any():
        raise InputError(
            f"{loaded.name}: lies outside {main.name}. Give a channel that is aligned with the first image of its side."
        )

    grid = main.image.grid
    identity = Transform([np.eye(grid.dimension + 1)])
    no_finer = channel.grid.coarsened(float(grid.spacing.min()))  # or interpolation would alias
    if no_finer.size != channel.grid.size:
        channel = resampled_with_gaps(channel, no_finer)
    values = warp_volume(channel, identity, grid).values

    # Preparing crops the background away, but that is still in view.
    view = Volume(np.ones(loaded.volume.grid.shape, np.uint8), loaded.volume.grid)
    values[warp_volume(view, identity, grid, labels=True).values == 0] = np.nan
    return Volume(values, grid)


def _normalized(loaded: LoadedImage) -> Volume:
    """As a main image is, and NaN where its data are missing."""
    prepared = prepare(loaded)
    if prepared.usable is None:
        return prepared.image
    return Volume(np.where(prepared.usable.values, prepared.image.values, np.float32(np.nan)), prepared.image.grid)


def resampled_with_gaps(channel: Volume, grid: Grid) -> Volume:
    """As `Volume.resampled`, but NaN does not spread: it stays only where it makes up most of a voxel."""
    known = np.isfinite(channel.values)
    if known.all():
        return channel.resampled(grid)
    weighted_sum = Volume(np.where(known, channel.values, 0), channel.grid).resampled(grid).values
    share = Volume(known, channel.grid).resampled(grid).values
    values = np.full(grid.shape, np.nan, np.float32)
    return Volume(np.divide(weighted_sum, share, out=values, where=share > _LEAST_KNOWN_SHARE), grid)
