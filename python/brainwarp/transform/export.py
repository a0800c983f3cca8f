"""From a transform of basis functions to the stock fields of a result."""

from typing import Any

import numpy as np

from .._support.geometry import Array, Grid, Volume
from .._support.monitor import Monitor
from .._support.threads import in_parallel
from ..itk import bridge
from .maps import Maps
from .transform import Transform


def rendered(warp: Any, grid: Grid) -> Volume:
    return bridge.field_of(warp.ToDisplacementFieldTransform(bridge.domain_of(grid)))


def tapered(warp: Any, box: Grid, spacing_mm: float) -> Volume:
    """The warp's field on the box, falling to zero over a margin about it, so that it has no seam."""
    sparse = rendered(warp, box.coarsened(4 * spacing_mm)).values
    on_faces = max(np.linalg.norm(sparse.take([0, -1], axis), axis=-1).max() for axis in range(box.dimension))
    # The taper then strains by under 0.4, unless the warp is wild.
    margin = int(np.ceil(min(4 * on_faces, 0.4 * np.multiply(box.size, box.spacing).max()) / spacing_mm)) + 2
    step = spacing_mm / box.spacing
    size = np.ceil((np.subtract(box.size, 1)) / step - 1e-6).astype(int) + 1 + 2 * margin
    field = rendered(warp, box.part(-margin * step, size, step))
    taper(field, margin)
    return field


def taper(field: Volume, nodes: int) -> None:
    """Lets the field fall to zero over that many nodes at each face."""
    ramp = np.sin(np.linspace(0, np.pi / 2, nodes + 1), dtype=np.float32) ** 2
    for axis in range(field.grid.dimension):
        along = np.moveaxis(field.values, axis, -1)
        along[..., : nodes + 1] *= ramp
        along[..., -nodes - 1 :] *= ramp[::-1]


def field_maps(warp: Any, affine: Array, monitor: Monitor) -> Maps:
    """For a `DiffeomorphicFieldTransform` that acts before the affine map."""
    with monitor.stage("inverse"):
        bound = warp.GetJacobianLowerBound() * float(np.linalg.det(affine))
        inverse = warp.GetInverseTransform()
        forth, back = in_parallel(lambda: bridge.field_of(warp), lambda: bridge.field_of(inverse))
        return Maps(Transform([forth, affine]), Transform([np.linalg.inv(affine), back]), bound)


def basis_maps(warp: Any, box: Grid, spacing_mm: float, affine: Array, monitor: Monitor) -> Maps:
    with monitor.stage("inverse"):
        field = bridge.warp_of(tapered(warp, box, spacing_mm))
    return field_maps(field, affine, monitor)
