"""Transform files, told apart by their content. One that could be read in two ways is refused, never guessed.

Whatever the format, a file is read into a list of `steps.Step`: matrices and displacement fields in LPS mm, which
take a fixed point to its moving one.

To add a format:

1. Write a module here that converts what the file stores to steps, and back. `steps.Spaces` has the two images'
   grids, for a format that depends on them. For a NIfTI field, `steps.read_vectors`, `steps.recoded` and
   `steps.write_vectors` do the work, and the module supplies two matrices; `spm` is the shortest example.
2. Add its name to `Format`.
3. Recognise it in `read`, or in `_format_of_field` and `_read_field` if it is a NIfTI field.
4. Give it its suffixes and its writer where `convert` chooses them, in `brainwarp.exchange`.
"""

import os
import re
from pathlib import Path
from typing import Literal, get_args

import nibabel
import numpy as np

from ..._support.errors import InputError
from ..._support.geometry import Array, Volume
from ..image_file import reading
from ..images import require_file
from ..nibabel_images import NIFTI
from ..paths import PathName
from . import ants, fsl, itk, spm
from .steps import DESCRIPTION, SAMPLES_PER_AXIS, Spaces, Step, read_vectors, split_affine

Format = Literal["itk", "ants", "flirt", "fnirt-relative", "fnirt-absolute", "spm"]
FORMATS: tuple[str, ...] = get_args(Format)

# The formats that a NIfTI field may be in, by its number of axes.
_FIELD_FORMATS: dict[int, tuple[Format, ...]] = {4: ("fnirt-relative", "fnirt-absolute"), 5: ("ants", "spm")}

_MOST_MATRIX_BYTES = 10_000  # ample for sixteen numbers; a larger file is not read as text
_LEAST_STRETCH = 0.02  # a field that typically shrinks some direction to less than this has been misread


def require_format(name: object) -> None:
    if name not in FORMATS:
        raise InputError(f"There is no transform format {name!r}. Choose from {', '.join(FORMATS)}.")


def read(source: PathName, stated: str | None, spaces: Spaces) -> list[Step]:
    """Reads a transform in any format.

    Args:
        source: A file, or the prefix of the files that ANTs wrote.
        stated: The user's word on the format, which settles a file that does not say what it is.
        spaces: The images' grids, which FSL's formats and ITK's B-splines need.

    Raises:
        InputError: If the file is damaged or ambiguous, or needs a grid that is not given.
    """
    if stated is not None:
        require_format(stated)
    name = os.fsdecode(source)
    path = Path(source)
    with reading(name, "a transform"):
        ants_files = [] if path.is_file() else ants.files_of(name)
        if ants_files:
            return [step for file in ants_files for step in read(file, "ants", spaces)]

        require_file(path, name)
        if path.name.lower().endswith(NIFTI):
            return _read_field(path, stated, spaces)

        matrix = _bare_matrix(path)
        if matrix is None:
            return itk.read(path, spaces.fixed)
        if stated != "flirt" and path.suffix.lower() != ".mat":
            raise InputError(
                f"{name}: is a bare matrix, which greedy, NiftyReg and FSL each mean in another way. If it is "
                "FLIRT's, say so with --from flirt."
            )
        return [fsl.from_flirt(matrix, spaces, name)]


def _bare_matrix(path: Path) -> Array | None:
    """The 4 × 4 matrix in a file that holds nothing else, or None."""
    if path.stat().st_size >= _MOST_MATRIX_BYTES:
        return None
    return fsl.parse_matrix(path.read_bytes())


def _read_field(path: Path, stated: str | None, spaces: Spaces) -> list[Step]:
    name = str(path)
    image = nibabel.load(path, mmap=False)
    file_format = _format_of_field(image, name, stated)
    stored = read_vectors(image, name)
    if file_format == "ants":
        field = ants.from_ants(stored, image.header["intent_code"])
    elif file_format == "spm":
        field = spm.from_spm(stored, name)
    else:
        field = fsl.from_fnirt(stored, spaces, relative=file_format == "fnirt-relative", name=name)
    _require_not_flat(field, file_format, name)

    # ITK takes a field for zero beyond its grid. The others include the affine map, which is the better answer there.
    if file_format == "ants":
        return [field]
    return [*split_affine(field)]


def _format_of_field(image: nibabel.Nifti1Image, name: str, stated: str | None) -> Format:
    """By its header, or else by the user's word, or else by the names that ANTs and SPM give their files."""
    intent = int(image.header["intent_code"])
    description = image.header["descrip"].item().decode("latin-1")
    if intent in fsl.COEFFICIENT_INTENTS:
        raise InputError(f"{name}: holds FNIRT's coefficients. Make a field of them, with fnirtfileutils --withaff.")
    if len(image.shape) not in _FIELD_FORMATS:
        raise InputError(f"{name}: is an image, not a field. Give a transform.")
    if intent == ants.RAS_INTENT:
        return "ants"

    possible = _FIELD_FORMATS[len(image.shape)]
    for candidate in possible:
        if description == DESCRIPTION + candidate:
            return candidate

    if stated == "itk":  # their NIfTI fields are the same
        stated = "ants"
    for candidate in possible:
        if stated == candidate:
            return candidate

    named = [candidate for candidate in possible if _is_named_as(candidate, name)]
    if len(named) == 1:
        return named[0]
    if image.shape[-1] == 2:  # only ANTs has 2-D fields
        return "ants"
    flags = [f"--from {candidate}" for candidate in possible]
    raise InputError(
        f"{name}: could be in the format {' or '.join(possible)}, and does not say which. State it, with "
        f"{' or '.join(flags)} (in Python, `read_transform(..., format=...)`)."
    )


def _is_named_as(file_format: Format, name: str) -> bool:
    if file_format == "ants":
        return bool(re.search(r"Warp\.nii(\.gz)?$", name))
    if file_format == "spm":
        return Path(name).name.startswith(("y_", "iy_"))
    return False


def _require_not_flat(field: Volume, file_format: Format, name: str) -> None:
    """Read in the wrong format, positions pass for displacements or the reverse, and space collapses."""
    dimension = field.grid.dimension
    stride = max(max(field.grid.size) // SAMPLES_PER_AXIS, 1)
    samples = field.values[(slice(None, None, stride),) * dimension]
    if min(samples.shape[:-1]) < 2:
        return

    # The displacement's derivatives by the voxel indices, x first: a matrix for each sample.
    derivatives = np.stack([np.gradient(samples, stride, axis=axis) for axis in reversed(range(dimension))], axis=-1)
    derivatives = derivatives[np.isfinite(derivatives).all(axis=(-1, -2))]
    if len(derivatives) == 0:
        raise InputError(f"{name}: holds values that are not finite. Check how it was made.")

    lps_to_index = np.linalg.inv(field.grid.index_to_lps[:-1, :-1])
    typical_jacobian = np.eye(dimension) + np.median(derivatives, axis=0) @ lps_to_index
    stretches = np.linalg.svd(typical_jacobian, compute_uv=False)
    if stretches.min() < _LEAST_STRETCH:
        raise InputError(f"{name}: read as {file_format}, it flattens space. State its true format, with --from.")
