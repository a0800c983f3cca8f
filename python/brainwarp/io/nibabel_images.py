"""NIfTI, Analyze, MGZ and MINC, and nibabel's objects. Their world is RAS.

nibabel reads and makes the headers. The voxels are streamed here, through ISA-L's fast gzip, so that a long series
never has to fit in memory.
"""

import math
from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path

import nibabel
import numpy as np
from isal import igzip
from nibabel.arrayproxy import ArrayProxy
from nibabel.spatialimages import SpatialImage
from numpy.lib.recfunctions import structured_to_unstructured
from numpy.typing import DTypeLike

from .._support.geometry import Array, Grid, Volume
from .image_file import ImageFile, grey, grid_from_header, volume_count

NIFTI = (".nii", ".nii.gz")
SUFFIXES = (*NIFTI, ".hdr", ".img", ".hdr.gz", ".img.gz", ".mgz", ".mgh", ".mnc", ".mnc.gz")

FLIP = np.diag([-1.0, -1.0, 1.0, 1.0])
"""The homogeneous matrix from RAS to LPS, and back."""

# NIfTI's `xyzt_units` holds a code for space and one for time. Any that is not listed counts as mm or seconds.
_SPACE_UNIT_BITS = 0b000111
_TIME_UNIT_BITS = 0b111000
_MM_PER_UNIT = {1: 1e3, 3: 1e-3}  # metres and microns, as ITK reads them
_SECONDS_PER_UNIT = {16: 1e-3, 24: 1e-6}  # milliseconds and microseconds
_SECONDS_PER_MGH_UNIT = 1e-3

_FORM_TOLERANCE = 1e-2  # of a voxel: a qform and an sform this close differ only by rounding
_SHEAR_TOLERANCE = 1e-4  # of the cosine between two axes

_BEST_DEFLATION = 1032  # no gzip stream expands by a larger factor
_CHUNK_BYTES = 1 << 24  # bounds the buffers of reading and writing
_COMPRESSION_LEVEL = 3  # ISA-L's levels 1 and 2 now and then make other bytes of the same voxels
_MGZ_TYPES = (np.uint8, np.int16, np.int32, np.float32)


def open_file(path: Path, name: str) -> ImageFile:
    return from_nibabel(nibabel.load(path, mmap=False), name)


def from_nibabel(image: SpatialImage, name: str) -> ImageFile:
    count = volume_count(image.shape, name)
    if _has_time_first(image):
        count = image.shape[0]
    grid, warnings = geometry(image, name)

    def arrays() -> Iterator[Array]:
        for values in stored_arrays(image, count):
            yield grey(structured_to_unstructured(values)) if _is_colour(values) else values

    return ImageFile(
        name,
        "nibabel",
        grid,
        arrays,
        voxel_bytes=image.get_data_dtype().itemsize,
        count=count,
        seconds_apart=_seconds_apart(image, count),
        warnings=warnings,
    )


def _has_time_first(image: SpatialImage) -> bool:
    """Whether it is a MINC series. All the other formats have time last."""
    return isinstance(image, nibabel.Minc1Image) and len(image.shape) > 3


def _is_colour(values: Array) -> bool:
    """nibabel gives RGB voxels as records."""
    return bool(values.dtype.names)


def _seconds_apart(image: SpatialImage, count: int) -> float:
    if isinstance(image, nibabel.Minc1Image):
        return 1.0
    step = float(image.header.get_zooms()[-1]) if count > 1 else 1.0
    if isinstance(image, nibabel.Nifti1Pair):
        unit = int(image.header["xyzt_units"]) & _TIME_UNIT_BITS
        return step * _SECONDS_PER_UNIT.get(unit, 1.0)
    if isinstance(image, nibabel.MGHImage):
        return step * _SECONDS_PER_MGH_UNIT
    return step


