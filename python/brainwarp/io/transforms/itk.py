"""Stock ITK transforms: their files, and SimpleITK's objects. A composite lists our steps in reverse."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import SimpleITK as sitk

from ..._support.errors import InputError
from ..._support.geometry import Array, Grid, Volume, homogeneous
from .. import itk_images
from ..signals import signals_deferred
from .steps import Step, require_room

if TYPE_CHECKING:
    import h5py

LINEAR_SUFFIXES = (".mat", ".tfm", ".txt")
HDF5_SUFFIXES = (".h5", ".hdf5")
FIELD_SUFFIXES = (".nrrd", ".nhdr", ".mha", ".mhd")

_READ_BACK_TOLERANCE = 1e-9  # allows for rounding in a text file


def to_sitk(steps: Sequence[Step]) -> sitk.Transform:
    """One SimpleITK transform, which is a composite if there are several steps."""
    parts = [_step_to_sitk(step) for step in reversed(steps)]
    return parts[0] if len(parts) == 1 else sitk.CompositeTransform(parts)


def _step_to_sitk(step: Step) -> sitk.Transform:
    if isinstance(step, Volume):
        field = itk_images.to_sitk(Volume(step.values.astype(float), step.grid))
        return sitk.DisplacementFieldTransform(field)
    return sitk.AffineTransform(step[:-1, :-1].ravel().tolist(), step[:-1, -1].tolist())


def from_sitk(transform: sitk.Transform, grid: Grid | None = None) -> list[Step]:
    """The steps of a SimpleITK transform.

    A part that is neither linear nor a field (a B-spline, say) needs a grid, on which the whole is then sampled.
    """
    transform = transform.Downcast()
    if transform.IsLinear():
        return [_matrix_of(transform, transform.GetDimension())]
    if isinstance(transform, sitk.DisplacementFieldTransform):
        return [from_field(transform.GetDisplacementField(), "The field")]
    if isinstance(transform, sitk.CompositeTransform):
        transform.FlattenTransform()
        in_order_of_action = reversed(range(transform.GetNumberOfTransforms()))
        parts = [transform.GetNthTransform(index).Downcast() for index in in_order_of_action]
        if all(part.IsLinear() or isinstance(part, sitk.DisplacementFieldTransform) for part in parts):
            return [step for part in parts for step in from_sitk(part)]
    if grid is None:
        raise InputError(f"A {transform.GetName()} must be sampled on a grid. Give the fixed image.")
    return [_sampled(transform, grid)]


def _matrix_of(transform: sitk.Transform, dimension: int) -> Array:
    """The homogeneous matrix of any linear transform, from where it takes the unit points and the origin."""
    probes = np.eye(dimension + 1, dimension).tolist()
    mapped = np.array([tuple(transform.TransformPoint(point)) for point in probes])
    offset = mapped[-1]
    return homogeneous((mapped[:-1] - offset).T, offset)


def _sampled(transform: sitk.Transform, grid: Grid) -> Volume:
    field = sitk.TransformToDisplacementField(
        transform,
        sitk.sitkVectorFloat32,
        grid.size,
        grid.origin.tolist(),
        grid.spacing.tolist(),
        grid.direction.ravel().tolist(),
    )
    return Volume(sitk.GetArrayFromImage(field), grid)


def from_field(field: sitk.Image, name: str) -> Volume:
    """The step of a SimpleITK image of displacements in LPS mm."""
    if field.GetNumberOfComponentsPerPixel() != field.GetDimension():
        raise InputError(f"{name}: is not a displacement field. Give one vector a voxel, as ITK writes it.")
    return Volume(sitk.GetArrayViewFromImage(field).astype(np.float32), itk_images.grid_of(field))


def read(path: Path, grid: Grid | None) -> list[Step]:
    """Reads a transform file of ITK's, or a field in one of its image formats. `grid` is as for `from_sitk`."""
    suffix = path.suffix.lower()
    if suffix in FIELD_SUFFIXES:
        reader = itk_images.reader_of(path)
        require_room(itk_images.grid_of(reader), path)
        return [from_field(reader.Execute(), str(path))]
    if suffix in HDF5_SUFFIXES:
        steps = _read_hdf5(path)
        if steps:
            return steps

    transform = sitk.ReadTransform(os.fspath(path))
    # ITK takes what a truncated file lacks for the identity or for zeros.
    if suffix == ".mat":
        _require_whole_mat(path)
    elif suffix in LINEAR_SUFFIXES:
        _require_whole_text(path.read_text("latin-1"), transform)
    return from_sitk(transform, grid)


def _require_whole_mat(path: Path) -> None:
    from scipy.io import loadmat

    if "fixed" not in loadmat(path):
        raise EOFError("it ends before its fixed parameters")


