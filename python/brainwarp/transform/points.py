"""Points with their names, from a file or to one."""

import os
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from .._support.errors import InputError
from .._support.geometry import Array, Grid
from ..io import points as point_files
from ..io.images import ImageLike, read_image
from ..io.paths import PathName
from ..io.points.document import Document, Frame, Request, Side
from ..io.text import FormatError

_FRAMES: dict[str, Frame] = {"ras": "RAS", "lps": "LPS", "index": "index"}


class Points:
    """N points in LPS mm, which may have names. NumPy takes it for the N × D array of their coordinates.

    `read_points` makes one from a file. It then also holds the rest of that file, so that points which have been
    carried to another space can be saved with all else as it was.

    Args:
        coordinates: An N × 2 or N × 3 array in LPS mm: x grows to the left, y to the back and z upwards.
        names: One for each point. Landmarks that have names are paired by them.

    Raises:
        InputError: If there are no points, a coordinate is not a finite number, or the shape or the count of the names
            is wrong.

    Example:
        >>> points = bw.Points([[0, -2, -4], [0, 25, -2]], names=["AC", "PC"])
        >>> points
        <2 points in 3-D>
        >>> np.asarray(points).mean(axis=0).tolist()
        [0.0, 11.5, -3.0]
    """

    def __init__(self, coordinates: ArrayLike, names: Iterable[str] | None = None) -> None:
        try:
            points = np.array(coordinates, float)
        except (TypeError, ValueError) as error:
            raise InputError(f"The points are not numbers ({error}). Give an N × D array in LPS mm.") from error
        labels = None if names is None else tuple(map(str, names))
        is_table = points.ndim == 2 and points.shape[1] in (2, 3)
        if not is_table or (labels and len(labels) != len(points)):
            raise InputError(f"The points have the shape {points.shape}. Give an N × D array, and N names or none.")
        try:
            self._document = Document(points, labels)
        except FormatError as error:
            raise InputError(f"The array of points cannot be used, as {error.cause}. {error.remedy}.") from None
        self._suffix = ""  # of the file that they came from

    @property
    def coordinates(self) -> Array:
        """The N × D array, in LPS mm whatever the frame of the file."""
        return self._document.points

    @property
    def names(self) -> tuple[str, ...] | None:
        """One for each point, or None if they have none."""
        return self._document.names

    @property
    def columns(self) -> dict[str, tuple[str, ...]]:
        """The other columns of the file that they came from, by heading, as text."""
        return self._document.columns

    def save(self, path: PathName) -> None:
        """Writes a point file, in the frame that its format prescribes.

        Args:
            path: Its suffix gives the format. With that of the file that the points came from, all else in that file
                is kept as it was.

        Raises:
            InputError: If the suffix is of no point format, or the file cannot be written.

        Example:
            >>> bw.Points([[0, -2, -4]], names=["AC"]).save("commissure.mrk.json")  # doctest: +SKIP
        """
        point_files.write(self._document, Path(path), self._suffix)

    def __len__(self) -> int:
        return len(self.coordinates)

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Array:
        return np.array(self.coordinates, dtype)

    def __repr__(self) -> str:
        return f"<{len(self)} points in {self.coordinates.shape[1]}-D>"

    def __getstate__(self) -> dict[str, object]:
        # The way to rewrite the file is a closure, which cannot be pickled.
        return {"_document": replace(self._document, rewrite=None), "_suffix": self._suffix}

    @classmethod
    def _of_document(cls, document: Document, suffix: str) -> "Points":
        points = cls(document.points)
        points._document = document
        points._suffix = suffix
        return points

    @property
    def _has_two_sides(self) -> bool:
        """Whether they are one side of a file of pairs."""
        return self._document.paired

    def _moved_to(self, coordinates: Array) -> "Points":
        """The same names and the same file, at other coordinates."""
        return Points._of_document(replace(self._document, points=coordinates), self._suffix)


PointsLike: TypeAlias = Points | PathName | ArrayLike
"""What users may pass as points: `Points`, a point file, or an N × D array in LPS mm."""


def read_points(
    path: PathName, *, frame: Frame | None = None, image: ImageLike | None = None, side: Side | None = None
) -> Points:
    """Reads a point file of Slicer, elastix, ANTs, the MNI tools, BigWarp or ImageJ, or a plain table.

    Args:
        path: The file.
        frame: For a table that states none: "RAS" or "LPS" for mm, or "index" for voxels. A 3-D table that follows no
            known layout needs it.
        image: The image whose voxels an index counts.
        side: For a file of pairs, which half to take: "fixed" or "moving".

    Returns:
        The points in LPS mm, with their names if the file has any.

    Raises:
        InputError: If the file cannot be read, or needs a frame, an image or a side that is not given.

    Example:
        >>> fiducials = bw.read_points("fiducials.fcsv")  # doctest: +SKIP
        >>> peaks = bw.read_points("peaks.txt", frame="index", image="t1.nii.gz")  # doctest: +SKIP
    """
    if side not in ("fixed", "moving", None):
        raise InputError(f"side is {side!r}. Choose from fixed and moving.")
    file = Path(path)
    grid = None if image is None else read_image(image, "the image").volume.grid
    return _read_file(file, frame, grid, side)


def is_point_file(source: object) -> bool:
    """Whether it is a path with the suffix of a point format."""
    return isinstance(source, str | os.PathLike) and point_files.is_point_file(Path(os.fsdecode(source)))


def as_points(source: PointsLike, side: Side, grid: Grid | None, dimension: int, frame: str | None = None) -> Points:
    """Whatever a user gives as the points of one side of a registration, in the dimension of its images."""
    name = f"The {side} points"
    if isinstance(source, str | os.PathLike):
        name = str(source)
        points = _read_file(Path(source), frame, grid, side)
    elif isinstance(source, Points):
        points = source
    else:
        points = Points(source)

    # Some formats always have a z, which is 0 for the points of a slice.
    if dimension == 2 and not points.coordinates[:, 2:].any():
        points = points._moved_to(points.coordinates[:, :2])
    given_dimension = points.coordinates.shape[1]
    if given_dimension != dimension:
        raise InputError(
            f"{name}: the points are {given_dimension}-D, but the images are {dimension}-D. "
            "Give points like the images."
        )
    return points


def _read_file(path: Path, frame: str | None, grid: Grid | None, side: Side | None) -> Points:
    known_frame = _FRAMES.get(str(frame).lower())
    if frame is not None and known_frame is None:
        raise InputError(f"frame is {frame!r}. Choose from RAS, LPS and index.")
    document = point_files.read(path, Request(known_frame, grid, side))
    return Points._of_document(document, path.suffix.lower())
