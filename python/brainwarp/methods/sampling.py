"""What keeps a method from changing the volumes of a scan that is registered to itself."""

from dataclasses import replace

import numpy as np

from .._support.geometry import Grid, Volume
from ..correspondence.images import Correspondence
from ..transform.resampling import warp_volume
from ..transform.transform import Transform


def interpolated(level: Volume, samples: Grid) -> Volume:
    """A level of the fixed image's pyramid at the samples, linearly interpolated as the moving one's will be.

    Interpolation blurs. If it blurred the moving image alone, a warp could lower the cost by sharpening its edges.
    """
    identity = Transform([np.eye(samples.dimension + 1)])
    # A coarse level ends up to a voxel short of its image's border.
    return warp_volume(level.padded(1), identity, samples)


def fixed_against_itself(images: Correspondence) -> Correspondence:
    """A pair with nothing to correct. Whatever a similarity asks for there is its own bias."""
    return replace(images, moving=images.fixed, affine=np.eye(len(images.affine)))
