"""One image made ready for registration: scaled, cropped, with its foreground and its pyramid."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import ndimage

from .errors import InputError
from .geometry import Array, Grid, Volume
from .io.scan import Scan


@dataclass(frozen=True, eq=False)
class Subject:
    name: str
    extent: Grid
    """Of the whole scan, which the image is cropped from."""
    image: Volume
    """The background is 0, and the foreground's 99th percentile 1."""
    foreground: Volume
    """The solid head or brain, on a coarser grid with the same axes."""
    usable: Volume | None
    """On the image's grid: within the user's mask, not excluded, and finite."""
    non_finite: int = 0
    masked: bool = False
    """Whether the user said where to look."""
    _levels: dict[float, Volume] = field(default_factory=dict)

    @cached_property
    def volume_mm(self) -> float:
        return np.count_nonzero(self.foreground.values) * self.foreground.grid.voxel_volume

    @cached_property
    def interior(self) -> Volume:
        """The foreground, widely smoothed: near 1 deep within it, and about a half at its edge."""
        return self.foreground.resampled(self.foreground.grid, 0.3 * self.radius_mm)

    @property
    def radius_mm(self) -> float:
        """Of a ball as large as the foreground; about 70 for a human brain. Default lengths are fractions of it."""
        return _radius(self.volume_mm, self.image.grid.dimension)

    @property
    def scale(self) -> float:
        """Multiplies the papers' lengths. It is 1 for anything from an infant's brain to a head with shoulders."""
        return 1.0 if 40 < self.radius_mm < 160 else self.radius_mm / 70

    @property
    def finest_mm(self) -> float:
        """The default spacing of a warp's last level: the image's own, unless that is very fine."""
        return self.spacing_limited(1)

    def spacing_limited(self, coarseness: float) -> float:
        n = self.image.grid.dimension
        least_mm = coarseness * self.radius_mm / (90 if n == 3 else 250)
        return float(max(self.image.grid.voxel_volume ** (1 / n), least_mm))

    def box(self, margin_mm: float) -> Grid:
        """The part of the image's grid about the foreground. The margin may go beyond the image."""
        grid = self.image.grid
        first, last = (grid.indices(self.foreground.grid.points(index)) for index in self.foreground.bounds())
        first, last = np.floor(first - margin_mm / grid.spacing + 1e-6), np.ceil(last + margin_mm / grid.spacing - 1e-6)
        return grid.part(first, last - first + 1)

    def at(self, spacing_mm: float) -> Volume:
        """A level of the pyramid."""
        if spacing_mm not in self._levels:
            grid = self.image.grid.coarsened(spacing_mm)
            self._levels[spacing_mm] = self.image if grid.size == self.image.grid.size else self.on(grid)
        return self._levels[spacing_mm]

    def on(self, grid: Grid) -> Volume:
        return self.smoothed(grid, 0)

    def smoothed(self, grid: Grid, sigma_mm: float) -> Volume:
        """On a grid with the same axes. What is not usable does not blur into what is."""
        plain = self.image.smoothed(grid, sigma_mm)
        if self.usable is None:
            return plain
        share = self.usable.smoothed(grid, sigma_mm).values
        masked = Volume(self.image.values * self.usable.values, self.image.grid).smoothed(grid, sigma_mm).values
        return Volume(np.divide(masked, share, out=plain.values, where=share > 0.01), grid)

    def clear_on(self, grid: Grid, sigma_mm: float) -> Volume | None:
        """Where most of what that smoothing reaches is usable."""
        if self.usable is None:
            return None
        share = self.usable.smoothed(grid, sigma_mm).values
        return Volume(share > 0.6 * share.max(), grid)

    def showing(self, image: Volume, foreground: Volume) -> "Subject":
        """With another image, on a grid with the same axes."""
        return replace(self, image=image, foreground=foreground, usable=self.usable_on(image.grid), _levels={})

    def usable_on(self, grid: Grid) -> Volume | None:
        """On a grid with the same axes. A mask too small for the grid keeps the voxels that hold most of it."""
        if self.usable is None:
            return None
        share = self.usable.resampled(grid).values
        return Volume(share > 0.7 * share.max(), grid)

    def around(self, grid: Grid, rim_mm: float) -> Volume:
        """The foreground and a rim about it, on a grid with the same axes."""
        # A tent that reaches twice as far has an eighth of its weight beyond the rim.
        return Volume(self.foreground.resampled(grid, 2 * rim_mm).values > 0.125, grid)

    def region(self, grid: Grid, rim_mm: float) -> Volume:
        """Where to take samples: the usable part of the foreground and its rim."""
        around, usable = self.around(grid, rim_mm), self.usable_on(grid)
        if usable is None:
            return around
        both = around.values & usable.values
        return Volume(both, grid) if both.any() else usable


