"""A forward and a reverse displacement field on one grid, which should be each other's inverses."""

from dataclasses import dataclass

import numpy as np

from ... import itk
from ..._support.geometry import Array, Volume
from ...itk import bridge
from ...transform.maps import Maps
from ...transform.transform import Transform


def inverse_of(field: Volume) -> Volume:
    n = field.grid.dimension
    vectors = itk.Image[itk.Vector[itk.D, n], n]
    inverse = itk.InverseFieldImageFilter[vectors, vectors].New(Input=bridge.image_of(field)).GetOutput()
    return Volume(itk.array_view_from_image(inverse).astype(np.float32), field.grid)


@dataclass(frozen=True, eq=False)
class FieldPair:
    forward: Volume
    reverse: Volume

    def averaged(self) -> "FieldPair":
        """Each with the inverse of the other. This is a full step down the inverse-consistency penalty."""
        forward, reverse = inverse_of(self.reverse), inverse_of(self.forward)
        for mean, field in ((forward, self.forward), (reverse, self.reverse)):
            mean.values[...] += field.values
            mean.values[...] /= 2
        return FieldPair(forward, reverse)

    def maps(self, to_fixed: Array | None, to_moving: Array) -> Maps:
        """From the affine maps out of the fields' space. None says that it is the fixed space."""
        before, after = ([], []) if to_fixed is None else ([np.linalg.inv(to_fixed)], [to_fixed])
        bound = bridge.warp_of(self.forward).GetJacobianLowerBound() * np.linalg.det(to_moving)
        return Maps(
            Transform([*before, self.forward, to_moving]),
            Transform([np.linalg.inv(to_moving), self.reverse, *after]),
            float(bound * np.prod([np.linalg.det(matrix) for matrix in before])),
        )
