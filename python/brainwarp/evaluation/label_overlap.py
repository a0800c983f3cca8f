"""The agreement of two label maps on one grid."""

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from .._support.errors import InputError
from .._support.geometry import Array, Grid, Volume

_CODE = np.int16  # labels are renumbered from 1 in this type, which keeps the arrays small
_HAUSDORFF_QUANTILE = 0.95


def compare_labels(fixed: Volume, warped: Volume, moving: Volume) -> list[dict[str, float]]:
    """Dice and surface distances between the fixed labels and the moving ones, `warped` onto the same grid.

    There is a row for each label of both `fixed` and `moving`. One that the warp loses has a Dice of 0 and no
    distances.
    """
    labels = _shared_labels(fixed, moving)
    labelled = Volume((fixed.values != 0) | (warped.values != 0), fixed.grid)
    first, last = labelled.bounds()
    fixed = fixed.cropped(first, last)
    warped = warped.cropped(first, last)

    fixed_codes = _renumbered(fixed.values, labels)
    warped_codes = _renumbered(warped.values, labels)
    dice = _dice(fixed_codes, warped_codes, len(labels))
    fixed_surfaces = _surfaces(fixed_codes, fixed.grid, len(labels))
    warped_surfaces = _surfaces(warped_codes, fixed.grid, len(labels))

    rows = []
    for k, label in enumerate(labels):
        row: dict[str, float] = {"label": int(label), "dice": float(dice[k])}
        if len(warped_surfaces[k]) > 0:
            distances = _surface_distances(fixed_surfaces[k], warped_surfaces[k])
            row["surface_distance_mm"] = float(distances.mean())
            row["hausdorff95_mm"] = float(np.quantile(distances, _HAUSDORFF_QUANTILE))
        rows.append(row)
    return rows


def _shared_labels(fixed: Volume, moving: Volume) -> Array:
    """Sorted, and without the background's 0."""
    labels: Array = np.intersect1d(fixed.values[fixed.values != 0], moving.values[moving.values != 0])
    all_whole = (labels == np.rint(labels)).all()
    if not all_whole or not 0 < len(labels) <= np.iinfo(_CODE).max:
        raise InputError("The two label maps share no whole-number labels. Give maps with the same numbering.")
    return labels


def _renumbered(values: Array, labels: Array) -> Array:
    """The code of each voxel: 1 for the first of the labels, 2 for the next, and 0 for any value not among them."""
    return np.where(np.isin(values, labels), np.searchsorted(labels, values) + 1, 0).astype(_CODE)


def _voxel_counts(codes: Array, count: int) -> Array:
    """For each code from 1 to `count`."""
    return np.bincount(codes.ravel(), minlength=count + 1)[1:]


def _dice(fixed_codes: Array, warped_codes: Array, count: int) -> Array:
    in_fixed = _voxel_counts(fixed_codes, count)
    in_warped = _voxel_counts(warped_codes, count)
    in_both = _voxel_counts(fixed_codes[fixed_codes == warped_codes], count)
    return np.asarray(2 * in_both / (in_fixed + in_warped))


def _surfaces(codes: Array, grid: Grid, count: int) -> list[Array]:
    """For each code from 1, the centres of its voxels that have a face on another code or on the border."""
    face_neighbours = ndimage.generate_binary_structure(codes.ndim, connectivity=1)
    beside_lower = ndimage.minimum_filter(codes, footprint=face_neighbours, mode="constant") != codes
    beside_higher = ndimage.maximum_filter(codes, footprint=face_neighbours, mode="constant") != codes
    on_surface = (codes > 0) & (beside_lower | beside_higher)

    surface_codes = codes[on_surface]
    points_by_code = Volume(on_surface, grid).points()[np.argsort(surface_codes, kind="stable")]
    ends = np.cumsum(_voxel_counts(surface_codes, count))
    return np.split(points_by_code, ends[:-1])


def _surface_distances(fixed_surface: Array, warped_surface: Array) -> Array:
    """From each point of either surface to the nearest of the other, in mm."""
    to_fixed, _ = KDTree(fixed_surface).query(warped_surface)
    to_warped, _ = KDTree(warped_surface).query(fixed_surface)
    return np.concatenate([to_fixed, to_warped])
