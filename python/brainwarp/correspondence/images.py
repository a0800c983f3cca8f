"""How two images correspond once an affine map has aligned them: their contrast, and what only one of them shows."""

from dataclasses import dataclass, replace

import numpy as np

from .._support.geometry import Array, Grid, Volume, apply_affine, zoom_of
from .._support.threads import in_parallel
from ..preparation.image import PreparedImage
from ..preparation.pair import Pair
from ..transform.resampling import warp_volume
from ..transform.transform import Transform


@dataclass(frozen=True, eq=False)
class View:
    """Both images at one level, with the fixed one in the moving one's intensities if they have one contrast."""

    fixed: Volume
    region: Volume
    moving: Volume
    moving_mask: Volume | None
    gain: float | None


@dataclass(frozen=True, eq=False)
class Correspondence:
    pair: Pair
    """As it was prepared."""
    fixed: PreparedImage
    """Its foreground is only what the moving image shows too."""
    moving: PreparedImage
    affine: Array
    gain: float | None
    """Scales moving intensities to fixed ones, if the two show the same tissue in the same contrast."""
    fixed_is_stripped: bool
    moving_is_stripped: bool

    def fixed_region(self, grid: Grid) -> Volume:
        """Where to sample. The rim lets the outline act; about a stripped brain it stops short of the other's skull."""
        return self.fixed.sampling_region(grid, _rim_mm(self.fixed, grid, tight=self.fixed_is_stripped))

    def moving_level(self, spacing_mm: float) -> tuple[Volume, Volume | None]:
        """The moving image and its mask, for samples that are this far apart in the fixed one."""
        image = self.moving.level(spacing_mm * zoom_of(self.affine))
        if self.moving_is_stripped:
            return image, self.moving.sampling_region(image.grid, _rim_mm(self.moving, image.grid, tight=True))
        return image, self.moving.usable_on(image.grid)

    def view(self, grid: Grid, blur: float, shading: Volume | None = None) -> View:
        """`blur` is a Gaussian's σ, as a share of the fixed image's radius."""
        sigma_mm = blur * self.fixed.radius_mm
        fixed, (moving, mask) = self.fixed.smoothed(grid, sigma_mm), self.moving_level(float(grid.spacing.mean()))
        if blur:
            moving = self.moving.smoothed(moving.grid, sigma_mm * zoom_of(self.affine))
        fixed.values[...] *= 1 / (self.gain or 1) if shading is None else shading.resampled(grid).values
        return View(fixed, self.fixed_region(grid), moving, mask, self.gain)

    def shading(self, view: View, transform: Transform) -> Volume:
        """A smooth factor from fixed to moving intensities, which takes up both bias fields: the ratio of the two
        images' local means, over the tissue that the map lays on tissue."""
        grid, sigma_mm = view.fixed.grid, self.fixed.radius_mm / 6
        spacing = float(grid.spacing.mean())
        ours, theirs = (
            self.fixed.resampled(grid).values,
            warp_volume(self.moving_level(spacing)[0], transform, grid).values,
        )
        tissue = view.region.values & (ours > 0.15) & (theirs > 0.15)
        if view.moving_mask is not None:
            tissue &= warp_volume(view.moving_mask, transform, grid, labels=True).values
        coarse = grid.coarsened(sigma_mm / 1.5)
        a, b = (Volume(values * tissue, grid).smoothed(coarse, sigma_mm).values for values in (theirs, ours))
        return Volume((a + 1e-3 / (self.gain or 1)) / (b + 1e-3), coarse).padded(1)


def _rim_mm(subject: PreparedImage, grid: Grid, tight: bool) -> float:
    return max((0.02 if tight else 0.05) * subject.radius_mm, float(grid.spacing.min()))


def is_stripped(subject: PreparedImage, other: PreparedImage, to_other: Array) -> bool:
    """Whether the other image has tissue in most of a shell where this one has background."""
    grid = subject.foreground.grid
    shell = (
        subject.foreground_with_rim(grid, 0.2 * subject.radius_mm).values
        & ~subject.foreground_with_rim(grid, 0.1 * subject.radius_mm).values
    )
    points = apply_affine(to_other, Volume(shell, grid).points(5000))
    return len(points) > 0 and bool(other.foreground.at(points, order=0).mean() > 0.5)


def _correlation(a: Array, b: Array) -> float:
    return float(np.corrcoef(a, b)[0, 1]) if len(a) > 2 and min(a.std(), b.std()) > 0 else 0.0


def _gain(fixed: PreparedImage, moving: PreparedImage, affine: Array) -> float | None:
    ours = fixed.level(fixed.radius_mm / 16)
    theirs = moving.level(fixed.radius_mm / 16 * zoom_of(affine))
    points = fixed.sampling_region(ours.grid, 0).points(20_000)
    points = points[moving.sampling_region(theirs.grid, 0).at(apply_affine(affine, points), order=0) > 0]
    a, b = ours.at(points), theirs.at(apply_affine(affine, points))
    if len(points) < 10 or min(a.mean(), b.mean()) <= 0 or _correlation(a, b) < 0.5:
        return None
    # The skull and the background are dark in every contrast, so it takes grey and white matter to tell them apart.
    distances = np.linalg.norm(points - points.mean(axis=0), axis=1)
    middle = distances < 0.7 * np.median(distances)
    middle &= a > np.quantile(a[distances <= np.median(distances)], 0.3)
    if _correlation(a[middle], b[middle]) < 0:
        return None
    return float(a.mean() / b.mean())


def same_contrast(images: Correspondence) -> bool:
    return images.gain is not None or _gain(images.fixed, images.moving, images.affine) is not None


def _within_view(subject: PreparedImage, other: PreparedImage, from_other: Array) -> PreparedImage:
    """A slab that was resampled onto a larger grid ends in zeros, deep within the other's head. They are not tissue."""
    points = apply_affine(from_other, Volume(other.interior.values > 0.97, other.interior.grid).points(5000))
    blank = (subject.image.at(points, np.nan, order=0) == 0) & (subject.foreground.at(points, order=0) == 0)
    blank &= subject.interior.at(points) < 0.5  # not the ventricles, which stripping may have set to zero
    if len(points) == 0 or blank.mean() < 0.01 or is_stripped(subject, other, np.linalg.inv(from_other)):
        return subject
    seen = (subject.image.values != 0) | (subject.foreground.resampled(subject.image.grid).values > 0.99)
    if subject.usable is not None:
        seen &= subject.usable.values
    return replace(subject, usable=Volume(seen, subject.image.grid), _levels={}) if seen.any() else subject


def find_correspondence(pair: Pair, affine: Array) -> Correspondence:
    fixed, moving = in_parallel(
        lambda: _within_view(pair.fixed, pair.moving, np.linalg.inv(affine)),
        lambda: _within_view(pair.moving, pair.fixed, affine),
    )
    moving_is_stripped = is_stripped(moving, fixed, np.linalg.inv(affine))
    if moving_is_stripped:
        shown = fixed.foreground.values.copy()
        shown[shown] = moving.foreground.at(apply_affine(affine, fixed.foreground.points()), order=0) > 0
        fixed = replace(fixed, foreground=Volume(shown, fixed.foreground.grid)) if shown.any() else fixed
    fixed_is_stripped = not moving_is_stripped and is_stripped(fixed, moving, affine)
    # Beside a stripped brain the other image is not dark, and matching intensities there would push its skull out.
    gain = None if fixed_is_stripped or moving_is_stripped else _gain(fixed, moving, affine)
    return Correspondence(pair, fixed, moving, affine, gain, fixed_is_stripped, moving_is_stripped)
