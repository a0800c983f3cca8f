"""The NIfTI fields of ANTs and ITK, and the files that ANTs writes under one prefix."""

from pathlib import Path

import numpy as np

from ..._support.errors import InputError
from ..._support.geometry import Volume
from ..nibabel_images import FLIP, is_sheared
from .steps import VECTOR_INTENT, write_vectors

RAS_INTENT = 1006  # NIFTI_INTENT_DISPVECT, whose vectors ITK takes for RAS. With any other code they are LPS.

# What follows the prefix in the names of ANTs' files.
AFFINE = "0GenericAffine.mat"
WARP = "1Warp.nii.gz"
INVERSE_WARP = "1InverseWarp.nii.gz"


def from_ants(stored: Volume, intent: int) -> Volume:
    """The displacements in LPS mm, from a file's vectors and its header's intent code."""
    if intent != RAS_INTENT:
        return stored
    signs = np.diag(FLIP)[: stored.grid.dimension].astype(np.float32)
    return Volume(stored.values * signs, stored.grid)


def write_field(field: Volume, path: Path) -> None:
    if is_sheared(field.grid):
        raise InputError(f"{path.name}: ANTs cannot read a field on a sheared grid from NIfTI. Write an .h5 file.")
    write_vectors(field, path, "ants", VECTOR_INTENT, axes=5)


def files_of(prefix: str) -> list[Path]:
    """The forward transform's files that exist, in the order that they act on a fixed point."""
    paths = [Path(prefix + WARP), Path(prefix + AFFINE)]
    return [path for path in paths if path.is_file()]
