"""What every point format is read into, and the frames that its coordinates may be in."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from ..._support.geometry import Array, Grid
from ..text import FormatError

Frame = Literal["LPS", "RAS", "index"]
Side = Literal["fixed", "moving"]

MM_PER_UNIT = {"mm": 1, "um": 1e-3, "µm": 1e-3, "cm": 10, "m": 1000}

_LARGEST_COORDINATE_MM = 1e15  # about where a double no longer resolves a millimetre


@dataclass(frozen=True)
class Request:
    """What the user has said about a file, for where the file itself is silent."""

    frame: Frame | None = None
    """For a file that states none."""
    grid: Grid | None = None
    """Of the image whose voxels an index counts."""
    side: Side | None = None
    """The one that is wanted, from a file of pairs."""


@dataclass(frozen=True, eq=False)
class Document:
    """Points, with all else that their file said of them."""

    points: Array
    """N × D, in LPS mm."""
    names: tuple[str, ...] | None = None
    columns: dict[str, tuple[str, ...]] = field(default_factory=dict)
    """Further text for each point, by its heading."""
    rewrite: Callable[[Array], str] | None = None
    """Gives the file's text with other points, in LPS mm, in the place of these or of their partners."""
    paired: bool = False
    """Whether the file holds pairs, of which these points are one side."""

    def __post_init__(self) -> None:
        if len(self.points) == 0:
            raise FormatError("it holds no points", "Give one that has some")
        if not (np.abs(self.points) < _LARGEST_COORDINATE_MM).all():
            raise FormatError("a coordinate is out of range", "Mend it")

    def labels(self) -> Sequence[str]:
        """The names, or an empty one for each point."""
        return self.names or [""] * len(self.points)

    def in_three_dimensions(self) -> Array:
        return padded(self.points, 3)


def padded(points: Array, dimension: int) -> Array:
    """With zeros for the coordinates that they lack."""
    missing = dimension - points.shape[1]
    return np.pad(points, ((0, 0), (0, missing)))


def flipped(points: Array, frame: Frame) -> Array:
    """Converts N × D points between LPS and that frame, either way."""
    if frame != "RAS":
        return points
    signs = [-1, -1, 1][: points.shape[1]]
    return points * signs + 0.0  # the sum turns -0 into 0


def to_lps(points: Array, frame: Frame, grid: Grid | None) -> Array:
    """Converts N × D points from that frame to LPS mm. Voxel indices need their grid."""
    if frame != "index":
        return flipped(points, frame)
    if grid is None or grid.dimension != points.shape[1]:
        raise FormatError(f"it holds {points.shape[1]}-D voxel indices", "Give the image that they count in")
    return grid.points(points)


def side_of(request: Request) -> Side:
    """The side to read from a file of pairs, which is never guessed."""
    if request.side is None:
        raise FormatError("it holds pairs of points", 'Say which side is wanted, "fixed" or "moving"')
    return request.side
