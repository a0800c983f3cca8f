"""Points with their names, from a file or to one."""

import os
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal, TypeAlias, cast

import numpy as np
from numpy.typing import ArrayLike

from .._support.errors import InputError
from .._support.geometry import Array, Grid
from ..io import points as point_files
from ..io.images import read_image
from ..io.paths import PathName
from ..io.points.document import Document, Frame, Request, Side
from ..io.text import FormatError


class Points:
    """N × D coordinates in LPS mm. NumPy takes it for that array."""

    def __init__(self, coordinates: ArrayLike, names: Iterable[str] | None = None) -> None:
        try:
            points = np.array(coordinates, float)
        except (TypeError, ValueError) as error:
            raise InputError(f"The points are not numbers ({error}). Give an N × D array in LPS mm.") from error
        labels = None if names is None else tuple(map(str, names))
        if points.ndim != 2 or points.shape[1] not in (2, 3) or len(labels or points) != len(points):
            raise InputError(f"The points have the shape {points.shape}. Give an N × D array, and N names or none.")
        try:
            self._document, self._suffix = Document(points, labels), ""
        except FormatError as error:
            raise InputError(f"The array of points cannot be used, as {error.cause}. {error.remedy}.") from None

    @property
    def coordinates(self) -> Array:
        return self._document.points

    @property
    def names(self) -> tuple[str, ...] | None:
        return self._document.names

    @property
    def columns(self) -> dict[str, tuple[str, ...]]:
        """The file's other columns, as text."""
        return self._document.columns

    def save(self, path: str | os.PathLike[str]) -> None:
        """The suffix gives the format. With that of the file that they came from, all else in it is kept as it was."""
        point_files.write(self._document, Path(path), self._suffix)

    def __len__(self) -> int:
        return len(self.coordinates)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.coordinates, dtype)

    def __repr__(self) -> str:
        return f"<{len(self)} points in {self.coordinates.shape[1]}-D>"

    def __getstate__(self) -> dict[str, Any]:
        return {"_document": replace(self._document, rewrite=None), "_suffix": self._suffix}

    @property
    def _has_two_sides(self) -> bool:
        return self._document.paired

    def _at(self, coordinates: Array) -> "Points":
        return _of(replace(self._document, points=coordinates), self._suffix)


PointsLike: TypeAlias = Points | PathName | ArrayLike
"""What users may pass as points: `Points`, a point file, or an N × D array in LPS mm."""


def _of(document: Document, suffix: str) -> Points:
    points = Points(document.points)
    points._document, points._suffix = document, suffix
    return points


def _read(path: Path, frame: str | None, grid: Grid | None, side: Side | None) -> Points:
    frames = {"ras": "RAS", "lps": "LPS", "index": "index"}
    if frame is not None and str(frame).lower() not in frames:
        raise InputError(f"frame is {frame!r}. Choose from RAS, LPS and index.")
    request = Request(cast(Frame | None, frames.get(str(frame).lower())), grid, side)
    return _of(point_files.read(path, request), path.suffix.lower())


def read_points(
    path: str | os.PathLike[str],
    *,
    frame: Literal["RAS", "LPS", "index"] | None = None,
    image: Any = None,
    side: Literal["fixed", "moving"] | None = None,
) -> Points:
    """Reads a file of Slicer, elastix, ANTs, the MNI tools, BigWarp or ImageJ, or a plain table.

    Args:
        frame: For a table that states none. A 3-D one that follows no known layout needs it.
        image: The image whose voxels an index counts.
        side: For a file of pairs.
    """
    if side not in ("fixed", "moving", None):
        raise InputError(f"side is {side!r}. Choose from fixed and moving.")
    return _read(Path(path), frame, None if image is None else read_image(image, "the image").volume.grid, side)


def is_point_file(source: object) -> bool:
    return isinstance(source, str | os.PathLike) and point_files.is_point_file(Path(os.fsdecode(source)))


def as_points(source: Any, side: Side, grid: Grid | None, dimension: int, frame: str | None = None) -> Points:
    """From a path, an array or `Points`, for one side of a registration."""
    is_path = isinstance(source, str | os.PathLike)
    points = _read(Path(source), frame, grid, side) if is_path else source
    points = points if isinstance(points, Points) else Points(points)
    if dimension == 2 and not points.coordinates[:, 2:].any():  # formats that always have a z
        points = points._at(points.coordinates[:, :2])
    if points.coordinates.shape[1] != dimension:
        raise InputError(
            f"{source if is_path else f'The {side} points'}: the points are {points.coordinates.shape[1]}-D, but the "
            f"images are {dimension}-D. Give points like the images."
        )
    return points