def _radius(volume: float, dimension: int) -> float:
    return float((volume / (np.pi if dimension == 2 else 4 * np.pi / 3)) ** (1 / dimension))


def _faces(values: Array) -> Array:
    """The border of an array, leaving out the faces of an axis so short that they are mostly its inside."""
    axes = [axis for axis, n in enumerate(values.shape) if 4 * n >= max(values.shape)]
    return np.concatenate([values[(slice(None),) * axis + (end,)].ravel() for axis in axes for end in (0, -1)])


def _touching_border(mask: Array) -> Array:
    labels, count = ndimage.label(mask)
    touches = np.zeros(count + 1, bool)
    touches[_faces(labels)] = True
    return np.asarray(touches[labels] & mask)


def _thinned(values: Array, most: int = 200_000) -> Array:
    step = max(int((values.size / most) ** (1 / values.ndim)), 1)
    return values[(slice(None, None, step),) * values.ndim].ravel()


def _without_non_finite(values: Array, name: str) -> tuple[Array, Array | None, int]:
    """Those that reach the border are background, as SPM writes it. The others are holes, to be left out."""
    if values.dtype.kind != "f" or (finite := np.isfinite(values)).all():
        return values, None, 0
    if not finite.any():
        raise InputError(f"{name}: has no finite voxel. Check how it was made.")
    holes = ~finite & ~_touching_border(~finite)
    darkest = min(np.quantile(values[finite], 0.001), 0)
    return (
        np.where(finite, values, darkest),
        holes if holes.any() else None,
        int(finite.size - np.count_nonzero(finite)),
    )


def _without_padding(values: Array, background: float) -> tuple[Array, float]:
    """A CT scanner writes a value far below air's beyond its field of view. It becomes air."""
    if background >= 0 or (rest := _thinned(values)[_thinned(values) > background]).size < 100:
        return values, background
    air, high = np.quantile(rest, [0.1, 0.99])
    band = 0.04 * (high - air)
    if band == 0 or np.mean(np.abs(rest - air) <= band) < 0.2 or np.quantile(rest, 0.01) - background <= 2 * band:
        return values, background
    air = values.dtype.type(np.median(rest[np.abs(rest - air) <= band]))
    return np.where(values <= background, air, values), float(air)


def _intensity_range(values: Array, background: float) -> tuple[float, float]:
    """The foreground's 99th percentile above the background, and the foreground's threshold, both as distances."""
    contrast = np.abs(_thinned(values).astype(float) - background)
    contrast = (
        contrast[contrast > 0]
        if np.count_nonzero(contrast) > 100
        else np.abs(values[values != background] - background)
    )
    typical = np.quantile(contrast, 0.99)
    high = float(np.quantile(contrast[contrast > 0.1 * typical], 0.99))
    return high, 0.1 * high


def _solid(contrast: Volume, threshold: float) -> Volume:
    """The large pieces above the threshold, with their holes filled."""
    above = contrast.values > min(threshold, 0.5 * float(contrast.values.max()))
    labels, _ = ndimage.label(above)
    sizes = np.bincount(labels.ravel())
    large = (sizes > 0.05 * sizes[1:].max())[labels] & above
    return Volume(~_touching_border(~large), contrast.grid)


