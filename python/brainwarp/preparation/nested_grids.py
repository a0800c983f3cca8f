"""Grids for a dense warp: each level's nodes are among the next one's."""

import numpy as np

from .._support.errors import InputError
from .._support.geometry import Array, Grid
from .._support.memory import require_memory
from .image import PreparedImage

_MOST_NODES = 400**3  # more is taken for a mistake in the spacing
_BYTES_PER_NODE = 120  # the fields, images and buffers of the finest level
_SAME_SPACING = 0.1  # a spacing within this share of the image's becomes the image's, which puts nodes on voxels
_FEWEST_CELLS = 3  # along each axis of the coarsest grid
_MARGIN = {2: 0.25, 3: 0.12}  # of the foreground's radius, by dimension; room for the warp to fall to zero
_MANY_HALVINGS = 3  # with more, the coarsest cells are so large that rounding up to them adds to the margin
_MARGIN_SHARE_WITH_MANY_HALVINGS = 0.65


def nested_grids(fixed: PreparedImage, spacing_mm: float | None, halvings: int) -> list[Grid]:
    """Grids about the foreground, from the finest to the coarsest.

    Args:
        fixed: The image whose axes the grids have.
        spacing_mm: Of the finest grid, or None for the image's default.
        halvings: How many grids follow the finest, each with half as many cells along every axis.

    Raises:
        InputError: If the finest grid is too large for the memory.
    """
    native = fixed.image.grid
    spacing_mm = spacing_mm or fixed.finest_mm
    step_voxels = spacing_mm / native.spacing
    step_voxels = np.where(np.abs(step_voxels - 1) < _SAME_SPACING, 1, step_voxels)

    first, last = fixed.foreground_bounds()
    coarsest_cells = _coarsest_cells(last - first, _margin_voxels(fixed, halvings), step_voxels * 2**halvings)
    cells = coarsest_cells * 2**halvings
    _require_room(cells.prod(), spacing_mm)

    start = np.rint((first + last - cells * step_voxels) / 2)
    return [native.part(start, cells // 2**level + 1, step_voxels * 2**level) for level in range(halvings + 1)]


def _margin_voxels(fixed: PreparedImage, halvings: int) -> Array:
    grid = fixed.image.grid
    margin = _MARGIN[grid.dimension] * fixed.radius_mm / grid.spacing
    if grid.dimension == 3 and halvings > _MANY_HALVINGS:
        return margin * _MARGIN_SHARE_WITH_MANY_HALVINGS
    return margin


def _coarsest_cells(span: Array, margin: Array, cell_width: Array) -> Array:
    """How many cells cover the span and its margins along each axis. All three lengths are in voxels."""
    cells = np.maximum(np.ceil((span + 2 * margin) / cell_width), _FEWEST_CELLS)
    # Across a thin slab the count is even, so that every level has nodes in its middle.
    is_thin = span < cell_width
    return np.asarray(np.where(is_thin, cells + cells % 2, cells))


def require_room(box: Grid, spacing_mm: float) -> None:
    """Refuses a spacing at which a dense warp over the box would not fit in the memory."""
    _require_room(float(np.prod(np.multiply(box.size, box.spacing) / spacing_mm + 1)), spacing_mm)


def _require_room(nodes: float, spacing_mm: float) -> None:
    cause = f"spacing_mm is {spacing_mm:g}"
    if nodes > _MOST_NODES:
        raise InputError(f"{cause}, which needs {nodes:.2g} nodes, over {_MOST_NODES:.2g}. Raise it.")
    require_memory(_BYTES_PER_NODE * nodes, cause, "Raise it")