def geometry(image: SpatialImage, name: str) -> tuple[Grid, tuple[str, ...]]:
    """The image's grid, and what the user should be warned of."""
    if isinstance(image, nibabel.Nifti1Pair):  # the base of all NIfTI images
        return _nifti_geometry(image, name)

    size = image.shape[-3:] if isinstance(image, nibabel.Minc1Image) else image.shape
    grid = grid_from_header(size, FLIP @ image.affine, name)
    # An Analyze file has an orientation only if SPM has put a .mat file beside it.
    mat_file = image.file_map["mat"].filename if "mat" in image.file_map else None
    if mat_file is None or Path(mat_file).exists():
        return grid, ()
    warning = f"{name}: is an Analyze file, so left and right are unknown. Its first axis is taken to run leftwards."
    return grid, (warning,)


def _nifti_geometry(image: nibabel.Nifti1Pair, name: str) -> tuple[Grid, tuple[str, ...]]:
    qform, qform_code = _qform(image)
    sform, sform_code = image.get_sform(coded=True)
    unit = int(image.header["xyzt_units"]) & _SPACE_UNIT_BITS
    mm_per_unit = _MM_PER_UNIT.get(unit, 1.0)
    to_mm = np.diag([mm_per_unit, mm_per_unit, mm_per_unit, 1])
    zooms = np.abs(image.header["pixdim"][1:4], dtype=float)

    if not qform_code and not sform_code:
        grid = grid_from_header(image.shape, to_mm @ np.diag([*zooms, 1.0]), name, fsl_zooms=zooms)
        return grid, (f"{name}: states no orientation, so left and right are unknown.",)

    index_to_ras = image.affine if image.affine is not None else image.header.get_best_affine()
    fsl_zooms = zooms.copy()
    if np.isfinite(index_to_ras).all() and np.linalg.det(index_to_ras) > 0:
        fsl_zooms[0] *= -1  # FSL reverses the first axis of such an image
    grid = grid_from_header(image.shape, to_mm @ FLIP @ index_to_ras, name, fsl_zooms)

    if qform_code and sform_code and not np.allclose(qform, sform, atol=_FORM_TOLERANCE * zooms[:2].min()):
        return grid, (f"{name}: its qform and sform differ; the sform is used.",)
    return grid, ()


def _qform(image: nibabel.Nifti1Pair) -> tuple[Array, int]:
    """The matrix and its code. One that is not a rotation matters little beside an sform, and merely differs."""
    try:
        qform, code = image.get_qform(coded=True)
    except ValueError:
        return np.zeros((4, 4)), 1
    return qform, code


def stored_arrays(image: SpatialImage, count: int) -> Iterator[Array]:
    """The voxels in `count` equal, flat parts, x fastest, and scaled as the header says."""
    proxy = image.dataobj
    can_stream = type(proxy) is ArrayProxy and isinstance(proxy.file_like, str) and not proxy.file_like.endswith("bz2")
    if can_stream:
        yield from _streamed(proxy, count)
        return
    whole = np.asarray(proxy)
    if _has_time_first(image):
        whole = np.moveaxis(whole, 0, -1)
    yield from whole.T.reshape(count, -1)


