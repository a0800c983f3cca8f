"""A forward and a reverse displacement field on one grid, which should be each other's inverses."""

from dataclasses import dataclass

import numpy as np

from ... import itk
from ..._support.geometry import Array, Volume
from ...itk import bridge
from ...transform.maps import Maps
from ...transform.transform import Transform


@dataclass(frozen=True, eq=False)
class FieldPair:
    """The paper's u and w, in one space that affine maps join to the fixed and the moving one."""

    forward: Volume
    """From the fixed image's points towards the moving image's."""
    reverse: Volume

    def averaged(self) -> "FieldPair":
        """Each field's mean with the inverse of the other (section 2.2).

        This is a full step down the inverse-consistency penalty, the second integral of equation 4.
        """
        return FieldPair(
            forward=_mean_with_inverse(self.forward, self.reverse),
            reverse=_mean_with_inverse(self.reverse, self.forward),
        )

    def maps(self, *, to_fixed: Array | None, to_moving: Array) -> Maps:
        """The whole maps between the two images.

        Args:
            to_fixed: The affine map from the fields' space to the fixed one, or None if they are the same.
            to_moving: That to the moving space.
        """
        forward_steps: list[Array | Volume] = [self.forward, to_moving]
        reverse_steps: list[Array | Volume] = [np.linalg.inv(to_moving), self.reverse]
        jacobian_bound = bridge.warp_of(self.forward).GetJacobianLowerBound() * np.linalg.det(to_moving)
        if to_fixed is not None:
            from_fixed = np.linalg.inv(to_fixed)
            forward_steps.insert(0, from_fixed)
            reverse_steps.append(to_fixed)
            jacobian_bound *= np.linalg.det(from_fixed)
        return Maps(Transform(forward_steps), Transform(reverse_steps), float(jacobian_bound))


def _mean_with_inverse(field: Volume, partner: Volume) -> Volume:
    mean = _inverse_of(partner)
    mean.values[...] += field.values  # in place, as the fields are large
    mean.values[...] /= 2
    return mean


def _inverse_of(field: Volume) -> Volume:
    dimension = field.grid.dimension
    field_type = itk.Image[itk.Vector[itk.D, dimension], dimension]
    inverse = itk.InverseFieldImageFilter[field_type, field_type].New(Input=bridge.image_of(field)).GetOutput()
    return Volume(itk.array_view_from_image(inverse).astype(np.float32), field.grid)
