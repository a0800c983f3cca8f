"""FLIRT's matrices and FNIRT's fields.

FSL's coordinates are a voxel's index times the header's voxel sizes, with the first axis reversed where the header's
determinant is positive. So its transforms mean nothing without both images.

A FLIRT matrix takes moving coordinates to fixed ones, which is the opposite of our way. A FNIRT field holds, at each
fixed voxel, the moving coordinates ("absolute"), or those less the fixed ones ("relative").
"""

from pathlib import Path
from typing import Literal

import numpy as np

from ..._support.errors import InputError
from ..._support.geometry import Array, Grid, Volume
from .steps import Spaces, is_singular, recoded, require_3d, write_vectors

# FSL's own NIfTI intent codes.
FIELD_INTENT = 2006
COEFFICIENT_INTENTS = (2007, 2008, 2009)  # of cubic splines, cosines and quadratic splines

_LAST_ROW = [0, 0, 0, 1]
_LAST_ROW_TOLERANCE = 1e-6  # allows for rounding in the text


def _index_to_fsl(grid: Grid, name: str) -> Array:
    require_3d(grid.dimension, name, "FSL")
    zooms = grid.fsl_zooms
    if zooms is None:  # those that a NIfTI file of this grid would have
        zooms = grid.spacing * [-np.sign(np.linalg.det(grid.index_to_lps)), 1, 1]
    matrix = np.diag([*zooms, 1])
    if zooms[0] < 0:  # a reversed axis starts at its last voxel
        matrix[0, 3] = -zooms[0] * (grid.size[0] - 1)
    return matrix


def _lps_to_fsl(spaces: Spaces, side: Literal["fixed", "moving"], name: str) -> Array:
    grid = spaces.require(side, name, "FSL's coordinates depend on both images")
    return np.asarray(_index_to_fsl(grid, name) @ np.linalg.inv(grid.index_to_lps))


def _parse_number(word: str) -> float:
    """FLIRT may write them in hexadecimal."""
    return float.fromhex(word) if "x" in word.lower() else float(word)


def parse_matrix(content: bytes) -> Array | None:
    """The matrix in a file's content. None unless it is four rows of four numbers that end in 0 0 0 1."""
    try:
        lines = content.decode("utf-8-sig").splitlines()
        matrix = np.array([list(map(_parse_number, line.split())) for line in lines if line.strip()])
    except (ValueError, OverflowError):
        return None
    if matrix.shape != (4, 4) or not np.allclose(matrix[3], _LAST_ROW, atol=_LAST_ROW_TOLERANCE):
        return None
    return matrix


def from_flirt(moving_to_fixed: Array, spaces: Spaces, name: str) -> Array:
    """The matrix from fixed to moving LPS mm that FLIRT's matrix means."""
    if not np.isfinite(moving_to_fixed).all() or is_singular(moving_to_fixed):
        raise InputError(f"{name}: its matrix has no inverse. Check how it was made.")
    fixed_to_fsl = _lps_to_fsl(spaces, "fixed", name)
    moving_to_fsl = _lps_to_fsl(spaces, "moving", name)
    return np.asarray(np.linalg.solve(moving_to_fixed @ moving_to_fsl, fixed_to_fsl))


def write_flirt(affine: Array, spaces: Spaces, path: Path) -> None:
    """Writes a matrix from fixed to moving LPS mm as FLIRT would."""
    fixed_to_fsl = _lps_to_fsl(spaces, "fixed", path.name)
    moving_to_fsl = _lps_to_fsl(spaces, "moving", path.name)
    matrix = fixed_to_fsl @ np.linalg.inv(moving_to_fsl @ affine)
    np.savetxt(path, [*matrix[:3], _LAST_ROW], fmt="%.12f", delimiter="  ")


def _fnirt_coding(grid: Grid, spaces: Spaces, relative: bool, name: str) -> tuple[Array, Array]:
    """The matrices with which `recoded` makes FNIRT's vectors of displacements on this grid."""
    moving_to_fsl = _lps_to_fsl(spaces, "moving", name)
    index_to_fsl = _index_to_fsl(grid, name)
    of_index = moving_to_fsl @ grid.index_to_lps
    if relative:
        of_index -= index_to_fsl
    return moving_to_fsl, of_index


def from_fnirt(stored: Volume, spaces: Spaces, relative: bool, name: str) -> Volume:
    """The displacements in LPS mm. The field lies on the fixed grid, so only the moving one must be given."""
    of_vector, of_index = _fnirt_coding(stored.grid, spaces, relative, name)
    undo = np.linalg.inv(of_vector)[:3, :3]
    return recoded(stored, of_vector=undo, of_index=-undo @ of_index[:3])


def write_fnirt(field: Volume, spaces: Spaces, form: str, path: Path) -> None:
    """Writes displacements in LPS mm in the format "fnirt-relative" or "fnirt-absolute"."""
    of_vector, of_index = _fnirt_coding(field.grid, spaces, relative=form == "fnirt-relative", name=path.name)
    write_vectors(recoded(field, of_vector, of_index), path, form, FIELD_INTENT, axes=4)
