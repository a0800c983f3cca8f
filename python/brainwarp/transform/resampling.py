"""Images through transforms. However long the chain, each voxel is interpolated once."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Literal, Self, get_args

import numpy as np
import SimpleITK as sitk

from .. import _core
from .._support.errors import InputError
from .._support.geometry import Array, Grid, Volume, apply_affine
from ..io import itk_images
from .transform import Transform

Interpolation = Literal["linear", "cubic", "sinc", "nearest", "label"]


@dataclass(frozen=True)
class Sampling:
    interpolation: Interpolation = "linear"
    modulate: bool = False

    @classmethod
    def of(cls, interpolation: Interpolation | None, labels: bool, modulate: bool) -> Self:
        """From a user's arguments."""
        if interpolation not in (None, *get_args(Interpolation)):
            raise InputError(f"interpolation is {interpolation!r}. Choose from {', '.join(get_args(Interpolation))}.")
        sampling = cls(interpolation or ("nearest" if labels else "linear"), modulate)
        if labels and (modulate or not sampling.keeps_values):
            raise InputError("Labels cannot be blended or modulated. Use nearest or label interpolation alone.")
        return sampling

    @property
    def keeps_values(self) -> bool:
        return self.interpolation in ("nearest", "label")


def _chain_of(transform: Transform) -> _core.Chain:
    chain = _core.Chain()
    for step in transform._steps:
        if isinstance(step, Volume):
            chain.append_field(step.values, step.grid.index_to_lps)
        else:
            chain.append_affine(step)
    return chain


def _displaced(chain: _core.Chain, grid: Grid) -> Array:
    vectors = np.empty((*grid.shape, grid.dimension), np.float32)
    chain.displace(vectors, grid.index_to_lps)
    return vectors


def displacements(transform: Transform, grid: Grid) -> Volume:
    """The whole map as one field, which is exact at the grid's voxels."""
    return Volume(_displaced(_chain_of(transform), grid), grid)


