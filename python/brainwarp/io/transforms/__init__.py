"""Transform files, told apart by their content. One that could be read in two ways is refused, never guessed."""

import os
import re
from pathlib import Path
from typing import Any, Literal, get_args

import nibabel
import numpy as np

from ..._support.errors import InputError
from ..._support.geometry import Volume
from ..image_file import reading
from ..images import require_file
from ..nibabel_images import NIFTI
from . import ants, fsl, itk, spm
from .steps import DESCRIPTION, Spaces, Step, read_vectors, split_affine

Format = Literal["itk", "ants", "flirt", "fnirt-relative", "fnirt-absolute", "spm"]
FORMATS: tuple[str, ...] = get_args(Format)

_FNIRT = ("fnirt-relative", "fnirt-absolute")


def require_format(name: object) -> None:
    if name not in FORMATS:
        raise InputError(f"There is no transform format {name!r}. Choose from {', '.join(FORMATS)}.")


def _format_of_field(image: Any, name: str, stated: str | None) -> str:
    """By its header, or else by the user's word, or else by the names that ANTs and SPM give their files."""
    intent, description = int(image.header["intent_code"]), image.header["descrip"].item().decode("latin-1")
    if intent in fsl.COEFFICIENT_INTENTS:
        raise InputError(f"{name}: holds FNIRT's coefficients. Make a field of them, with fnirtfileutils --withaff.")
    if len(image.shape) not in (4, 5):
        raise InputError(f"{name}: is an image, not a field. Give a transform.")
    if intent == ants.RAS_INTENT:
        return "ants"
    possible = _FNIRT if len(image.shape) == 4 else ("ants", "spm")
    if (own := description.removeprefix(DESCRIPTION)) != description and own in possible:
        return str(own)
    if (stated := "ants" if stated == "itk" else stated) in possible:
        return str(stated)
    by_name = {"ants": re.search(r"Warp\.nii(\.gz)?$", name), "spm": re.match("i?y_", Path(name).name)}
    named = [form for form in possible if by_name.get(form)]
    if image.shape[-1] == 2 or len(named) == 1:
        return named[0] if named else "ants"
    raise InputError(
        f"{name}: could be in the format {' or '.join(possible)}, and does not say which. State it, with "
        f"{' or '.join(f'--from {form}' for form in possible)} (in Python, `read_transform(..., format=...)`)."
    )


def _require_sense(field: Volume, form: str, name: str) -> None:
    """Read in the wrong format, positions pass for displacements or the reverse, and space collapses."""
    step = max(max(field.grid.size) // 24, 1)
    sparse = field.values[(slice(None, None, step),) * field.grid.dimension]
    if min(sparse.shape[:-1]) < 2:
        return
    edges = np.stack([np.gradient(sparse, step, axis=axis) for axis in reversed(range(field.grid.dimension))], axis=-1)
    edges = edges[np.isfinite(edges).all(axis=(-1, -2))]
    if len(edges) == 0:
        raise InputError(f"{name}: holds values that are not finite. Check how it was made.")
    typical = np.eye(len(edges[0])) + np.median(edges, axis=0) @ np.linalg.inv(field.grid.index_to_lps[:-1, :-1])
    if np.linalg.svd(typical, compute_uv=False).min() < 0.02:
        raise InputError(f"{name}: read as {form}, it flattens space. State its true format, with --from.")


def _read_field(path: Path, stated: str | None, spaces: Spaces) -> list[Step]:
    name, image = str(path), nibabel.load(path, mmap=False)
    form = _format_of_field(image, name, stated)
    stored = read_vectors(image, name)
    if form in _FNIRT:
        field = fsl.from_fnirt(stored, spaces, form == "fnirt-relative", name)
    else:
        field = spm.from_spm(stored, name) if form == "spm" else ants.from_ants(stored, image.header["intent_code"])
    _require_sense(field, form, name)
    # ITK takes a field for zero beyond its grid. The others include the affine map, which is the better answer there.
    return [field] if form == "ants" else [*split_affine(field)]


def read(source: str | os.PathLike[str], stated: str | None, spaces: Spaces) -> list[Step]:
    """`stated` settles a file that does not say what it is."""
    if stated is not None:
        require_format(stated)
    name, path = os.fsdecode(source), Path(source)
    with reading(name, "a transform"):
        if not path.is_file() and (files := ants.files_of(name)):
            return [step for file in files for step in read(file, "ants", spaces)]
        require_file(path, name)
        if path.name.lower().endswith(NIFTI):
            return _read_field(path, stated, spaces)
        if path.stat().st_size < 10_000 and (matrix := fsl.parse_matrix(path.read_bytes())) is not None:
            if stated != "flirt" and path.suffix.lower() != ".mat":
                raise InputError(
                    f"{name}: is a bare matrix, which greedy, NiftyReg and FSL each mean in another way. If it is "
                    "FLIRT's, say so with --from flirt."
                )
            return [fsl.from_flirt(matrix, spaces, name)]
        return itk.read(path, spaces.fixed)
