"""From the ITK transform that a method fitted to the stock displacement fields of a result."""

import numpy as np

from .._support.geometry import ROUNDING_SLACK, Array, Grid, Volume
from .._support.monitor import Monitor
from .._support.threads import in_parallel
from ..itk import bridge
from ..itk.protocols import BasisTransform, DiffeomorphicFieldTransform
from .maps import Maps
from .transform import Transform

_SURVEY_COARSENING = 4  # the displacement on the box's faces is only estimated, at this multiple of the spacing
_MARGIN_PER_DISPLACEMENT = 4  # the taper's steepest slope is π/2 over its width, so it strains by under 0.4
_WIDEST_MARGIN = 0.4  # of the box's longest side; bounds the memory that a wild warp takes
_SPARE_MARGIN_NODES = 2  # so that even a still border has a ramp


def field_maps(warp: DiffeomorphicFieldTransform, affine: Array, monitor: Monitor) -> Maps:
    """Both maps, for a dense warp that acts on a fixed point before the affine map."""
    with monitor.stage("inverse"):
        jacobian_bound = warp.GetJacobianLowerBound() * float(np.linalg.det(affine))
        inverse_warp = warp.GetInverseTransform()
        field, inverse_field = in_parallel(lambda: bridge.field_of(warp), lambda: bridge.field_of(inverse_warp))
        return Maps(
            forward=Transform([field, affine]),
            inverse=Transform([np.linalg.inv(affine), inverse_field]),
            jacobian_bound=jacobian_bound,
        )


def basis_maps(warp: BasisTransform, box: Grid, spacing_mm: float, affine: Array, monitor: Monitor) -> Maps:
    """As `field_maps`, for a warp of basis functions. It is sampled over the box, at that spacing."""
    with monitor.stage("inverse"):
        dense_warp = bridge.warp_of(_tapered_field(warp, box, spacing_mm))
    return field_maps(dense_warp, affine, monitor)


def sampled_field(warp: BasisTransform, grid: Grid) -> Volume:
    """The warp's displacements at the grid's voxels."""
    return bridge.field_of(warp.ToDisplacementFieldTransform(bridge.domain_of(grid)))


def taper(field: Volume, nodes: int) -> None:
    """Lets the field fall to zero over that many nodes at each face, in place, along a raised cosine."""
    ramp = np.sin(np.linspace(0, np.pi / 2, nodes + 1), dtype=np.float32) ** 2
    for axis in range(field.grid.dimension):
        along_axis = np.moveaxis(field.values, axis, -1)
        along_axis[..., : len(ramp)] *= ramp
        along_axis[..., -len(ramp) :] *= ramp[::-1]


def _tapered_field(warp: BasisTransform, box: Grid, spacing_mm: float) -> Volume:
    """The warp's field on the box, falling to zero over a margin about it, so that it has no seam."""
    margin = _margin_nodes(warp, box, spacing_mm)
    step = spacing_mm / box.spacing
    nodes_in_box = np.ceil(np.subtract(box.size, 1) / step - ROUNDING_SLACK).astype(int) + 1
    field = sampled_field(warp, box.part(start=-margin * step, size=nodes_in_box + 2 * margin, step=step))
    taper(field, margin)
    return field


def _margin_nodes(warp: BasisTransform, box: Grid, spacing_mm: float) -> int:
    """How wide the taper must be, so as not to fold."""
    survey = sampled_field(warp, box.coarsened(_SURVEY_COARSENING * spacing_mm)).values
    opposite_faces = [survey.take([0, -1], axis) for axis in range(box.dimension)]
    displacement_mm = max(np.linalg.norm(faces, axis=-1).max() for faces in opposite_faces)
    longest_side_mm = np.multiply(box.size, box.spacing).max()
    margin_mm = min(_MARGIN_PER_DISPLACEMENT * displacement_mm, _WIDEST_MARGIN * longest_side_mm)
    return int(np.ceil(margin_mm / spacing_mm)) + _SPARE_MARGIN_NODES
