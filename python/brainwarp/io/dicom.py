"""One DICOM series, from a folder or a multi-frame file. The slices' own positions give the grid, tilt included."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pydicom
import SimpleITK as sitk
from pydicom.errors import InvalidDicomError

from .._support.errors import InputError
from .._support.geometry import Array, homogeneous
from .image_file import WIDEST_VOXEL_BYTES, ImageFile, grey, grid_from_header, reading

# Headers hold rounded decimals, so slices agree only to within these tolerances.
_AXES_TOLERANCE = 1e-3  # of a pixel's size
_SAME_POSITION = 1e-2  # of the widest gap between slices
_MOST_DRIFT = 0.05  # of a slice from its even place, as a share of their spacing

_FIRST_GROUPS = (b"\x02\x00", b"\x08\x00")  # an old file has no preamble, and starts with a tag of group 2 or 8


@dataclass(frozen=True, eq=False)
class _Slice:
    path: Path
    frame: int
    """Its place in its file, from 0."""
    size: tuple[int, int]
    """Columns and rows."""
    position: Array
    """Of the first pixel, in LPS mm."""
    axes: Array
    """3 × 2: the steps to the next column and to the next row, in LPS mm."""
    slope: float
    intercept: float

    def __str__(self) -> str:
        return f"{self.path.name} frame {self.frame + 1}" if self.frame > 0 else self.path.name

    def rescaled(self, stored: Array) -> Array:
        if self.slope == 1 and self.intercept == 0:
            return stored
        return (stored * self.slope + self.intercept).astype(np.float32)


def open_series(path: Path, name: str) -> ImageFile:
    """Reads the headers of a file, or of every file under a folder. They must make one evenly spaced volume."""
    if path.is_dir():
        files = [file for file in sorted(path.rglob("*")) if file.is_file() and not file.name.startswith(".")]
    else:
        files = [path]
    slices, step = _stacked(_only_series(files, name), name)
    first = slices[0]
    index_to_lps = homogeneous(np.column_stack([first.axes, step]), first.position)
    grid = grid_from_header((*first.size, len(slices)), index_to_lps, name)

    def arrays() -> Iterator[Array]:
        yield _read_voxels(slices)

    return ImageFile(name, "SimpleITK", grid, arrays, voxel_bytes=WIDEST_VOXEL_BYTES)


def _only_series(files: list[Path], name: str) -> list[_Slice]:
    """The slices in these files, which must all be of one series. Files of other kinds are passed over."""
    series: dict[tuple[str, str], list[_Slice]] = defaultdict(list)
    for file in files:
        with reading(str(file), "DICOM"):
            header = _image_header(file)
            if header is None:
                continue
            title = f"{header.get('SeriesNumber') or ''} {header.get('SeriesDescription') or ''}".strip()
            uid = str(header.get("SeriesInstanceUID"))
            series[uid, title] += _slices_in(file, header)

    if not series:
        raise InputError(f"{name}: holds no DICOM image. Give an image file, or the folder of one series.")
    if len(series) > 1:
        listed = "; ".join(
            f"{title or uid} ({len(slices)} slices, as {slices[0].path.name})"
            for (uid, title), slices in series.items()
        )
        raise InputError(f"{name}: holds {len(series)} DICOM series: {listed}. Put the one to use in its own folder.")
    (slices,) = series.values()
    return slices


def _image_header(path: Path) -> pydicom.Dataset | None:
    """None for a file that is not a DICOM image."""
    with path.open("rb") as stream:
        lacks_preamble = stream.read(2) in _FIRST_GROUPS
    try:
        header = pydicom.dcmread(path, stop_before_pixels=True, force=lacks_preamble)
    except InvalidDicomError:
        if path.suffix.lower() in (".dcm", ".ima"):
            raise
        return None
    if "Rows" in header:
        return header
    storage_class = header.file_meta.get("MediaStorageSOPClassUID")
    if "Image Storage" in getattr(storage_class, "name", ""):
        raise EOFError("it ends within its header")
    return None


def _slices_in(path: Path, header: pydicom.Dataset) -> Iterator[_Slice]:
    if "MOSAIC" in header.get("ImageType", ()):
        raise InputError(f"{path}: is a mosaic of slices. Convert the series to NIfTI, with dcm2niix for example.")
    for frame in range(int(header.get("NumberOfFrames") or 1)):
        position = _attribute(header, frame, "PlanePositionSequence", "ImagePositionPatient", default=(0, 0, 0))
        cosines = _attribute(header, frame, "PlaneOrientationSequence", "ImageOrientationPatient", default=np.eye(2, 3))
        down_mm, across_mm = _attribute(header, frame, "PixelMeasuresSequence", "PixelSpacing", default=(1, 1))
        slope = float(_attribute(header, frame, "PixelValueTransformationSequence", "RescaleSlope", default=1))
        intercept = float(_attribute(header, frame, "PixelValueTransformationSequence", "RescaleIntercept", default=0))
        axes = np.array(cosines, float).reshape(2, 3).T * [float(across_mm), float(down_mm)]
        yield _Slice(path, frame, (header.Columns, header.Rows), np.array(position, float), axes, slope, intercept)


def _attribute(header: pydicom.Dataset, frame: int, group: str, keyword: str, default: object) -> Any:
    """An enhanced file keeps it in a functional group, for each frame or for all. A classic one keeps it at the top."""
    for sequence, index in (("PerFrameFunctionalGroupsSequence", frame), ("SharedFunctionalGroupsSequence", 0)):
        groups = header.get(sequence)
        items = groups[index].get(group) if groups else None
        if items and keyword in items[0]:
            return items[0].get(keyword)
    value = header.get(keyword)
    return default if value in (None, "") else value


def _stacked(slices: list[_Slice], name: str) -> tuple[list[_Slice], Array]:
    """The slices in order along their normal, and the step from one to the next in LPS mm."""
    _require_alike(slices, name)
    normal = np.cross(*slices[0].axes.T)
    normal /= np.linalg.norm(normal) or 1
    if len(slices) == 1:
        return slices, normal
    ordered = sorted(slices, key=lambda slice_: float(slice_.position @ normal))
    step = (ordered[-1].position - ordered[0].position) / (len(ordered) - 1)
    _require_even(ordered, normal, step, name)
    return ordered, step


def _require_alike(slices: list[_Slice], name: str) -> None:
    first = slices[0]
    tolerance_mm = _AXES_TOLERANCE * np.abs(first.axes).max()
    for other in slices:
        if other.size != first.size or not np.allclose(other.axes, first.axes, atol=tolerance_mm):
            raise InputError(
                f"{name}: {first.path.name} and {other.path.name} differ in size or orientation. "
                "Remove the localizer or whatever is not a slice of the volume."
            )


def _require_even(slices: list[_Slice], normal: Array, step: Array, name: str) -> None:
    positions = np.array([slice_.position for slice_ in slices])
    gaps = np.diff(positions @ normal)
    if gaps.min() <= _SAME_POSITION * gaps.max():
        narrowest = int(gaps.argmin())
        raise InputError(
            f"{name}: {slices[narrowest]} and {slices[narrowest + 1]} lie at one position, so it holds several "
            "volumes, echoes or copies. Give one volume, or convert the series to NIfTI."
        )

    even_offsets = np.arange(len(slices))[:, None] * step
    drift = np.linalg.norm(positions - positions[0] - even_offsets, axis=1)
    if drift.max() > _MOST_DRIFT * np.linalg.norm(step):
        usual = np.quantile(gaps, 0.5, method="lower")
        worst = int(np.abs(gaps - usual).argmax())
        raise InputError(
            f"{name}: its slices are unevenly placed: {slices[worst]} and {slices[worst + 1]} are {gaps[worst]:.3g} mm "
            f"apart, and the usual gap is {usual:.3g} mm. Add any missing slice, or resample the series, with dcm2niix "
            "for example."
        )


def _read_voxels(slices: list[_Slice]) -> Array:
    """Indexed [slice, row, column]. Each file is read once, however many frames it has."""
    by_file: dict[Path, list[_Slice]] = defaultdict(list)
    for slice_ in slices:
        by_file[slice_.path].append(slice_)
    pixels: dict[_Slice, Array] = {}
    for file, frames in by_file.items():
        with reading(str(file), "DICOM"):
            pixels.update(zip(frames, _read_frames(file, frames), strict=True))
    return np.stack([pixels[slice_] for slice_ in slices])


def _read_frames(path: Path, slices: list[_Slice]) -> list[Array]:
    """The rescaled pixels of slices that share a file."""
    dataset = pydicom.dcmread(path, force=True)
    syntax = dataset.file_meta.setdefault("TransferSyntaxUID", pydicom.uid.ImplicitVRLittleEndian).value
    columns, rows = slices[0].size
    shape = (-1, rows, columns, int(dataset.get("SamplesPerPixel") or 1))
    if not syntax.is_compressed:
        stored = grey(dataset.pixel_array.reshape(shape))
        return [slice_.rescaled(stored[slice_.frame]) for slice_ in slices]

    # SimpleITK has the codecs, but it rescales all frames as the first.
    scales = {(slice_.slope, slice_.intercept) for slice_ in slices}
    if len(scales) > 1:
        raise InputError(f"{path}: has compressed frames with scales of their own. Convert it to NIfTI.")
    rescaled = grey(sitk.GetArrayFromImage(sitk.ReadImage(str(path), imageIO="GDCMImageIO")).reshape(shape))
    return [rescaled[slice_.frame] for slice_ in slices]
