"""A short, stiff warp on top of a finished map. Where that map is right, it finds next to nothing to do."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from .._support.geometry import Array, Grid, Volume
from ..correspondence.images import Correspondence
from ..correspondence.symmetric_warp import Channel, Stage, SymmetricWarp
from ..preparation.image import PreparedImage
from ..transform.resampling import displacements, warp_volume
from ..transform.transform import Transform, chained

# As shares of the brain's radius, which is 70 mm in an adult.
_SPACING = 1 / 24
_MARGIN = 1 / 8
_RIM = 0.06  # about each brain, so that its outline counts
_RIM_BESIDE_HEAD = 0.035  # narrower, as a stripped brain's background has no partner in a skull
_REGION_SIGMA = 0.107  # of the Gaussian over which the agreement is averaged; smaller regions gain by chance

_MOVING_FINENESS = 0.85  # of the spacing; interpolation blurs the moving image once more
_WINDOW_RADIUS_VOXELS = 1
_VARIANCE_FLOOR = 1e-3  # keeps noise from counting as structure
_STAGE = Stage(
    FieldHalvings=1,
    NumberOfIterations=10,
    WindowRadius=_WINDOW_RADIUS_VOXELS,
    VarianceFloor=2 * _VARIANCE_FLOOR,
    ShearModulus=0.3,
    BulkModulus=0.075,
    StepSigma=1,
    StepLength=0.5,
    FinalStepLength=0.1,
)

_FEWEST_VOXELS = 5000  # in both brains; fewer make up too few regions to say what is usual
_LEAST_COVERAGE = 0.7  # a region with less of its weight in both brains has its agreement cut down in proportion


@dataclass(frozen=True, eq=False)
class FurtherWarp:
    """Its arrays have a row for each voxel of `shared` that is set."""

    shared: Volume
    """The voxels that are usable in both brains, on a coarse grid of the fixed space."""
    moves_mm: Array
    """The vector by which it moves the voxel."""
    agreement: Array
    """The mean squared local correlation in the region about the voxel, under the map alone."""
    gain: Array
    """What it adds to that."""


def fit_further_warp(images: Correspondence, transform: Transform, zoom: float) -> FurtherWarp | None:
    """On a map from fixed to moving points that scales lengths by about `zoom`. None if the brains share too little."""
    radius_mm = images.fixed.radius_mm
    spacing_mm = _SPACING * radius_mm
    grid = _even_grid(images.fixed, spacing_mm)
    fixed = images.fixed.resampled(grid)
    moving = images.moving.level(_MOVING_FINENESS * spacing_mm * zoom)

    rim = _RIM_BESIDE_HEAD if images.skulls == "one" else _RIM
    fixed_region = images.fixed.sampling_region(grid, rim * radius_mm)
    moving_region = images.moving.sampling_region(moving.grid, rim * images.moving.radius_mm)
    moving_region = warp_volume(moving_region, transform, grid, labels=True)
    shared = images.fixed.sampling_region(grid, rim_mm=0).values & moving_region.values
    if np.count_nonzero(shared) < _FEWEST_VOXELS:
        return None

    warped = warp_volume(moving, transform, grid)
    if not (fixed.values[shared].any() and warped.values[shared].any()):  # landmarks may come with blank images
        return None

    warp = SymmetricWarp(
        channels=[Channel(fixed, warped)],
        affine=np.eye(grid.dimension + 1),
        schedule=[_STAGE],
        spacing_mm=spacing_mm,
        margin_mm=2 * spacing_mm,
        fixed_weight=fixed_region,
        moving_weight=moving_region,
    )
    further = warp.fit().forward
    warped_further = warp_volume(moving, chained(further, transform), grid)

    counted = (fixed_region.values & moving_region.values).astype(np.float32)
    coverage = Volume(counted, grid).smoothed(grid, _REGION_SIGMA * radius_mm).values[shared]

    def regional_agreement(other: Volume) -> Array:
        local = counted * _squared_local_correlation(fixed.values, other.values)
        regional = Volume(local, grid).smoothed(grid, _REGION_SIGMA * radius_mm).values[shared]
        return np.asarray(regional / np.maximum(coverage, _LEAST_COVERAGE))

    agreement = regional_agreement(warped)
    return FurtherWarp(
        shared=Volume(shared, grid),
        moves_mm=displacements(further, grid).values[shared],
        agreement=agreement,
        gain=regional_agreement(warped_further) - agreement,
    )


def _even_grid(image: PreparedImage, spacing_mm: float) -> Grid:
    """About the foreground, with that spacing along every axis, however thick the slices are."""
    box = image.box(_MARGIN * image.radius_mm)
    steps = spacing_mm / box.spacing
    return box.part(np.zeros(box.dimension), box.size / steps + 1, steps)


def _squared_local_correlation(fixed: Array, moving: Array) -> Array:
    def local_mean(values: Array) -> Array:
        return np.asarray(ndimage.uniform_filter(values, 2 * _WINDOW_RADIUS_VOXELS + 1))

    fixed_mean, moving_mean = local_mean(fixed), local_mean(moving)
    covariance = local_mean(fixed * moving) - fixed_mean * moving_mean
    fixed_variance = local_mean(fixed**2) - fixed_mean**2 + _VARIANCE_FLOOR
    moving_variance = local_mean(moving**2) - moving_mean**2 + _VARIANCE_FLOOR
    return np.asarray(covariance**2 / (fixed_variance * moving_variance))
