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
from .image_file import ImageFile, grey, grid_from_header, reading

_MOST_DRIFT = 0.05  # of a slice from its even place, as a share of their spacing


@dataclass(frozen=True, eq=False)
class _Slice:
    path: Path
    frame: int
    size: tuple[int, int]
    position: Array
    axes: Array
    """The steps to the next column and to the next row, in LPS mm."""
    rescale: tuple[float, float]


def _header(path: Path) -> Any:
    """None for a file that is not a DICOM image. Old ones have no preamble, but start with a low group's tag."""
    with path.open("rb") as stream:
        bare = stream.read(2) in (b"\x02\x00", b"\x08\x00")
    try:
        header = pydicom.dcmread(path, stop_before_pixels=True, force=bare)
    except InvalidDicomError:
        if path.suffix.lower() in (".dcm", ".ima"):
            raise
        return None
    if "Rows" not in header and "Image Storage" in getattr(header.file_meta.get("MediaStorageSOPClassUID"), "name", ""):
        raise EOFError("it ends within its header")
    return header if "Rows" in header else None


def _attribute(header: Any, frame: int, group: str, name: str, default: Any = None) -> Any:
    """Enhanced files keep it for each frame or for all, and classic ones at the top."""
    for holders, k in (("PerFrameFunctionalGroupsSequence", frame), ("SharedFunctionalGroupsSequence", 0)):
        if header.get(holders) and (items := header.get(holders)[k].get(group)) and name in items[0]:
            return items[0].get(name)
    return default if header.get(name) in (None, "") else header.get(name)


def _slices(path: Path, header: Any) -> Iterator[_Slice]:
    if "MOSAIC" in header.get("ImageType", ()):
        raise InputError(f"{path}: is a mosaic of slices. Convert the series to NIfTI, with dcm2niix for example.")
    for frame in range(int(header.get("NumberOfFrames") or 1)):
        position = _attribute(header, frame, "PlanePositionSequence", "ImagePositionPatient", (0, 0, 0))
        cosines = _attribute(header, frame, "PlaneOrientationSequence", "ImageOrientationPatient", np.eye(2, 3))
        down, across = _attribute(header, frame, "PixelMeasuresSequence", "PixelSpacing", (1, 1))
        slope, intercept = (
            float(_attribute(header, frame, "PixelValueTransformationSequence", name, default))
            for name, default in (("RescaleSlope", 1), ("RescaleIntercept", 0))
        )
        axes = np.array(cosines, float).reshape(2, 3).T * [float(across), float(down)]
        yield _Slice(path, frame, (header.Columns, header.Rows), np.array(position, float), axes, (slope, intercept))


def _one_series(paths: list[Path], name: str) -> list[_Slice]:
    series: dict[tuple[str, str], list[_Slice]] = defaultdict(list)
    for path in paths:
        with reading(str(path), "DICOM"):
            if (header := _header(path)) is not None:
                title = f"{header.get('SeriesNumber') or ''} {header.get('SeriesDescription') or ''}".strip()
                series[str(header.get("SeriesInstanceUID")), title] += _slices(path, header)
    if not series:
        raise InputError(f"{name}: holds no DICOM image. Give an image file, or the folder of one series.")
    if len(series) > 1:
        listed = "; ".join(
            f"{title or uid} ({len(s)} slices, as {s[0].path.name})" for (uid, title), s in series.items()
        )
        raise InputError(f"{name}: holds {len(series)} DICOM series: {listed}. Put the one to use in its own folder.")
    return next(iter(series.values()))


def _stacked(slices: list[_Slice], name: str) -> tuple[list[_Slice], Array]:
    """In order, with the step from one to the next."""
    first = slices[0]
    for other in slices:
        if other.size != first.size or not np.allclose(other.axes, first.axes, atol=1e-3 * np.abs(first.axes).max()):
            raise InputError(
                f"{name}: {first.path.name} and {other.path.name} differ in size or orientation. "
                "Remove the localizer or whatever is not a slice of the volume."
            )
    normal = np.cross(*first.axes.T)
    normal /= np.linalg.norm(normal) or 1
    if len(slices) == 1:
        return slices, normal
    slices = sorted(slices, key=lambda s: float(s.position @ normal))
    positions = np.array([s.position for s in slices])
    gaps, step = np.diff(positions @ normal), (positions[-1] - positions[0]) / (len(slices) - 1)

    def between(k: int) -> str:
        return " and ".join(s.path.name + f" frame {s.frame + 1}" * (s.frame > 0) for s in slices[k : k + 2])

    if gaps.min() <= 1e-2 * gaps.max():
        raise InputError(
            f"{name}: {between(int(gaps.argmin()))} lie at one position, so it holds several volumes, echoes or "
            "copies. Give one volume, or convert the series to NIfTI."
        )
    drift = np.linalg.norm(positions - positions[0] - np.arange(len(slices))[:, None] * step, axis=1)
    if drift.max() > _MOST_DRIFT * np.linalg.norm(step):
        usual = np.quantile(gaps, 0.5, method="lower")
        worst = int(np.abs(gaps - usual).argmax())
        raise InputError(
            f"{name}: its slices are unevenly placed: {between(worst)} are {gaps[worst]:.3g} mm apart, and the usual "
            f"gap is {usual:.3g} mm. Add any missing slice, or resample the series, with dcm2niix for example."
        )
    return slices, step


def _frames(path: Path, slices: list[_Slice]) -> list[Array]:
    """Those of one file, rescaled."""
    file = pydicom.dcmread(path, force=True)
    syntax = file.file_meta.setdefault("TransferSyntaxUID", pydicom.uid.ImplicitVRLittleEndian).value
    shape = (-1, *slices[0].size[::-1], int(file.get("SamplesPerPixel") or 1))
    if syntax.is_compressed:  # SimpleITK has the codecs, and rescales all frames as the first
        if len({s.rescale for s in slices}) > 1:
            raise InputError(f"{path}: has compressed frames with scales of their own. Convert it to NIfTI.")
        stored = grey(sitk.GetArrayFromImage(sitk.ReadImage(str(path), imageIO="GDCMImageIO")).reshape(shape))
        return [stored[s.frame] for s in slices]
    stored = grey(file.pixel_array.reshape(shape))
    return [
        stored[s.frame] if s.rescale == (1, 0) else (stored[s.frame] * s.rescale[0] + s.rescale[1]).astype("f4")
        for s in slices
    ]


def open_series(path: Path, name: str) -> ImageFile:
    inside = (p for p in sorted(path.rglob("*")) if p.is_file() and not p.name.startswith("."))
    slices, step = _stacked(_one_series(list(inside) if path.is_dir() else [path], name), name)
    index_to_lps = homogeneous(np.column_stack([slices[0].axes, step]), slices[0].position)

    def arrays() -> Iterator[Array]:
        by_file: dict[Path, list[_Slice]] = defaultdict(list)
        for piece in slices:
            by_file[piece.path].append(piece)
        pixels: dict[_Slice, Array] = {}
        for file, pieces in by_file.items():
            with reading(str(file), "DICOM"):
                pixels.update(zip(pieces, _frames(file, pieces), strict=True))
        yield np.stack([pixels[piece] for piece in slices])

    return ImageFile(name, "SimpleITK", grid_from_header((*slices[0].size, len(slices)), index_to_lps, name), arrays, 8)
