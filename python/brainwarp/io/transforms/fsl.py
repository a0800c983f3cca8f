"""FLIRT's matrices and FNIRT's fields.

FSL's coordinates are a voxel's index times the header's voxel sizes, with the first axis reversed where the header's
determinant is positive. So its transforms mean nothing without both images.
"""

from pathlib import Path

import numpy as np

from ..._support.errors import InputError
from ..._support.geometry import Array, Grid, Volume
from .steps import Spaces, recoded, require_3d, write_vectors

FIELD_INTENT = 2006
COEFFICIENT_INTENTS = (2007, 2008, 2009)

_REASON = "FSL's coordinates depend on both images"


def _index_to_fsl(grid: Grid, name: object) -> Array:
    require_3d(grid.dimension, name, "FSL")
    zooms = grid.fsl_zooms
    if zooms is None:
        zooms = grid.spacing * [-np.sign(np.linalg.det(grid.index_to_lps)), 1, 1]
    matrix = np.diag([*zooms, 1])
    matrix[0, 3] = max(-zooms[0], 0) * (grid.size[0] - 1)
    return matrix


def _lps_to_fsl(spaces: Spaces, side: str, name: object) -> Array:
    grid = spaces.require(side, name, _REASON)
    return np.asarray(_index_to_fsl(grid, name) @ np.linalg.inv(grid.index_to_lps))


def parse_matrix(content: bytes) -> Array | None:
    """None unless it is four rows of four numbers that end in 0 0 0 1. FLIRT may write them in hexadecimal."""
    try:
        rows = [line.split() for line in content.decode("utf-8-sig").splitlines() if line.strip()]
        matrix = np.array([[float.fromhex(x) if "x" in x.lower() else float(x) for x in row] for row in rows])
    except (ValueError, OverflowError):
        return None
    return matrix if matrix.shape == (4, 4) and np.allclose(matrix[3], [0, 0, 0, 1], atol=1e-6) else None


def from_flirt(moving_to_fixed: Array, spaces: Spaces, name: object) -> Array:
    if not np.isfinite(moving_to_fixed).all() or np.linalg.cond(moving_to_fixed[:3, :3]) > 1e6:
        raise InputError(f"{name}: its matrix has no inverse. Check how it was made.")
    fixed, moving = (_lps_to_fsl(spaces, side, name) for side in ("fixed", "moving"))
    return np.asarray(np.linalg.solve(moving_to_fixed @ moving, fixed))


def write_flirt(affine: Array, spaces: Spaces, path: Path) -> None:
    fixed, moving = (_lps_to_fsl(spaces, side, path.name) for side in ("fixed", "moving"))
    matrix = fixed @ np.linalg.inv(moving @ affine)
    np.savetxt(path, [*matrix[:3], [0, 0, 0, 1]], "%.12f", "  ")


def _coding(grid: Grid, spaces: Spaces, relative: bool, name: object) -> tuple[Array, Array]:
    """The stored vector is the first matrix times the displacement, plus the second times the index."""
    moving = _lps_to_fsl(spaces, "moving", name)
    return moving, moving @ grid.index_to_lps - relative * _index_to_fsl(grid, name)


def from_fnirt(stored: Volume, spaces: Spaces, relative: bool, name: object) -> Volume:
    """The field lies on the fixed grid, so only the moving one must be given."""
    of_vector, of_index = _coding(stored.grid, spaces, relative, name)
    undo = np.linalg.inv(of_vector)[:3, :3]
    return recoded(stored, undo, -undo @ of_index[:3])


def write_fnirt(field: Volume, spaces: Spaces, form: str, path: Path) -> None:
    stored = recoded(field, *_coding(field.grid, spaces, form == "fnirt-relative", path.name))
    write_vectors(stored, path, form, FIELD_INTENT, axes=4)
