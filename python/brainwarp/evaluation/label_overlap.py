"""The agreement of two label maps on one grid."""

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from .._support.errors import InputError
from .._support.geometry import Array, Volume


def _surfaces(codes: Array, volume: Volume, count: int) -> list[Array]:
    """For each code, the centres of its voxels that have a face on another code or on the border."""
    cross = ndimage.generate_binary_structure(codes.ndim, 1)
    edge = (codes > 0) & (
        (ndimage.minimum_filter(codes, footprint=cross, mode="constant") != codes)
        | (ndimage.maximum_filter(codes, footprint=cross, mode="constant") != codes)
    )
    order = np.argsort(codes[edge], kind="stable")
    ends = np.cumsum(np.bincount(codes[edge], minlength=count + 1))[:-1]
    return np.split(Volume(edge, volume.grid).points()[order], ends)[1:]


def compare_labels(truth: Volume, warped: Volume, moving: Volume) -> list[dict[str, float]]:
    """For each label of both `truth` and `moving`. One that the warp loses has a Dice of 0 and no distances."""
    labels = np.intersect1d(truth.values[truth.values != 0], moving.values[moving.values != 0])
    if not 0 < len(labels) < 2**15 or (labels != np.rint(labels)).any():
        raise InputError("The two label maps share no whole-number labels. Give maps with the same numbering.")
    box = Volume((truth.values != 0) | (warped.values != 0), truth.grid).bounds()
    truth, warped = truth.cropped(*box), warped.cropped(*box)
    ours, theirs = (
        np.where(np.isin(v.values, labels), np.searchsorted(labels, v.values) + 1, 0).astype(np.int16)
        for v in (truth, warped)
    )
    in_ours, in_theirs, in_both = (
        np.bincount(c.ravel(), minlength=len(labels) + 1)[1:] for c in (ours, theirs, ours[ours == theirs])
    )
    rows = []
    surfaces = (_surfaces(codes, truth, len(labels)) for codes in (ours, theirs))
    for label, dice, a, b in zip(labels, 2 * in_both / (in_ours + in_theirs), *surfaces, strict=True):
        row: dict[str, float] = {"label": int(label), "dice": float(dice)}
        if len(b) > 0:
            distances = np.concatenate([KDTree(a).query(b)[0], KDTree(b).query(a)[0]])
            row |= {
                "surface_distance_mm": float(distances.mean()),
                "hausdorff95_mm": float(np.quantile(distances, 0.95)),
            }
        rows.append(row)
    return rows
