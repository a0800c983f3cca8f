"""A transform with what is known of its two ends, which is what it takes to carry things over."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from .._support.errors import InputError
from .._support.geometry import Array, Grid, Volume
from .._support.memory import require_memory
from ..io.image_file import ImageFile, described
from ..io.images import ImageLike, ImageObject, as_series, is_image, open_image
from ..io.points.document import Side
from ..io.transforms.steps import Spaces
from .points import Points, PointsLike, as_points, is_point_file
from .resampling import Sampling, warp_volumes
from .transform import Transform, map_points

_SERIES_BYTES_PER_VOXEL = 8.0  # a 32-bit float, and its copy in the image that is returned
_WORKING_BYTES_PER_VOXEL = 16.0  # room for four such arrays while one volume is resampled


@dataclass(frozen=True, eq=False)
class TransformWithSpaces:
    """Carries images and points `to` its fixed or its moving space, from the other.

    An image goes to the fixed space by the forward map, which says where each fixed voxel reads its value. Points go
    there by the inverse.
    """

    forward: Transform
    """From fixed to moving points."""
    inverse: Transform | None
    """If one came with it."""
    spaces: Spaces
    warnings: tuple[str, ...] = ()
    """For whoever uses it, such as that its registration failed."""

    def reversed(self) -> "TransformWithSpaces":
        """With fixed and moving exchanged. If no inverse came with it, one is computed."""
        return TransformWithSpaces(
            forward=self.inverse or self.forward.inverted(),
            inverse=self.forward,
            spaces=Spaces(fixed=self.spaces.moving, moving=self.spaces.fixed),
        )

    def carry(self, source: ImageLike | PointsLike, to: Side, sampling: Sampling) -> ImageObject | Points | Array:
        """Whatever a user gives, as the same kind of thing."""
        if isinstance(source, Points) or is_point_file(source):
            return self.carry_points(cast(PointsLike, source), to)
        if is_image(source):
            return self._carry_image(open_image(cast(ImageLike, source), "the image"), to, sampling)
        return self._carry_coordinates(cast(ArrayLike, source), to)

    def carry_points(self, source: PointsLike, to: Side, frame: str | None = None) -> Points:
        """`frame` is that of a point file which states none."""
        side: Side = "moving" if to == "fixed" else "fixed"
        points = as_points(source, side, self._grid_of(side), self.forward.dimension, frame)
        return points._moved_to(self._carry_coordinates(points.coordinates, to))

    def carry_volumes(self, image: ImageFile, to: Side, sampling: Sampling) -> Iterator[Volume]:
        """Checks the image at once, and then reads and resamples one volume at a time."""
        if image.grid.dimension != self.forward.dimension:
            raise InputError(
                f"{image.name}: is {image.grid.dimension}-D, but the transform is {self.forward.dimension}-D. "
                "Give an image like those registered."
            )
        grid = self.spaces.require(to, image.name, "the transform does not say which grid to carry it to")
        require_memory(
            _WORKING_BYTES_PER_VOXEL * np.prod(grid.size),
            f"The {to} grid has {described(grid.size)} voxels",
            "Give a coarser one",
        )
        grid_to_image = self.forward if to == "fixed" else self.reversed().forward
        return warp_volumes(image.volumes(), grid_to_image, grid, sampling)

    def _carry_image(self, image: ImageFile, to: Side, sampling: Sampling) -> ImageObject:
        grid = self._grid_of(to)
        if image.count > 1 and grid is not None:
            require_memory(
                _SERIES_BYTES_PER_VOXEL * image.count * np.prod(grid.size),
                f"{image.name}: becomes {image.count} volumes of {described(grid.size)} voxels",
                "Give a coarser grid, or use `brainwarp apply`, which holds one volume at a time",
            )
        return as_series(self.carry_volumes(image, to, sampling), image)

    def _carry_coordinates(self, coordinates: ArrayLike, to: Side) -> Array:
        return map_points(self.forward, coordinates, backwards=to == "fixed")

    def _grid_of(self, side: Side) -> Grid | None:
        return self.spaces.fixed if side == "fixed" else self.spaces.moving
