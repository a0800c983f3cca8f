"""The NIfTI fields of ANTs and ITK, and the files that ANTs writes under one prefix."""

from pathlib import Path

import numpy as np

from ..._support.errors import InputError
from ..._support.geometry import Volume
from ..nibabel_images import FLIP
from .steps import write_vectors

LPS_INTENT, RAS_INTENT = 1007, 1006

AFFINE, WARP, INVERSE_WARP = "0GenericAffine.mat", "1Warp.nii.gz", "1InverseWarp.nii.gz"


def from_ants(stored: Volume, intent: int) -> Volume:
    if intent != RAS_INTENT:
        return stored
    return Volume(stored.values * np.diag(FLIP)[: stored.grid.dimension].astype(np.float32), stored.grid)


def write_field(field: Volume, path: Path) -> None:
    direction = field.grid.direction
    if not np.allclose(direction.T @ direction, np.eye(len(direction)), atol=1e-4):
        raise InputError(f"{path.name}: ANTs cannot read a field on a sheared grid from NIfTI. Write an .h5 file.")
    write_vectors(field, path, "ants", LPS_INTENT, axes=5)


def files_of(prefix: str) -> list[Path]:
    """Those that exist, in the order that they act on a fixed point."""
    return [path for name in (WARP, AFFINE) if (path := Path(prefix + name)).is_file()]
