"""SPM's deformations: at each voxel of the fixed grid, the moving point in RAS mm."""

from pathlib import Path

from ..._support.geometry import Volume
from ..nibabel_images import FLIP
from .steps import recoded, require_3d, write_vectors


def from_spm(stored: Volume, name: object) -> Volume:
    require_3d(stored.grid.dimension, name, "SPM")
    return recoded(stored, FLIP, -stored.grid.index_to_lps)


def write(field: Volume, path: Path) -> None:
    require_3d(field.grid.dimension, path.name, "SPM")
    write_vectors(recoded(field, FLIP, FLIP @ field.grid.index_to_lps), path, "spm", 1007, axes=5)
