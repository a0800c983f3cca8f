"""NIfTI, Analyze, MGZ and MINC, and nibabel's objects. Their world is RAS."""

import math
from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path
from typing import Any

import nibabel
import numpy as np
from isal import igzip
from nibabel.arrayproxy import ArrayProxy
from numpy.lib.recfunctions import structured_to_unstructured

from .._support.geometry import Array, Grid, Volume
from .image_file import ImageFile, grey, grid_from_header, volume_count

NIFTI = (".nii", ".nii.gz")
SUFFIXES = (*NIFTI, ".hdr", ".img", ".hdr.gz", ".img.gz", ".mgz", ".mgh", ".mnc", ".mnc.gz")

FLIP = np.diag([-1.0, -1.0, 1.0, 1.0])  # RAS <-> LPS

_BEST_DEFLATION = 1032
_CHUNK_BYTES = 1 << 24
_LEVEL = 3  # ISA-L's levels 1 and 2 now and then make other bytes of the same voxels


def geometry(image: Any, name: str) -> tuple[Grid, tuple[str, ...]]:
    """With what the user should be warned of."""
    if not isinstance(image, nibabel.Nifti1Pair):
        size = image.shape[-3:] if isinstance(image, nibabel.Minc1Image) else image.shape
        beside = image.file_map["mat"].filename if "mat" in image.file_map else None
        bare = beside is not None and not Path(beside).exists()
        warning = (
            f"{name}: is an Analyze file, so left and right are unknown. Its first axis is taken to run leftwards."
        )
        return grid_from_header(size, FLIP @ image.affine, name), (warning,) * bare
    (qform, qcode), (sform, scode) = _qform(image), image.get_sform(coded=True)
    to_mm = {1: 1e3, 3: 1e-3}.get(int(image.header["xyzt_units"]) & 7, 1.0)  # metres and microns, as ITK reads them
    scale, zooms = np.diag([to_mm, to_mm, to_mm, 1]), np.abs(image.header["pixdim"][1:4], dtype=float)
    if not qcode and not scode:
        grid = grid_from_header(image.shape, scale @ np.diag([*zooms, 1.0]), name, zooms)
        return grid, (f"{name}: states no orientation, so left and right are unknown.",)
    affine = image.affine if image.affine is not None else image.header.get_best_affine()
    differ = qcode and scode and not np.allclose(qform, sform, atol=1e-2 * zooms[:2].min())
    zooms[0] *= -1 if np.isfinite(affine).all() and np.linalg.det(affine) > 0 else 1
    grid = grid_from_header(image.shape, scale @ FLIP @ affine, name, zooms)
    return grid, (f"{name}: its qform and sform differ; the sform is used.",) if differ else ()


def _qform(image: Any) -> tuple[Any, int]:
    try:
        return tuple(image.get_qform(coded=True))
    except ValueError:  # not a rotation, which matters little beside an sform
        return np.zeros((4, 4)), 1


