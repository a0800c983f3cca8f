"""One of the two maps of `consistent`, with the image that it starts from, as seen in the halfway space."""

from dataclasses import dataclass

import numpy as np

from ... import itk
from ..._support.geometry import Array, Grid, Volume, apply_affine, zoom_of
from ...itk import bridge
from ...itk.protocols import FourierDeformationTransform
from ...pose.halfway import Halfway
from ...preparation.image import PreparedImage
from ...transform.resampling import warp_volume
from ...transform.transform import Transform

# In spacings of the samples.
_SMOOTHING_SIGMA = 0.45  # against aliasing
_PADDING = 2  # the image's border is repeated this far, so that the samples about its edge find a value


@dataclass(frozen=True, eq=False)
class DirectionLevel:
    """A direction at one level. Everything is in the halfway space."""

    warp: FourierDeformationTransform
    harmonics: Array
    """The frequency of each function of the series, in waves across the space's side."""
    image: Volume
    """On the level's samples, with a mean of 1 over its foreground."""
    mask: Volume | None
    """Where the image is known, or None if it is everywhere."""
    mean_squared_gradient: float
    """Of the image, per mm². It sets the curvature of the intensity cost."""
    landmarks: Array | None


class Direction:
    """The map from one image's points to the other's, as a Fourier series over the halfway space (equation 7).

    Args:
        space: Where the two images meet.
        image: The one that the map starts from.
        to_image: The affine map from the halfway space to that image's.
        landmarks: In that image's space.
    """

    def __init__(self, space: Halfway, image: PreparedImage, to_image: Array, landmarks: Array | None) -> None:
        self._space = space
        self._image = image
        self._to_image = to_image
        self._landmarks = None if landmarks is None else apply_affine(np.linalg.inv(to_image), landmarks)
        self.warp: FourierDeformationTransform = itk.FourierDeformationTransform[itk.D, space.dimension].New()
        self.warp.SetDomainFromImage(bridge.domain_of(space.box))

    def begin_level(self, samples: Grid, highest: int) -> DirectionLevel:
        """Admits the harmonics up to the highest into the series, and resamples the image."""
        harmonics = self._admit_harmonics(highest)

        spacing_mm = zoom_of(self._to_image) * float(samples.spacing[0])  # of the samples, in the image's space
        native_grid = self._image.image.grid.coarsened(spacing_mm / 2)
        image = self._sampled_image(samples, native_grid, spacing_mm)
        gradient = np.gradient(image.values, samples.spacing[0])
        return DirectionLevel(
            warp=self.warp,
            harmonics=harmonics,
            image=image,
            mask=self._sampled_mask(samples, native_grid),
            mean_squared_gradient=float(np.square(gradient).sum(axis=0).mean()),
            landmarks=self._landmarks,
        )

    def _admit_harmonics(self, highest: int) -> Array:
        """Returns the frequency of each function. A longer side gets more, so the shortest waves are alike."""
        box = self._space.box
        sides_mm = np.multiply(box.size, box.spacing)
        counts = np.maximum(np.rint(highest * sides_mm / self._space.side_mm), 1).astype(int)
        self.warp.SetNumberOfHarmonics(counts.tolist())

        waves_per_mm = []
        for count, side_mm in zip(counts, sides_mm, strict=True):
            waves = np.arange(1, 2 * count + 2) // 2  # 0, 1, 1, 2, 2, ...: a constant, then cosines and sines
            waves_per_mm.append(waves / side_mm)
        components = np.meshgrid(*reversed(waves_per_mm), indexing="ij", sparse=True)  # x varies fastest
        magnitudes = np.sqrt(sum(component**2 for component in components))
        return np.asarray(magnitudes.ravel() * self._space.side_mm)

    def _sampled_image(self, samples: Grid, native_grid: Grid, spacing_mm: float) -> Volume:
        smooth = self._image.smoothed(native_grid, sigma_mm=_SMOOTHING_SIGMA * spacing_mm)
        foreground = self._image.sampling_region(native_grid, rim_mm=0)
        smooth.values[...] /= np.abs(smooth.values[foreground.values]).mean()
        padded = smooth.padded(np.ceil(_PADDING * spacing_mm / native_grid.spacing))
        return warp_volume(padded, Transform([self._to_image]), samples)

    def _sampled_mask(self, samples: Grid, native_grid: Grid) -> Volume | None:
        """Where a scan ends in background it may be taken to go on as background; where it ends in tissue, not."""
        known = self._image.usable_on(native_grid)
        if known is None:
            if not _touches_border(self._image.foreground):
                return None
            known = Volume(np.ones(native_grid.shape, bool), native_grid)
        labels = Volume(known.values.view(np.uint8), native_grid)
        labels = warp_volume(labels, Transform([self._to_image]), samples, labels=True)
        return Volume(labels.values > 0, samples)


def _touches_border(mask: Volume) -> bool:
    return any(mask.values.take([0, -1], axis).any() for axis in range(mask.grid.dimension))