def _slabs(grid: Grid, voxels: int, overlap: int = 0) -> Iterator[tuple[slice, Grid, slice]]:
    """Parts of about that many voxels, which bound the memory and the wait for an interrupt. Each has its rows in
    the whole, its grid with the overlap, and its rows in that."""
    depth = grid.shape[0]
    rows = max(voxels * depth // int(np.prod(grid.size)), 1)
    for first in range(0, depth, rows):
        low, high = max(first - overlap, 0), min(first + rows + overlap, depth)
        part = grid.part(low * np.eye(grid.dimension)[-1], (*grid.size[:-1], high - low))
        yield slice(first, first + rows), part, slice(first - low, first - low + rows)


def _determinants(chain: _core.Chain, grid: Grid) -> Array:
    n, result = grid.dimension, np.empty(grid.shape, np.float32)
    edges = grid.index_to_lps[:n, :n].T.astype(np.float32).reshape(n, n, *[1] * n)
    for rows, part, kept in _slabs(grid, 500_000, overlap=1):
        vectors = np.ascontiguousarray(np.moveaxis(_displaced(chain, part), -1, 0))
        a, b, *c = (np.gradient(vectors, axis=n - k) + edges[k] for k in range(n))
        volumes = (np.cross(a, b, axis=0) * c[0]).sum(axis=0) if c else a[0] * b[1] - a[1] * b[0]
        result[rows] = volumes[kept] / np.linalg.det(grid.index_to_lps)
    return result


def jacobian_map(transform: Transform, grid: Grid) -> Volume:
    """Determinants by central differences between the grid's voxels."""
    return Volume(_determinants(_chain_of(transform), grid), grid)


def _picked(chain: _core.Chain, volume: Volume, grid: Grid, vote: bool = False) -> Array:
    bits = np.ascontiguousarray(volume.values).view(f"u{volume.values.itemsize}")
    result = np.empty(grid.shape, bits.dtype)
    chain.pick(bits, volume.grid.index_to_lps, result, grid.index_to_lps, vote)
    return result.view(volume.values.dtype)


def _linear(chain: _core.Chain, volume: Volume, grid: Grid) -> Array:
    result = np.empty(grid.shape, np.float32)
    chain.interpolate(volume.values, volume.grid.index_to_lps, result, grid.index_to_lps)
    return result


def _cubic(chain: _core.Chain, volume: Volume, grid: Grid) -> Array:
    """The interpolating B-spline, mirrored at the border as in ITK."""
    from scipy import ndimage

    coefficients = ndimage.spline_filter(volume.values, 3, np.float32, "mirror")
    result, size = np.empty(grid.shape, np.float32), np.array(volume.grid.size)
    for rows, part, _ in _slabs(grid, 500_000):
        points = part.points(np.moveaxis(np.indices(part.shape)[::-1], 0, -1)) + _displaced(chain, part)
        indices = apply_affine(np.linalg.inv(volume.grid.index_to_lps), points)
        values = ndimage.map_coordinates(coefficients, indices.T[::-1], order=3, mode="mirror", prefilter=False).T
        result[rows] = values * ((indices >= -0.5) & (indices < size - 0.5)).all(axis=-1)
    return result


def _sinc(chain: _core.Chain, volume: Volume, grid: Grid) -> Array:
    """ITK's, with a Lanczos window. Its weights do not quite sum to 1, so it is given the values about their mean."""
    mean = np.float32(volume.values.mean())
    image = itk_images.to_sitk(Volume(volume.values.astype(np.float32) - mean, volume.grid))
    result = np.empty(grid.shape, np.float32)
    for rows, part, _ in _slabs(grid, 100_000):
        field = itk_images.to_sitk(Volume(_displaced(chain, part).astype(float), part))
        transform = sitk.DisplacementFieldTransform(sitk.Image(field))
        slab = sitk.Resample(image, field, transform, sitk.sitkLanczosWindowedSinc, -float(mean))
        result[rows] = sitk.GetArrayViewFromImage(slab) + mean
    return result


def _sampled(chain: _core.Chain, volume: Volume, grid: Grid, interpolation: Interpolation) -> Array:
    if interpolation in ("nearest", "label"):
        return _picked(chain, volume, grid, vote=interpolation == "label")
    blend = {"linear": _linear, "cubic": _cubic, "sinc": _sinc}[interpolation]
    if volume.values.dtype.kind != "f" or (finite := np.isfinite(volume.values)).all():
        return blend(chain, volume, grid)
    # What is not finite stays where it is the nearest voxel, and spreads no further.
    if interpolation == "linear":
        result = _linear(chain, Volume(np.where(finite, volume.values, 0), volume.grid), grid)
        result /= np.maximum(_linear(chain, Volume(finite, volume.grid), grid), 1e-6)
    else:
        from scipy.ndimage import distance_transform_edt

        beside = distance_transform_edt(~finite, return_distances=False, return_indices=True)
        result = blend(chain, Volume(np.nan_to_num(volume.values[tuple(beside)]), volume.grid), grid)
    nearest = _picked(chain, volume, grid)
    np.copyto(result, nearest, where=~np.isfinite(nearest))
    return result


def resampled(volumes: Iterable[Volume], transform: Transform, grid: Grid, sampling: Sampling) -> Iterator[Volume]:
    """Each volume at the places that the transform takes the grid's voxels to, and 0 outside it."""
    chain = _chain_of(transform)
    gain = np.abs(_determinants(chain, grid)) if sampling.modulate else None
    for volume in volumes:
        values = _sampled(chain, volume, grid, sampling.interpolation)
        yield Volume(values if gain is None else values * gain, grid)


def warp_volume(volume: Volume, transform: Transform, grid: Grid, labels: bool = False) -> Volume:
    """One volume, interpolated linearly, or for `labels` from the nearest voxel."""
    return next(resampled([volume], transform, grid, Sampling("nearest" if labels else "linear")))