def stored_arrays(image: Any, count: int) -> Iterator[Array]:
    """The voxels in `count` equal parts, x fastest. Files are streamed, and a checksum at their end is verified."""
    proxy = image.dataobj
    if type(proxy) is not ArrayProxy or not isinstance(proxy.file_like, str) or proxy.file_like.endswith("bz2"):
        whole = np.asarray(proxy)
        series_first = isinstance(image, nibabel.Minc1Image) and whole.ndim > 3
        yield from (np.moveaxis(whole, 0, -1) if series_first else whole).T.reshape(count, -1)
        return
    path, length = Path(proxy.file_like), math.prod(map(int, proxy.shape))
    compressed, claimed = path.suffix.lower() in (".gz", ".mgz"), length * proxy.dtype.itemsize
    if claimed > path.stat().st_size * (_BEST_DEFLATION if compressed else 1):
        raise EOFError(f"its header claims {claimed:,} bytes of voxels, and it has only {path.stat().st_size:,}")
    with igzip.open(path) if compressed else path.open("rb") as stream:
        stream.seek(proxy.offset)
        for _ in range(count):
            values = np.empty(length // count, proxy.dtype)
            for start in range(0, values.nbytes, _CHUNK_BYTES):
                chunk = values.view(np.uint8)[start : start + _CHUNK_BYTES]
                if stream.readinto(chunk.data) < len(chunk):
                    raise EOFError("it ends before its last voxel")
            scaled = (proxy.slope, proxy.inter) != (1, 0) and not values.dtype.names
            yield values * np.float64(proxy.slope) + np.float64(proxy.inter) if scaled else values
        stream.read(_CHUNK_BYTES)


def from_nibabel(image: Any, name: str) -> ImageFile:
    count = volume_count(image.shape, name)
    if isinstance(image, nibabel.Minc1Image) and len(image.shape) > 3:
        count = image.shape[0]
    grid, warnings = geometry(image, name)

    def arrays() -> Iterator[Array]:
        for values in stored_arrays(image, count):
            yield grey(structured_to_unstructured(values)) if values.dtype.names else values

    seconds = float(image.header.get_zooms()[-1]) if count > 1 and not isinstance(image, nibabel.Minc1Image) else 1.0
    if isinstance(image, nibabel.Nifti1Pair):
        seconds *= {16: 1e-3, 24: 1e-6}.get(int(image.header["xyzt_units"]) & 56, 1.0)
    elif isinstance(image, nibabel.MGHImage):
        seconds *= 1e-3
    return ImageFile(name, "nibabel", grid, arrays, image.get_data_dtype().itemsize, count, seconds, warnings)


def open_file(path: Path, name: str) -> ImageFile:
    return from_nibabel(nibabel.load(path, mmap=False), name)


def image_on(grid: Grid, values: Array, seconds_apart: float = 1.0) -> Any:
    """A NIfTI image with one geometry in its qform and sform. The values are indexed [x, y, z, ...]."""
    kept = [*range(grid.dimension), 3]
    index_to_lps = np.eye(4)
    index_to_lps[np.ix_(kept, kept)] = grid.index_to_lps
    image = nibabel.Nifti1Image(values, FLIP @ index_to_lps, dtype=values.dtype)
    image.set_sform(image.affine, "scanner")
    if np.allclose(grid.direction.T @ grid.direction, np.eye(grid.dimension), atol=1e-4):  # a qform holds no shear
        image.set_qform(image.affine, "scanner", update_affine=False)
    image.header.set_xyzt_units("mm", "sec" if values.ndim == 4 else None)
    image.header["pixdim"][4] = seconds_apart
    return image


def write_arrays(header: Any, arrays: Iterable[Array], path: Path) -> None:
    """A NIfTI file, from its voxels in parts, x fastest."""
    header.set_slope_inter(1, 0)
    with igzip.IGzipFile(path, "wb", _LEVEL, mtime=0) if path.suffix.lower() == ".gz" else path.open("wb") as stream:
        header.write_to(stream)
        for values in arrays:
            data = np.ascontiguousarray(values, header.get_data_dtype()).reshape(-1).view(np.uint8)
            for start in range(0, len(data), _CHUNK_BYTES):
                stream.write(data[start : start + _CHUNK_BYTES].data)


def write_series(volumes: Iterator[Volume], count: int, seconds_apart: float, path: Path) -> None:
    """NIfTI, with one volume in memory at a time."""
    first = next(volumes)
    shape = (*first.grid.size, 1)[:3] + (count,) if count > 1 else first.grid.size  # noqa: RUF005
    header = image_on(first.grid, np.broadcast_to(first.values.flat[0], shape), seconds_apart).header
    write_arrays(header, (volume.values for volume in chain([first], volumes)), path)


def write(volume: Volume, path: Path) -> None:
    if path.name.lower().endswith(NIFTI):
        write_series(iter([volume]), 1, 1.0, path)
        return
    values = volume.values.T
    if values.dtype not in (np.uint8, np.int16, np.int32, np.float32):
        values = values.astype(np.float32 if values.dtype.kind == "f" else np.int32)
        if not np.array_equal(values, volume.values.T, equal_nan=True):
            raise OSError(f"MGZ cannot hold these {volume.values.dtype} values exactly, as NIfTI can")
    nibabel.save(nibabel.MGHImage(np.atleast_3d(values), image_on(volume.grid, values).affine), path)