def _mask_on(grid: Grid, scan: Scan, may_be_empty: bool) -> Array:
    mask = Volume(np.nan_to_num(scan.volume.values) != 0, scan.volume.grid).canonical()
    if mask.grid.dimension != grid.dimension:
        raise InputError(
            f"{scan.name}: is {mask.grid.dimension}-D, and its image {grid.dimension}-D. Give a mask like the image."
        )
    if not may_be_empty and not mask.values.any():
        raise InputError(f"{scan.name}: the mask is empty. Give one that is not zero where to look, or none.")
    relative = np.linalg.inv(mask.grid.index_to_lps) @ grid.index_to_lps
    values = np.ascontiguousarray(mask.values.T).view(np.uint8)
    inside = ndimage.affine_transform(values, relative, output_shape=grid.size, order=0, mode="grid-constant").T
    if not may_be_empty and not inside.any():
        raise InputError(f"{scan.name}: the mask lies outside its image. Check that their headers agree.")
    return np.asarray(inside != 0)


def blank(scan: Scan) -> Subject:
    """For a scan that gives only its grid."""
    grid = scan.volume.canonical().grid
    coarse = grid.coarsened(float(np.multiply(grid.size, grid.spacing).max()) / 32)
    return Subject(
        scan.name,
        grid,
        Volume(np.zeros(grid.shape, np.float32), grid),
        Volume(np.ones(coarse.shape, bool), coarse),
        None,
    )


def prepare(scan: Scan, mask: Scan | None = None, exclude: Scan | None = None) -> Subject:
    raw = scan.volume.canonical()
    values, holes, non_finite = _without_non_finite(raw.values, scan.name)
    values, background = _without_padding(values, float(np.median(_faces(values))))
    content = Volume(values != values.dtype.type(background), raw.grid)
    if not content.values.any() or values.min() == values.max():
        kind = "empty" if values.flat[0] == 0 else "constant"
        raise InputError(
            f"{scan.name}: is {kind} (every voxel is {values.flat[0]:g}). Give an image with some contrast."
        )

    # Keep enough of a constant background for the coarsest level to see an edge.
    first, last = content.bounds()
    margin = np.ceil(0.06 * ((last - first + 1) * raw.grid.spacing).max() / raw.grid.spacing).astype(int)
    box = first - margin, last + margin
    cropped = Volume(values, raw.grid).cropped(*box)
    high, threshold = _intensity_range(cropped.values, background)
    scaled = np.empty(cropped.grid.shape, np.float32)
    np.subtract(cropped.values, np.float64(background), out=scaled, casting="same_kind")
    scaled *= np.float32(1 / high)
    image = Volume(np.clip(scaled, -1.5, 1.5, out=scaled), cropped.grid)  # hot voxels

    voxels = 500_000 if image.grid.dimension == 3 else 60_000
    coarse = image.resampled(
        image.grid.coarsened((image.grid.voxel_volume * scaled.size / voxels) ** (1 / scaled.ndim))
    )
    foreground = _solid(Volume(np.abs(coarse.values), coarse.grid), threshold / high)

    limits = [] if holes is None else [~Volume(holes, raw.grid).cropped(*box).values]
    limits += [] if mask is None else [_mask_on(image.grid, mask, may_be_empty=False)]
    limits += [] if exclude is None else [~_mask_on(image.grid, exclude, may_be_empty=True)]
    usable = Volume(np.logical_and.reduce(limits), image.grid) if limits else None
    if usable is not None and not usable.values.any():
        raise InputError(f"{scan.name}: its masks leave no voxel to look at. Check the mask and the excluded region.")
    return Subject(scan.name, raw.grid, image, foreground, usable, non_finite, mask is not None)