def _require_whole_text(text: str, transform: sitk.Transform) -> None:
    """Each transform but a composite ends in a line of fixed parameters."""
    expected_lines = text.count("Transform:") - text.count("CompositeTransform")
    if text.count("FixedParameters:") < expected_lines:
        raise EOFError("it ends before its fixed parameters")
    ending = text.rpartition("FixedParameters:")[2].splitlines()
    last_parameters = ending[0].split() if ending else []
    if len(last_parameters) < len(transform.GetFixedParameters()):
        raise EOFError("it ends within its fixed parameters")


def write_linear(affine: Array, path: Path) -> None:
    """Writes a .mat, .tfm or .txt file and reads it back, as ITK's writers do not notice a full disk."""
    sitk.WriteTransform(to_sitk([affine]), os.fspath(path))
    written = _matrix_of(sitk.ReadTransform(os.fspath(path)), dimension=len(affine) - 1)
    if not np.allclose(written, affine, atol=_READ_BACK_TOLERANCE):
        raise OSError("it does not read back as it was written")


# ITK's HDF5 files have a group for each transform, numbered from 0. It holds the type, such as
# "AffineTransform_double_3_3", and the two kinds of parameters. A composite comes first, and has only its type.


@signals_deferred()  # h5py calls back into Python, and loses what is raised there
def _read_hdf5(path: Path) -> list[Step] | None:
    """Affine maps and fields, several times faster than ITK reads them. None if the file holds anything else."""
    import h5py

    with path.open("rb") as stream, h5py.File(stream) as file:
        group = file["TransformGroup"]
        parts = [group[str(index)] for index in range(len(group))]
        types = [part["TransformType"][0].decode().split("_") for part in parts]
        is_composite = types[0][0] == "CompositeTransform"
        if is_composite:
            del parts[0], types[0]

        steps: list[Step] = []
        for part, (class_name, _precision, *dimensions) in zip(parts, types, strict=True):
            if "TransformParameters" not in part:
                return None
            if class_name == "AffineTransform":
                steps.append(_stored_affine(part, int(dimensions[0])))
            elif class_name == "DisplacementFieldTransform":
                steps.append(_stored_field(part, int(dimensions[0]), path))
            else:
                return None
    return steps[::-1] if is_composite or len(steps) == 1 else None


def _stored_affine(part: "h5py.Group", dimension: int) -> Array:
    """The parameters are the matrix's rows and a translation. The fixed ones are the centre that it acts about."""
    centre = part["TransformFixedParameters"][:]
    parameters = part["TransformParameters"][: (dimension + 1) * dimension]
    rows = parameters.astype(float).reshape(dimension + 1, dimension)
    matrix = rows[:-1]
    translation = rows[-1]
    return homogeneous(matrix, translation + centre - matrix @ centre)


def _stored_field(part: "h5py.Group", dimension: int, path: Path) -> Volume:
    """The parameters are the vectors. The fixed ones are the grid's size, origin, spacing and direction."""
    geometry = part["TransformFixedParameters"][:].astype(float)
    size, origin, spacing, direction = np.split(geometry, [dimension, 2 * dimension, 3 * dimension])
    grid = Grid.from_itk(size.astype(int), origin, spacing, direction)
    require_room(grid, path)
    vectors = part["TransformParameters"].astype(np.float32)[: dimension * np.prod(grid.size)]
    return Volume(vectors.reshape(*grid.shape, dimension), grid)


@signals_deferred()
def write_hdf5(steps: Sequence[Step], path: Path) -> None:
    """Writes in ITK's layout. The vectors are stored as the floats that they are, and ITK widens them as it reads."""
    import h5py

    first = steps[0]
    dimension = first.grid.dimension if isinstance(first, Volume) else len(first) - 1
    # Through a Python file, a full disk is an OSError like any other.
    with path.open("w+b") as stream, h5py.File(stream, "w") as file:
        group = file.create_group("TransformGroup")

        def add_part(class_name: str, **datasets: Array) -> None:
            part = group.create_group(str(len(group)))
            full_type = f"{class_name}_double_{dimension}_{dimension}"
            part.create_dataset("TransformType", data=[full_type], dtype=h5py.string_dtype("ascii"))
            for name, values in datasets.items():
                part.create_dataset(name, data=values.ravel())

        if len(steps) > 1:
            add_part("CompositeTransform")
        for step in reversed(steps):
            class_name, fixed_parameters, parameters = _as_stored(step)
            add_part(class_name, TransformFixedParameters=fixed_parameters, TransformParameters=parameters)


def _as_stored(step: Step) -> tuple[str, Array, Array]:
    """A step's ITK class, its fixed parameters and its parameters."""
    if isinstance(step, Volume):
        grid = step.grid
        geometry = np.hstack([grid.size, grid.origin, grid.spacing, grid.direction.ravel()])
        return "DisplacementFieldTransform", geometry, step.values
    centre = np.zeros(len(step) - 1)
    return "AffineTransform", centre, np.append(step[:-1, :-1], step[:-1, -1])
