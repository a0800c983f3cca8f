"""What every point format is read into."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from ..._support.geometry import Array, Grid
from ..text import FormatError

Frame = Literal["LPS", "RAS", "index"]
Side = Literal["fixed", "moving"]


@dataclass(frozen=True)
class Request:
    frame: Frame | None = None
    """For a file that states none."""
    grid: Grid | None = None
    """Of the image whose voxels an index counts."""
    side: Side | None = None
    """For a file of pairs."""


@dataclass(frozen=True, eq=False)
class Document:
    points: Array
    """N × D, in LPS mm."""
    names: tuple[str, ...] | None = None
    columns: dict[str, tuple[str, ...]] = field(default_factory=dict)
    rewrite: Callable[[Array], str] | None = None
    """The file's text with other points in the place of these."""
    paired: bool = False

    def __post_init__(self) -> None:
        if len(self.points) == 0:
            raise FormatError("it holds no points", "Give one that has some")
        if not (np.abs(self.points) < 1e15).all():
            raise FormatError("a coordinate is out of range", "Mend it")

    def labels(self) -> Sequence[str]:
        return self.names or [""] * len(self.points)

    def in_three_dimensions(self) -> Array:
        return padded(self.points, 3)


def padded(points: Array, dimension: int) -> Array:
    return np.pad(points, ((0, 0), (0, dimension - points.shape[1])))


def flipped(points: Array, frame: Frame) -> Array:
    """Between LPS and that frame, either way."""
    return points * [-1, -1, 1][: points.shape[1]] + 0.0 if frame == "RAS" else points


def to_lps(points: Array, frame: Frame, grid: Grid | None) -> Array:
    if frame != "index":
        return flipped(points, frame)
    if grid is None or grid.dimension != points.shape[1]:
        raise FormatError(f"it holds {points.shape[1]}-D voxel indices", "Give the image that they count in")
    return grid.points(points)


def side_of(request: Request) -> Side:
    if request.side is None:
        raise FormatError("it holds pairs of points", 'Say which side is wanted, "fixed" or "moving"')
    return request.side
