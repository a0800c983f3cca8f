"""What the formats of transforms share.

A transform is a list of steps in the order that they act on a fixed point. A step is a homogeneous matrix, or a
volume of displacements, both in LPS mm.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..._support.errors import InputError
from ..._support.geometry import Array, Grid, Volume, fitted_affine
from ..._support.memory import require_memory
from .. import nibabel_images
from ..image_file import described

Step = Array | Volume

DESCRIPTION = "BrainWarp "  # and the format's name, in the header of a field that would not otherwise tell


@dataclass(frozen=True, eq=False)
class Spaces:
    """The grids of a registration's two images, where they are known."""

    fixed: Grid | None = None
    moving: Grid | None = None

    def require(self, side: str, name: object, reason: str) -> Grid:
        grid: Grid | None = getattr(self, side)
        if grid is None:
            raise InputError(f"{name}: {reason}. Give the {side} image, with --{side} or `{side}=`.")
        return grid


def require_3d(dimension: int, name: object, form: str) -> None:
    if dimension != 3:
        raise InputError(f"{name}: {form} transforms are 3-D, and this is {dimension}-D. Use the itk or ants format.")


def require_room(grid: Grid, name: object) -> None:
    require_memory(
        48 * np.prod(grid.size, dtype=float), f"{name}: has {described(grid.size)} vectors", "Use a coarser field"
    )


def read_vectors(image: Any, name: str) -> Volume:
    """Of a NIfTI field, as they are stored."""
    grid, _ = nibabel_images.geometry(image, name)
    if image.shape[-1] != grid.dimension or np.prod(image.shape[3:-1]) != 1:
        raise InputError(f"{name}: has the shape {image.shape}, so it is not a field. Give one vector a voxel.")
    require_room(grid, name)
    parts = list(nibabel_images.stored_arrays(image, grid.dimension))
    return Volume(np.stack(parts, axis=-1, dtype=np.float32).reshape(*grid.shape, -1), grid)


def write_vectors(field: Volume, path: Path, form: str, intent: int, axes: int) -> None:
    """As a NIfTI file with that many axes, of which the last holds the components."""
    shape = (*(*field.grid.size, 1, 1)[: axes - 1], field.grid.dimension)
    header = nibabel_images.image_on(field.grid, np.broadcast_to(np.float32(0), shape)).header
    header["intent_code"], header["descrip"] = intent, DESCRIPTION + form
    if field.grid.fsl_zooms is not None and axes == 4:
        header["pixdim"][1:4] = np.abs(field.grid.fsl_zooms)
    nibabel_images.write_arrays(header, np.moveaxis(field.values, -1, 0), path)


def recoded(field: Volume, of_vector: Array, of_index: Array) -> Volume:
    """of_vector v + of_index (i, 1) at each voxel i. Every format's vectors are such a function of ours."""
    n, result = field.grid.dimension, np.empty_like(field.values)
    indices = np.moveaxis(np.indices(field.grid.shape[1:], float)[::-1], 0, -1)
    first = indices @ of_index[:n, : n - 1].T + of_index[:n, n]
    for k, vectors in enumerate(field.values):
        result[k] = vectors @ of_vector[:n, :n].T + first + k * of_index[:n, n - 1]
    return Volume(result, field.grid)


def split_affine(field: Volume) -> tuple[Volume, Array]:
    """The same map on the grid, as a small field and then the affine map that fits best. Where a vector is not
    finite, that map serves alone."""
    n, to_lps = field.grid.dimension, field.grid.index_to_lps
    steps = np.maximum(np.array(field.grid.shape) // 24, 1)
    sparse = field.values[tuple(slice(None, None, step) for step in steps)]
    known = np.isfinite(sparse).all(axis=-1)
    points = field.grid.points((np.argwhere(known) * steps)[:, ::-1])
    affine = fitted_affine(points, points + sparse[known])
    if np.linalg.cond(affine[:n, :n]) > 1e6:
        affine = np.eye(n + 1)
    undo = np.linalg.inv(affine)
    rest = recoded(field, undo, undo @ to_lps - to_lps)
    np.nan_to_num(rest.values, copy=False, posinf=0, neginf=0)
    return rest, affine
