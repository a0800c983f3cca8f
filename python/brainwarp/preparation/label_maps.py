"""A label map as a channel. Its numbers are only names, so each label gets a shade, which can be interpolated."""

import numpy as np

from .._support.geometry import Array, Volume

_MOST_LABELS = 4096
_LEAST_PATCHINESS = 0.4  # the share of a typical label's voxels whose next neighbour has that label too
_LEAST_JUMP = 0.08  # between neighbouring labels, as a share of their number; a scan's grey levels step by less

_DARKEST_SHADE = 0.25  # sets every label off from the background
_GOLDEN_SECTION = (np.sqrt(5) - 1) / 2  # its multiples lie far apart modulo 1, however many are taken


def labels_of(image: Volume) -> Array | None:
    """The labels but 0, in order. None if the image is not a label map: whole numbers, in patches, in no order."""
    values = image.values
    if values.dtype.kind == "f":
        values = np.nan_to_num(values, posinf=0, neginf=0)
        if (values != np.rint(values)).any():
            return None
    labels = np.unique(values[values != 0])
    if not 0 < len(labels) <= _MOST_LABELS or (len(labels) == 1 and values.all()):
        return None

    # Each labelled voxel and its next neighbour, along the axis on which they are nearest.
    rows = np.moveaxis(values, values.ndim - 1 - int(image.grid.spacing.argmin()), -1)
    both_labelled = (rows[..., :-1] != 0) & (rows[..., 1:] != 0)
    ranks = np.searchsorted(labels, rows[..., :-1][both_labelled])
    jumps = np.abs(np.searchsorted(labels, rows[..., 1:][both_labelled]) - ranks)

    # Each label counts once, or the saturated parts of a probability map would outvote its slopes.
    neighbours = np.bincount(ranks, minlength=len(labels))
    equal_neighbours = np.bincount(ranks[jumps == 0], minlength=len(labels))
    in_patches = np.median(equal_neighbours / np.maximum(neighbours, 1)) > _LEAST_PATCHINESS
    in_no_order = not jumps.any() or jumps[jumps > 0].mean() > _LEAST_JUMP * len(labels)
    return labels if in_patches and in_no_order else None


def shaded(label_map: Volume, labels: Array) -> Volume:
    """0 in the background, a shade of up to 1 for each of these labels, and NaN for any other, which has no partner."""
    fractions = np.arange(len(labels)) * _GOLDEN_SECTION % 1
    shades = (1 - (1 - _DARKEST_SHADE) * fractions).astype(np.float32)

    values = np.nan_to_num(label_map.values, posinf=0, neginf=0)
    labelled = values != 0
    ranks = np.minimum(np.searchsorted(labels, values[labelled]), len(labels) - 1)
    result = np.zeros(values.shape, np.float32)
    result[labelled] = np.where(labels[ranks] == values[labelled], shades[ranks], np.nan)
    return Volume(result, label_map.grid)