def _streamed(proxy: ArrayProxy, count: int) -> Iterator[Array]:
    path = Path(proxy.file_like)
    is_compressed = path.suffix.lower() in (".gz", ".mgz")
    voxels = math.prod(map(int, proxy.shape))

    # A damaged header must not make us allocate what the file cannot hold.
    claimed_bytes = voxels * proxy.dtype.itemsize
    file_bytes = path.stat().st_size
    if claimed_bytes > file_bytes * (_BEST_DEFLATION if is_compressed else 1):
        raise EOFError(f"its header claims {claimed_bytes:,} bytes of voxels, and it has only {file_bytes:,}")

    is_scaled = (proxy.slope, proxy.inter) != (1, 0)
    with igzip.open(path) if is_compressed else path.open("rb") as stream:
        stream.seek(proxy.offset)
        for _ in range(count):
            values = np.empty(voxels // count, proxy.dtype)
            for chunk in _chunks(values):
                if stream.readinto(chunk) < len(chunk):
                    raise EOFError("it ends before its last voxel")
            if is_scaled and not _is_colour(values):
                yield values * np.float64(proxy.slope) + np.float64(proxy.inter)
            else:
                yield values
        stream.read(_CHUNK_BYTES)  # gzip verifies its checksum on reaching the end


def _chunks(values: Array) -> Iterator[memoryview]:
    """The memory of a contiguous array, piece by piece."""
    as_bytes = values.reshape(-1).view(np.uint8)
    for start in range(0, len(as_bytes), _CHUNK_BYTES):
        yield as_bytes[start : start + _CHUNK_BYTES].data


def size_in_3d(grid: Grid) -> tuple[int, ...]:
    """The grid's size, with a third axis of one voxel for a slice. Time and vectors come after three axes."""
    return (*grid.size, 1)[:3]


def is_sheared(grid: Grid) -> bool:
    """Whether the axes are not at right angles, so that a qform cannot hold them."""
    cosines = grid.direction.T @ grid.direction
    return not np.allclose(cosines, np.eye(grid.dimension), atol=_SHEAR_TOLERANCE)


def image_on(grid: Grid, values: Array, seconds_apart: float = 1.0) -> nibabel.Nifti1Image:
    """A NIfTI image with one geometry in its qform and sform. The values are indexed [x, y, z, ...]."""
    index_to_lps = np.eye(4)
    space_and_offset = [*range(grid.dimension), 3]
    index_to_lps[np.ix_(space_and_offset, space_and_offset)] = grid.index_to_lps

    image = nibabel.Nifti1Image(values, FLIP @ index_to_lps, dtype=values.dtype)
    image.set_sform(image.affine, "scanner")
    if not is_sheared(grid):
        image.set_qform(image.affine, "scanner", update_affine=False)
    image.header.set_xyzt_units("mm", "sec" if values.ndim == 4 else None)
    image.header["pixdim"][4] = seconds_apart
    return image


def header_on(grid: Grid, shape: tuple[int, ...], dtype: DTypeLike, seconds_apart: float = 1.0) -> nibabel.Nifti1Header:
    """The header of `image_on`, for voxels of that shape and type that need not be in memory."""
    stand_in = np.broadcast_to(np.zeros((), dtype), shape)
    return image_on(grid, stand_in, seconds_apart).header


def write_arrays(header: nibabel.Nifti1Header, arrays: Iterable[Array], path: Path) -> None:
    """Writes a NIfTI file from its voxels in parts, x fastest. The same voxels always give the same bytes."""
    header.set_slope_inter(1, 0)
    is_compressed = path.suffix.lower() == ".gz"
    with igzip.IGzipFile(path, "wb", _COMPRESSION_LEVEL, mtime=0) if is_compressed else path.open("wb") as stream:
        header.write_to(stream)
        for values in arrays:
            for chunk in _chunks(np.ascontiguousarray(values, header.get_data_dtype())):
                stream.write(chunk)


def write_series(volumes: Iterator[Volume], count: int, seconds_apart: float, path: Path) -> None:
    """Writes a NIfTI file, with one volume in memory at a time."""
    first = next(volumes)
    shape = (*size_in_3d(first.grid), count) if count > 1 else first.grid.size
    header = header_on(first.grid, shape, first.values.dtype.newbyteorder("="), seconds_apart)
    write_arrays(header, (volume.values for volume in chain([first], volumes)), path)


def write(volume: Volume, path: Path) -> None:
    """Writes NIfTI if the name says so, and else MGZ."""
    if path.name.lower().endswith(NIFTI):
        write_series(iter([volume]), count=1, seconds_apart=1.0, path=path)
    else:
        _write_mgz(volume, path)


def _write_mgz(volume: Volume, path: Path) -> None:
    values = volume.values.T
    if values.dtype not in _MGZ_TYPES:
        values = values.astype(np.float32 if values.dtype.kind == "f" else np.int32)
        if not np.array_equal(values, volume.values.T, equal_nan=True):
            raise OSError(f"MGZ cannot hold these {volume.values.dtype} values exactly, as NIfTI can")
    index_to_ras = image_on(volume.grid, values).affine
    nibabel.save(nibabel.MGHImage(np.atleast_3d(values), index_to_ras), path)
