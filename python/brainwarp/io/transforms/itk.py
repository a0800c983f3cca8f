"""Stock ITK transforms: their files, and SimpleITK's objects. A composite lists our steps in reverse."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import SimpleITK as sitk

from ..._support.errors import InputError
from ..._support.geometry import Array, Grid, Volume, homogeneous
from .. import itk_images
from ..signals import signals_deferred
from .steps import Step, require_room

LINEAR_SUFFIXES = (".mat", ".tfm", ".txt")
HDF5_SUFFIXES = (".h5", ".hdf5")
FIELD_SUFFIXES = (".nrrd", ".nhdr", ".mha", ".mhd")


def to_sitk(steps: Sequence[Step]) -> Any:
    parts = []
    for step in reversed(steps):
        if isinstance(step, Volume):
            parts.append(
                sitk.DisplacementFieldTransform(itk_images.to_sitk(Volume(step.values.astype(float), step.grid)))
            )
        else:
            parts.append(sitk.AffineTransform(step[:-1, :-1].ravel().tolist(), step[:-1, -1].tolist()))
    return parts[0] if len(parts) == 1 else sitk.CompositeTransform(parts)


def _matrix_of(transform: Any, dimension: int) -> Array:
    mapped = np.array([tuple(transform.TransformPoint(p)) for p in np.eye(dimension + 1, dimension).tolist()])
    return homogeneous((mapped[:-1] - mapped[-1]).T, mapped[-1])


def from_sitk(transform: Any, grid: Grid | None = None) -> list[Step]:
    """A part that is neither linear nor a field (a B-spline, say) needs a grid, on which the whole is then sampled."""
    transform = transform.Downcast()
    if transform.IsLinear():
        return [_matrix_of(transform, transform.GetDimension())]
    if isinstance(transform, sitk.DisplacementFieldTransform):
        return [from_field(transform.GetDisplacementField(), "The field")]
    if isinstance(transform, sitk.CompositeTransform):
        transform.FlattenTransform()
        parts = [transform.GetNthTransform(n).Downcast() for n in reversed(range(transform.GetNumberOfTransforms()))]
        if all(part.IsLinear() or isinstance(part, sitk.DisplacementFieldTransform) for part in parts):
            return [step for part in parts for step in from_sitk(part)]
    if grid is None:
        raise InputError(f"A {transform.GetName()} must be sampled on a grid. Give the fixed image.")
    geometry = grid.size, grid.origin.tolist(), grid.spacing.tolist(), grid.direction.ravel().tolist()
    field = sitk.TransformToDisplacementField(transform, sitk.sitkVectorFloat32, *geometry)
    return [Volume(sitk.GetArrayFromImage(field), grid)]


def from_field(field: Any, name: str) -> Volume:
    """From a SimpleITK image of displacements in LPS mm."""
    if field.GetNumberOfComponentsPerPixel() != field.GetDimension():
        raise InputError(f"{name}: is not a displacement field. Give one vector a voxel, as ITK writes it.")
    return Volume(sitk.GetArrayViewFromImage(field).astype(np.float32), itk_images.grid_of(field))


@signals_deferred()  # h5py calls back into Python, and loses what is raised there
def _read_hdf5(path: Path) -> list[Step] | None:
    """Affine maps and fields, several times faster than ITK reads them. None if it holds anything else."""
    import h5py

    steps: list[Step] = []
    with path.open("rb") as stream, h5py.File(stream) as file:
        parts = [file["TransformGroup"][str(k)] for k in range(len(file["TransformGroup"]))]
        kinds = [part["TransformType"][0].decode().split("_") for part in parts]
        for part, (kind, _, *sizes) in list(zip(parts, kinds, strict=True))[kinds[0][0] == "CompositeTransform" :]:
            if kind not in ("AffineTransform", "DisplacementFieldTransform") or "TransformParameters" not in part:
                return None
            n, fixed, values = int(sizes[0]), part["TransformFixedParameters"][:], part["TransformParameters"]
            if kind == "AffineTransform":
                matrix, shift = np.split(values[: n * n + n].astype(float).reshape(n + 1, n), [n])
                steps.insert(0, homogeneous(matrix, shift[0] + fixed - matrix @ fixed))
            else:
                grid = Grid.from_itk(fixed[:n].astype(int), *np.split(fixed[n:].astype(float), [n, 2 * n]))
                require_room(grid, path)
                vectors = values.astype(np.float32)[: n * np.prod(grid.size)]
                steps.insert(0, Volume(vectors.reshape(*grid.shape, n), grid))
    return steps if kinds[0][0] == "CompositeTransform" or len(steps) == 1 else None


def read(path: Path, grid: Grid | None) -> list[Step]:
    """ITK takes what a truncated file lacks for the identity or for zeros, so that is checked here."""
    if path.suffix.lower() in FIELD_SUFFIXES:
        reader = itk_images.reader_of(path)
        require_room(itk_images.grid_of(reader), path)
        return [from_field(reader.Execute(), str(path))]
    if path.suffix.lower() in HDF5_SUFFIXES and (steps := _read_hdf5(path)):
        return steps
    transform = sitk.ReadTransform(os.fspath(path))
    if path.suffix.lower() == ".mat":
        from scipy.io import loadmat

        if "fixed" not in loadmat(path):
            raise EOFError("it ends before its fixed parameters")
    elif path.suffix.lower() in LINEAR_SUFFIXES:
        _require_whole_text(path.read_text("latin-1"), transform)
    return from_sitk(transform, grid)


def _require_whole_text(text: str, transform: Any) -> None:
    if text.count("Transform:") - text.count("CompositeTransform") > text.count("FixedParameters:"):
        raise EOFError("it ends before its fixed parameters")
    last = text.rpartition("FixedParameters:")[2].splitlines() or [""]
    if len(last[0].split()) < len(transform.GetFixedParameters()):
        raise EOFError("it ends within its fixed parameters")


@signals_deferred()
def write_hdf5(steps: Sequence[Step], path: Path) -> None:
    """In ITK's layout. The vectors are stored as the floats that they are, and ITK widens them as it reads."""
    import h5py

    n = steps[0].grid.dimension if isinstance(steps[0], Volume) else len(steps[0]) - 1
    # Through a Python file, a full disk is an OSError like any other.
    with path.open("w+b") as stream, h5py.File(stream, "w") as file:
        parts = file.create_group("TransformGroup")

        def add(kind: str, **arrays: Array) -> None:
            part = parts.create_group(str(len(parts)))
            part.create_dataset("TransformType", data=[f"{kind}_double_{n}_{n}"], dtype=h5py.string_dtype("ascii"))
            for name, values in arrays.items():
                part.create_dataset(f"Transform{name}", data=values.ravel())

        if len(steps) > 1:
            add("CompositeTransform")
        for step in reversed(steps):
            if isinstance(step, Volume):
                geometry = np.hstack([step.grid.size, step.grid.origin, step.grid.spacing, step.grid.direction.ravel()])
                add("DisplacementFieldTransform", FixedParameters=geometry, Parameters=step.values)
            else:
                add("AffineTransform", FixedParameters=np.zeros(n), Parameters=np.append(step[:n, :n], step[:n, n]))


def write_linear(affine: Array, path: Path) -> None:
    sitk.WriteTransform(to_sitk([affine]), os.fspath(path))
    # ITK's writers do not notice a full disk.
    if not np.allclose(_matrix_of(sitk.ReadTransform(os.fspath(path)), len(affine) - 1), affine, atol=1e-9):
        raise OSError("it does not read back as it was written")
