"""`convert`: any tool's transform, written for another."""

import os
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from .._support.errors import InputError
from .._support.geometry import Array, Volume
from ..io import itk_images
from ..io.images import ImageLike
from ..io.nibabel_images import NIFTI
from ..io.paths import PathName
from ..io.staging import check_writable, staged_file
from ..io.transforms import Format, ants, fsl, require_format, spm
from ..io.transforms import itk as itk_transforms
from ..io.transforms.steps import require_room, split_affine
from ..transform.resampling import displacements
from ..transform.spaces import TransformWithSpaces
from ..transform.transform import Transform, as_matrix, chained
from .given_transforms import TransformLike
from .reading import transform_between

_ITK_SUFFIXES = (".h5", *itk_transforms.LINEAR_SUFFIXES, *NIFTI, ".nrrd", ".mha")
_SUFFIXES = {"itk": _ITK_SUFFIXES, "ants": _ITK_SUFFIXES, "flirt": (".mat", ".txt")}
"""What a file of each format may end in. The other formats are NIfTI fields."""


def convert(
    transform: TransformLike,
    output: PathName,
    format: Format = "itk",
    *,
    fixed: ImageLike | None = None,
    moving: ImageLike | None = None,
    invert: bool = False,
) -> None:
    """Writes a transform, a chain of them or its inverse for ITK, ANTs, FSL or SPM.

    Args:
        transform: A map from fixed to moving points: anything that `read_transform` takes.
        output: The file to write. For "itk" and "ants" its suffix says whether it holds the whole chain (.h5), an
            affine map or a displacement field. For "ants", a name with no such suffix is the prefix of an affine file
            and two fields.
        format: "itk", "ants", "flirt", "fnirt-relative", "fnirt-absolute" or "spm".
        fixed: The fixed image of the registration. A field is sampled on its grid. A result knows its own.
        moving: The moving image of the registration, which FSL's formats need. A result knows its own.
        invert: Writes the reverse map, for which the two images change places.

    Raises:
        InputError: If the name does not suit the format, the file cannot be written or cannot hold a warp, or an image
            that the format needs is not given.

    Example:
        >>> bw.convert("out", "t1_to_mni_warp.nii.gz", "fnirt-relative")  # doctest: +SKIP
        >>> bw.convert("out", "mni_to_t1_", "ants", invert=True)  # doctest: +SKIP
    """
    name = os.fsdecode(output)
    check_output(name, format)
    with_spaces = transform_between(transform, fixed, moving)
    if invert:
        with_spaces = with_spaces.reversed()
    write_transform(with_spaces, name, format)


def check_output(output: str, form: str) -> None:
    """Refuses a name that does not suit the format, or a folder that cannot be written, before any work is done."""
    require_format(form)
    suffixes = _SUFFIXES.get(form, NIFTI)
    if not output.endswith(suffixes) and not _is_ants_prefix(output, form):
        raise InputError(f"{output}: is no name for the format {form}. End it in one of {', '.join(suffixes)}.")
    check_writable(Path(output).absolute().parent)


def write_transform(transform: TransformWithSpaces, output: str, form: str) -> None:
    """Writes the forward map, under a name that `check_output` has passed."""
    if _is_ants_prefix(output, form):
        _write_ants_files(transform, output)
        return
    path = Path(output)
    with staged_file(path) as partial:
        if form == "flirt":
            fsl.write_flirt(_matrix(transform, path), transform.spaces, partial)
        elif form.startswith("fnirt"):
            fsl.write_fnirt(_field(transform, path), transform.spaces, form, partial)
        elif form == "spm":
            spm.write(_field(transform, path), partial)
        elif path.suffix == ".h5":
            itk_transforms.write_hdf5(transform.forward._steps, partial)
        elif path.suffix in itk_transforms.LINEAR_SUFFIXES:
            itk_transforms.write_linear(_matrix(transform, path), partial)
        elif output.endswith(NIFTI):
            ants.write_field(_field(transform, path), partial)
        else:
            itk_images.write(_field(transform, path), partial)


def _is_ants_prefix(output: str, form: str) -> bool:
    return form == "ants" and not output.endswith(_ITK_SUFFIXES)


def _matrix(transform: TransformWithSpaces, output: PathName) -> Array:
    matrix = as_matrix(transform.forward)
    if matrix is None:
        raise InputError(f"{output}: can hold an affine map only, and this is a warp. Write an .h5 file or a field.")
    return matrix


def _field(transform: TransformWithSpaces, output: PathName) -> Volume:
    """The whole map as one displacement field on the fixed grid."""
    grid = transform.spaces.require("fixed", output, "a field needs a grid")
    require_room(grid, output)
    return displacements(transform.forward, grid)


def _warp_then_affine(transform: TransformWithSpaces, output: PathName) -> tuple[Volume | None, Array]:
    """The map in ANTs' form: at most one field, and then an affine map. Any other chain is sampled to get there."""
    match chained(transform.forward)._steps:
        case [np.ndarray() as affine]:
            return None, affine
        case [Volume() as warp]:
            return warp, np.eye(transform.forward.dimension + 1)
        case [Volume() as warp, np.ndarray() as affine]:
            return warp, affine
        case _:
            return split_affine(_field(transform, output))


def _write_ants_files(transform: TransformWithSpaces, prefix: str) -> None:
    """Writes all of them or none."""
    warp, affine = _warp_then_affine(transform, prefix)
    with ExitStack() as files:

        def staged(ending: str) -> Path:
            return files.enter_context(staged_file(Path(prefix + ending)))

        itk_transforms.write_linear(affine, staged(ants.AFFINE))
        if warp is not None:
            inverse_warp = displacements(Transform([warp]).inverted(), warp.grid)
            ants.write_field(warp, staged(ants.WARP))
            ants.write_field(inverse_warp, staged(ants.INVERSE_WARP))
        elif Path(prefix + ants.WARP).exists():
            raise InputError(f"{prefix + ants.WARP}: would be taken for part of this affine map. Use another prefix.")
