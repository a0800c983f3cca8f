"""Grids for a dense warp: each level's nodes are among the next one's."""

import numpy as np

from .._support.errors import InputError
from .._support.geometry import Grid
from .._support.memory import require_memory
from .image import PreparedImage

_MOST_NODES = 400**3
_BYTES_PER_NODE = 120


def nested_grids(fixed: PreparedImage, spacing_mm: float | None, halvings: int) -> list[Grid]:
    """About the foreground, from the finest to the one that is coarser by that many halvings."""
    native = fixed.image.grid
    spacing = spacing_mm or fixed.finest_mm
    step = np.where(np.abs(spacing / native.spacing - 1) < 0.1, 1, spacing / native.spacing)
    first, last = (native.indices(fixed.foreground.grid.points(index)) for index in fixed.foreground.bounds())
    margin = (0.12 if native.dimension == 3 else 0.25) * fixed.radius_mm / native.spacing  # the warp falls to zero
    if native.dimension == 3 and halvings > 3:
        margin = margin * 0.65  # rounding up to such large cells adds the rest
    cells = np.maximum(np.ceil((last - first + 2 * margin) / step / 2**halvings), 3) * 2**halvings
    # Across a thin slab the count is even, so that every level has nodes in its middle.
    cells += (last - first < step * 2**halvings) * (cells % 2 ** (halvings + 1))
    if cells.prod() > _MOST_NODES:
        raise InputError(
            f"spacing_mm is {spacing:g}, which needs {cells.prod():.2g} nodes, over {_MOST_NODES:.2g}. Raise it."
        )
    require_memory(_BYTES_PER_NODE * cells.prod(), f"spacing_mm is {spacing:g}", "Raise it")
    start = np.rint((first + last - cells * step) / 2)
    return [native.part(start, cells // 2**k + 1, step * 2**k) for k in range(halvings + 1)]
