"""A transform with what is known of its two ends, which is what it takes to carry things over."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._support.errors import InputError
from .._support.geometry import Volume
from .._support.memory import require_memory
from ..io.image_file import ImageFile, described
from ..io.images import as_series, is_image, open_image
from ..io.points.document import Side
from ..io.transforms.steps import Spaces
from .points import Points, as_points, is_point_file
from .resampling import Sampling, resampled
from .transform import Transform, map_points


@dataclass(frozen=True, eq=False)
class TransformWithSpaces:
    forward: Transform
    """From fixed to moving points."""
    inverse: Transform | None
    """If one came with it."""
    spaces: Spaces
    warnings: tuple[str, ...] = ()

    def reversed(self) -> "TransformWithSpaces":
        return TransformWithSpaces(
            self.inverse or self.forward.inverted(), self.forward, Spaces(self.spaces.moving, self.spaces.fixed)
        )

    def carry(self, source: Any, to: Side, sampling: Sampling) -> Any:
        """Whatever a user gives, as the same kind of thing."""
        if isinstance(source, Points) or is_point_file(source):
            return self.carry_points(source, to)
        if not is_image(source):
            return map_points(self.forward, source, backwards=to == "fixed")
        image = open_image(source, "the image")
        if image.count > 1 and (grid := getattr(self.spaces, to)) is not None:
            require_memory(
                8.0 * image.count * np.prod(grid.size),
                f"{image.name}: becomes {image.count} volumes of {described(grid.size)} voxels",
                "Give a coarser grid, or use `brainwarp apply`, which holds one volume at a time",
            )
        return as_series(self.carry_volumes(image, to, sampling), image)

    def carry_points(self, source: Any, to: Side, frame: str | None = None) -> Points:
        side: Side = "moving" if to == "fixed" else "fixed"
        points = as_points(source, side, getattr(self.spaces, side), self.forward.dimension, frame)
        return points._at(map_points(self.forward, points.coordinates, backwards=to == "fixed"))

    def carry_volumes(self, image: ImageFile, to: Side, sampling: Sampling) -> Iterator[Volume]:
        if image.grid.dimension != self.forward.dimension:
            raise InputError(
                f"{image.name}: is {image.grid.dimension}-D, but the transform is {self.forward.dimension}-D. "
                "Give an image like those registered."
            )
        grid = self.spaces.require(to, image.name, "the transform does not say which grid to carry it to")
        require_memory(
            16.0 * np.prod(grid.size), f"The {to} grid has {described(grid.size)} voxels", "Give a coarser one"
        )
        return resampled(image.volumes(), (self if to == "fixed" else self.reversed()).forward, grid, sampling)
