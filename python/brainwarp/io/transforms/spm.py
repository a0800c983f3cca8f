"""SPM's deformations: at each voxel of the fixed grid, the moving point in RAS mm."""

from pathlib import Path

from ..._support.geometry import Volume
from ..nibabel_images import FLIP
from .steps import VECTOR_INTENT, recoded, require_3d, write_vectors


def from_spm(stored: Volume, name: str) -> Volume:
    """The displacements in LPS mm: each moving point, less its voxel's own."""
    require_3d(stored.grid.dimension, name, "SPM")
    return recoded(stored, of_vector=FLIP, of_index=-stored.grid.index_to_lps)


def write(field: Volume, path: Path) -> None:
    require_3d(field.grid.dimension, path.name, "SPM")
    moving_points = recoded(field, of_vector=FLIP, of_index=FLIP @ field.grid.index_to_lps)
    write_vectors(moving_points, path, "spm", VECTOR_INTENT, axes=5)
