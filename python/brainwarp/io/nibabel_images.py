"""NIfTI, Analyze, MGZ and MINC, and nibabel's objects. Their world is RAS."""

from pathlib import Path
from typing import Any

import nibabel
import numpy as np
from numpy.lib.recfunctions import structured_to_unstructured

from ..geometry import Array, Volume
from .scan import Scan, as_volume, check_size, grey

SUFFIXES = (".nii", ".nii.gz", ".hdr", ".img", ".hdr.gz", ".img.gz", ".mgz", ".mgh", ".mnc")

_FLIP = np.diag([-1.0, -1.0, 1.0, 1.0])  # RAS <-> LPS


def _geometry(image: Any, name: str) -> tuple[Array, tuple[str, ...]]:
    if not isinstance(image, nibabel.Nifti1Pair):
        return _FLIP @ image.affine, ()
    (qform, qcode), (sform, scode) = image.get_qform(coded=True), image.get_sform(coded=True)
    to_mm = {1: 1e3, 3: 1e-3}.get(int(image.header["xyzt_units"]) & 7, 1.0)  # metres and microns, as ITK reads them
    scale = np.diag([to_mm, to_mm, to_mm, 1])
    if not qcode and not scode:
        spacing = [*image.header.get_zooms(), 1][:3]
        return scale @ np.diag([*spacing, 1.0]), (f"{name}: states no orientation, so left and right are unknown.",)
    differ = qcode and scode and not np.allclose(qform, sform, atol=1e-2 * min(image.header.get_zooms()[:2]))
    warnings = (f"{name}: its qform and sform differ; the sform is used.",) if differ else ()
    return scale @ _FLIP @ (image.affine if image.affine is not None else image.header.get_best_affine()), warnings


def from_nibabel(image: Any, name: str) -> Scan:
    check_size(image.shape, name)
    values = np.asarray(image.dataobj).T
    if values.dtype.names:
        values = grey(structured_to_unstructured(values))
    index_to_lps, warnings = _geometry(image, name)
    return Scan(as_volume(values, index_to_lps, name), name, "nibabel", warnings)


def read(path: Path, name: str) -> Scan:
    return from_nibabel(nibabel.load(path, mmap=False), name)


def to_nibabel(volume: Volume) -> Any:
    kept = [*range(volume.grid.dimension), 3]
    index_to_lps = np.eye(4)
    index_to_lps[np.ix_(kept, kept)] = volume.grid.index_to_lps
    image = nibabel.Nifti1Image(volume.values.T, _FLIP @ index_to_lps, dtype=volume.values.dtype)
    image.set_sform(image.affine, "scanner")
    direction = volume.grid.direction
    if np.allclose(direction.T @ direction, np.eye(len(direction)), atol=1e-4):  # a qform cannot hold a shear
        image.set_qform(image.affine, "scanner", update_affine=False)
    image.header.set_xyzt_units("mm")
    return image


def write(volume: Volume, path: Path) -> None:
    nibabel.save(to_nibabel(volume), path)
