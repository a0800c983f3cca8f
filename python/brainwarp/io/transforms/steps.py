"""What the formats of transforms share.

A transform is a list of steps in the order that they act on a fixed point. A step is a homogeneous matrix, or a
volume of displacements, both in LPS mm.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import nibabel
import numpy as np

from ..._support.errors import InputError
from ..._support.geometry import Array, Grid, Volume, fitted_affine
from ..._support.memory import require_memory
from .. import nibabel_images
from ..image_file import described

Step = Array | Volume

DESCRIPTION = "BrainWarp "  # and the format's name, in the header of a field that would not otherwise tell
VECTOR_INTENT = 1007  # NIFTI_INTENT_VECTOR
SAMPLES_PER_AXIS = 24  # enough to judge a field's overall shape, at a small cost whatever its size

_WORKING_BYTES = 48  # a vector: four copies of its three floats, while it is converted
_WORST_CONDITION = 1e6  # beyond it, a matrix's inverse would leave little of single-precision vectors


@dataclass(frozen=True, eq=False)
class Spaces:
    """The grids of a registration's two images, where they are known."""

    fixed: Grid | None = None
    moving: Grid | None = None

    def require(self, side: str, name: object, reason: str) -> Grid:
        """The "fixed" or "moving" grid. If it is unknown, the error says that `name` needs it for that reason."""
        grid: Grid | None = getattr(self, side)
        if grid is None:
            raise InputError(f"{name}: {reason}. Give the {side} image, with --{side} or `{side}=`.")
        return grid


def require_3d(dimension: int, name: str, tool: str) -> None:
    if dimension != 3:
        raise InputError(f"{name}: {tool} transforms are 3-D, and this is {dimension}-D. Use the itk or ants format.")


def require_room(grid: Grid, name: object) -> None:
    """Refuses a field on this grid if it would not fit in memory."""
    needed_bytes = _WORKING_BYTES * np.prod(grid.size, dtype=float)
    require_memory(needed_bytes, f"{name}: has {described(grid.size)} vectors", "Use a coarser field")


def is_singular(affine: Array) -> bool:
    """Whether a homogeneous matrix has no usable inverse."""
    return bool(np.linalg.cond(affine[:-1, :-1]) > _WORST_CONDITION)


def read_vectors(image: nibabel.Nifti1Image, name: str) -> Volume:
    """The vectors of a NIfTI field as they are stored, whatever they mean."""
    grid, _ = nibabel_images.geometry(image, name)
    if image.shape[-1] != grid.dimension or np.prod(image.shape[3:-1]) != 1:
        raise InputError(f"{name}: has the shape {image.shape}, so it is not a field. Give one vector a voxel.")
    require_room(grid, name)
    components = list(nibabel_images.stored_arrays(image, grid.dimension))
    vectors = np.stack(components, axis=-1, dtype=np.float32)
    return Volume(vectors.reshape(*grid.shape, -1), grid)


def write_vectors(field: Volume, path: Path, format_name: str, intent: int, axes: Literal[4, 5]) -> None:
    """Writes vectors to a NIfTI file as they are.

    Args:
        field: The vectors, already as the format means them.
        path: The file.
        format_name: Goes into the header's description, by which the file is recognised later.
        intent: The header's intent code.
        axes: 5 for NIfTI's own layout, X × Y × Z × 1 × components; 4 for FSL's, which has no axis of time.
    """
    grid = field.grid
    time_axis = (1,) if axes == 5 else ()
    shape = (*nibabel_images.size_in_3d(grid), *time_axis, grid.dimension)
    header = nibabel_images.header_on(grid, shape, np.float32)
    header["intent_code"] = intent
    header["descrip"] = DESCRIPTION + format_name
    if grid.fsl_zooms is not None and axes == 4:
        header["pixdim"][1:4] = np.abs(grid.fsl_zooms)
    components = np.moveaxis(field.values, -1, 0)
    nibabel_images.write_arrays(header, components, path)


def recoded(field: Volume, of_vector: Array, of_index: Array) -> Volume:
    """Replaces the vector v at each voxel index i by `of_vector` v + `of_index` (i, 1).

    Every format's vectors are such a function of displacements in LPS mm, and the reverse.
    """
    dimension = field.grid.dimension
    vector_matrix = of_vector[:dimension, :dimension]
    index_matrix = of_index[:dimension, :dimension]
    offset = of_index[:dimension, dimension]

    # Slice by slice, so that there is never a whole field of doubles.
    indices_in_slice = np.moveaxis(np.indices(field.grid.shape[1:], float)[::-1], 0, -1)
    in_first_slice = indices_in_slice @ index_matrix[:, :-1].T + offset
    per_slice = index_matrix[:, -1]
    result = np.empty_like(field.values)
    for index, vectors in enumerate(field.values):
        result[index] = vectors @ vector_matrix.T + in_first_slice + index * per_slice
    return Volume(result, field.grid)


def split_affine(field: Volume) -> tuple[Volume, Array]:
    """The same map on the grid, as a small field and then the affine map that fits best.

    Where a vector is not finite, the affine map serves alone.
    """
    affine = _best_affine(field)
    undo = np.linalg.inv(affine)
    index_to_lps = field.grid.index_to_lps
    remainder = recoded(field, of_vector=undo, of_index=undo @ index_to_lps - index_to_lps)
    np.nan_to_num(remainder.values, copy=False, posinf=0, neginf=0)
    return remainder, affine


def _best_affine(field: Volume) -> Array:
    """By least squares over a sample of the finite vectors. The identity, if that fit has no inverse."""
    strides = np.maximum(np.array(field.grid.shape) // SAMPLES_PER_AXIS, 1)
    samples = field.values[tuple(slice(None, None, stride) for stride in strides)]
    is_finite = np.isfinite(samples).all(axis=-1)
    indices = (np.argwhere(is_finite) * strides)[:, ::-1]
    points = field.grid.points(indices)
    affine = fitted_affine(points, points + samples[is_finite])
    return np.eye(len(affine)) if is_singular(affine) else affine
