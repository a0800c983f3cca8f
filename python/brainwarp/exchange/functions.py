"""Transforms from and for other tools: `read_transform`, `apply` and `convert`."""

import os
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from .._support.errors import InputError
from .._support.geometry import Array, Grid, Volume
from ..io import itk_images
from ..io.images import is_image, read_grid
from ..io.nibabel_images import NIFTI
from ..io.points.document import Side
from ..io.staging import check_writable, staged_file
from ..io.transforms import Format, ants, fsl, require_format, spm
from ..io.transforms import itk as itk_transforms
from ..io.transforms.steps import Spaces, require_room, split_affine
from ..transform.points import is_point_file
from ..transform.resampling import Interpolation, Sampling, displacements
from ..transform.spaces import TransformWithSpaces
from ..transform.transform import Transform, as_matrix, chained
from .given_transforms import as_transform_with_spaces

_SUFFIXES = {
    "itk": (".h5", *itk_transforms.LINEAR_SUFFIXES, *NIFTI, ".nrrd", ".mha"),
    "flirt": (".mat", ".txt"),
}


def link_between(transform: Any, fixed: Any, moving: Any, form: str | None = None) -> TransformWithSpaces:
    spaces = Spaces(read_grid(fixed, "the fixed image"), read_grid(moving, "the moving image"))
    return as_transform_with_spaces(transform, "The transform", spaces, form)


def link_for(
    transform: Any, carried: Any, to: Side, fixed: Any, moving: Any, form: str | None = None
) -> TransformWithSpaces:
    """The image that is carried stands in for the one of its own space."""
    if to not in ("fixed", "moving"):
        raise InputError(f"to is {to!r}. Choose from fixed and moving.")
    if is_image(carried) and not is_point_file(carried):
        fixed = carried if fixed is None and to == "moving" else fixed
        moving = carried if moving is None and to == "fixed" else moving
    return link_between(transform, fixed, moving, form)


def read_transform(source: Any, *, format: Format | None = None, fixed: Any = None, moving: Any = None) -> Transform:
    """The map from fixed to moving points that another tool's file means.

    Args:
        source: A file of ITK, ANTs, FSL or SPM, the prefix of ANTs' files, a result or its folder, or a SimpleITK or
            itk transform or field. A list is a chain, in the order that an image passes through it.
        format: Settles a file that does not say what it is.
        fixed, moving: The images that were registered. FLIRT needs both, FNIRT the moving one, and a B-spline the
            fixed one.
    """
    return link_between(source, fixed, moving, format).forward


def apply(
    transform: Any,
    image_or_points: Any,
    *,
    to: Side = "fixed",
    fixed: Any = None,
    moving: Any = None,
    labels: bool = False,
    interpolation: Interpolation | None = None,
    modulate: bool = False,
) -> Any:
    """As `Result.to_fixed` or `Result.to_moving`, through anything that `read_transform` takes.

    Args:
        fixed, moving: Images of the two spaces. The one that is carried `to` gives the grid, and is not needed if the
            transform has one of its own.
    """
    sampling = Sampling.of(interpolation, labels, modulate)
    return link_for(transform, image_or_points, to, fixed, moving).carry(image_or_points, to, sampling)


def convert(
    transform: Any,
    output: str | os.PathLike[str],
    format: Format = "itk",
    *,
    fixed: Any = None,
    moving: Any = None,
    invert: bool = False,
) -> None:
    """Writes anything that `read_transform` takes for another tool.

    Args:
        output: A file. For "ants", a name with no suffix is the prefix of an affine file and two fields.
        fixed, moving: The images that were registered. A result knows its own.
        invert: Writes the reverse map, for which the two images change places.
    """
    check_output(os.fsdecode(output), format)
    link = link_between(transform, fixed, moving)
    write_link(link.reversed() if invert else link, os.fsdecode(output), format)


def _is_prefix(output: str, form: str) -> bool:
    return form == "ants" and not output.endswith(_SUFFIXES["itk"])


def check_output(output: str, form: str) -> None:
    require_format(form)
    suffixes = _SUFFIXES.get("itk" if form == "ants" else form, NIFTI)
    if not output.endswith(suffixes) and not _is_prefix(output, form):
        raise InputError(f"{output}: is no name for the format {form}. End it in one of {', '.join(suffixes)}.")
    check_writable(Path(output).absolute().parent)


def _matrix(link: TransformWithSpaces, path: Path) -> Array:
    if (matrix := as_matrix(link.forward)) is None:
        raise InputError(f"{path}: can hold an affine map only, and this is a warp. Write an .h5 file or a field.")
    return matrix


def _field(link: TransformWithSpaces, path: object) -> Volume:
    grid: Grid = link.spaces.require("fixed", path, "a field needs a grid")
    require_room(grid, path)
    return displacements(link.forward, grid)


def _write_ants_files(link: TransformWithSpaces, prefix: str) -> None:
    steps = [*chained(link.forward)._steps]
    affine = np.eye(link.forward.dimension + 1) if isinstance(steps[-1], Volume) else np.asarray(steps.pop())
    warp = steps[0] if steps else None
    if len(steps) > 1:
        warp, affine = split_affine(_field(link, prefix))
    with ExitStack() as files:
        itk_transforms.write_linear(affine, files.enter_context(staged_file(Path(prefix + ants.AFFINE))))
        if isinstance(warp, Volume):
            inverse = displacements(Transform([warp]).inverted(), warp.grid)
            for name, field in ((ants.WARP, warp), (ants.INVERSE_WARP, inverse)):
                ants.write_field(field, files.enter_context(staged_file(Path(prefix + name))))
        elif Path(prefix + ants.WARP).exists():
            raise InputError(f"{prefix + ants.WARP}: would be taken for part of this affine map. Use another prefix.")


def write_link(link: TransformWithSpaces, output: str, form: str) -> None:
    if _is_prefix(output, form):
        _write_ants_files(link, output)
        return
    path = Path(output)
    with staged_file(path) as partial:
        if form == "flirt":
            fsl.write_flirt(_matrix(link, path), link.spaces, partial)
        elif form.startswith("fnirt"):
            fsl.write_fnirt(_field(link, path), link.spaces, form, partial)
        elif form == "spm":
            spm.write(_field(link, path), partial)
        elif path.suffix == ".h5":
            itk_transforms.write_hdf5(link.forward._steps, partial)
        elif path.suffix in itk_transforms.LINEAR_SUFFIXES:
            itk_transforms.write_linear(_matrix(link, path), partial)
        else:
            (ants.write_field if output.endswith(NIFTI) else itk_images.write)(_field(link, path), partial)
