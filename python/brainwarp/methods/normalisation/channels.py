"""The smoothed images that are matched at once, and the models of their intensities (section 3.2.5).

A channel is one feature of one pair of images. Its residuals are the warped moving image less a model of it, which is
made from the fixed image and any further templates.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from ... import itk
from ..._support.errors import InputError
from ..._support.geometry import Array, Grid, Volume, zoom_of
from ...correspondence.images import Correspondence
from ...correspondence.outline import cut_to_foreground
from ...io.images import ImageLike, read_image
from ...itk import bridge, protocols
from ...itk.protocols import TemplateDifferenceMetric
from ...preparation.image import PreparedImage
from ...preparation.pair import Pair
from ...preparation.prepare import prepare
from ...transform.resampling import warp_volume
from ...transform.transform import Transform
from ..sampling import interpolated
from .features import feature_of

_SIGMA_PER_FWHM = 1 / np.sqrt(8 * np.log(2))

# As shares of the fixed image's radius.
_BOX_MARGIN = 0.12  # about the foreground; holds the samples, and is the domain of the cosines
_SAMPLED_RIM = 0.06  # about the foreground; sampled too, so that the outline takes part in the match

_SAMPLES_PER_FWHM = 2  # closer samples of a smooth image add little
_FEWEST_SAMPLES_PER_RADIUS = {2: 40, 3: 8}  # by dimension, however wide the smoothing is
_LEVEL_SPACING_SIGMAS = 0.6  # finer than the samples, as the moving image is interpolated and differentiated
_MODULATION_COSINES = 4  # along each axis; few, as a bias field is smooth


@dataclass(frozen=True)
class IntensityModel:
    """How the templates are scaled to resemble the moving image."""

    modulation: Literal["none", "linear", "dct"]
    power_law: bool

    def metric_settings(self) -> dict[str, bool | int]:
        return {
            "UseLinearModulation": self.modulation == "linear",
            "NumberOfModulationFunctions": _MODULATION_COSINES if self.modulation == "dct" else 1,
            "UsePowerLaw": self.power_law,
        }


class Channels:
    """Each feature of each pair of images.

    Attributes:
        pair: The main pair, as it is matched. Its fixed foreground covers those of the further templates too.
    """

    def __init__(
        self,
        images: Correspondence,
        *,
        templates: Sequence[PreparedImage],
        further_pairs: Sequence[tuple[ImageLike, ImageLike]],
        features: Sequence[str],
        fwhm_mm: float,
        model: IntensityModel,
    ) -> None:
        self._features = features
        self._fwhm_mm = fwhm_mm
        self._model = model

        def as_matched(main: PreparedImage, voxels: PreparedImage) -> PreparedImage:
            """With the main image's foreground and masks. Beside a stripped brain, a head is stripped too."""
            image = main.changed(image=voxels.image)
            return cut_to_foreground(image) if images.skulls == "one" else image

        self.pair = Pair(as_matched(images.fixed, images.fixed), as_matched(images.moving, images.moving))
        self._templates = [as_matched(images.fixed, template) for template in templates]
        self._further_pairs = []
        for fixed, moving in further_pairs:
            further_fixed = read_beside(images.fixed, fixed, role="a fixed image of pairs")
            further_moving = read_beside(images.moving, moving, role="a moving image of pairs")
            self._further_pairs.append(
                Pair(as_matched(images.fixed, further_fixed), as_matched(images.moving, further_moving))
            )

    @property
    def box(self) -> Grid:
        """The part of the fixed space in which the images are matched."""
        fixed = self.pair.fixed
        return fixed.box(margin_mm=_BOX_MARGIN * fixed.radius_mm)

    def metrics(
        self, transform: protocols.Transform, affine: Array, widening: float = 1
    ) -> list[TemplateDifferenceMetric]:
        """One for each channel, beginning with the main pair's.

        Args:
            transform: From fixed to moving points; what is to be fitted.
            affine: A matrix near that transform.
            widening: Multiplies the width of the smoothing.
        """
        zoom = zoom_of(affine)
        metrics = self._metrics_of_pair(self.pair.fixed, self.pair.moving, self._templates, transform, zoom, widening)
        for pair in self._further_pairs:
            metrics += self._metrics_of_pair(pair.fixed, pair.moving, [], transform, zoom, widening)
        return metrics

    def _metrics_of_pair(
        self,
        fixed: PreparedImage,
        moving: PreparedImage,
        templates: list[PreparedImage],
        transform: protocols.Transform,
        zoom: float,
        widening: float,
    ) -> list[TemplateDifferenceMetric]:
        """One for each feature. Lengths in the moving image are `zoom` times those in the fixed one."""
        sigma_mm = widening * self._fwhm_mm * _SIGMA_PER_FWHM
        samples = self._samples(widening * self._fwhm_mm)
        fixed_grid = fixed.image.grid.coarsened(_LEVEL_SPACING_SIGMAS * sigma_mm)
        moving_grid = moving.image.grid.coarsened(_LEVEL_SPACING_SIGMAS * zoom * sigma_mm)
        fixed_mask = bridge.mask_of(_sampled_region(fixed, samples, sigma_mm))
        moving_mask = bridge.mask_of(moving.clear_on(moving_grid, zoom * sigma_mm))

        def in_fixed_space(image: PreparedImage, feature: str) -> Volume:
            return interpolated(feature_of(image, feature, self._fwhm_mm).smoothed(fixed_grid, sigma_mm), samples)

        def in_moving_space(image: PreparedImage, feature: str) -> Volume:
            return feature_of(image, feature, zoom * self._fwhm_mm).smoothed(moving_grid, zoom * sigma_mm)

        metrics: list[TemplateDifferenceMetric] = []
        for feature in self._features:
            metric = bridge.metric_of(
                itk.TemplateDifferenceMetric,
                in_fixed_space(fixed, feature),
                in_moving_space(moving, feature),
                templates=[in_fixed_space(template, feature) for template in templates],
                MovingTransform=transform,
                FixedImageMask=fixed_mask,
                MovingImageMask=moving_mask,
                **self._model.metric_settings(),
            )
            metrics.append(metric)
        return metrics

    def _samples(self, fwhm_mm: float) -> Grid:
        coarsest_mm = self.pair.fixed.radius_mm / _FEWEST_SAMPLES_PER_RADIUS[self.pair.dimension]
        return self.box.coarsened(min(fwhm_mm / _SAMPLES_PER_FWHM, coarsest_mm))


def _sampled_region(fixed: PreparedImage, samples: Grid, sigma_mm: float) -> Volume:
    """The foreground and its rim, without the places where the smoothing reaches much that is masked."""
    region = fixed.foreground_with_rim(samples, rim_mm=_SAMPLED_RIM * fixed.radius_mm)
    clear = fixed.clear_on(samples, sigma_mm)
    if clear is None:
        return region
    return Volume(region.values & clear.values, samples)


def covering(fixed: PreparedImage, templates: Sequence[PreparedImage]) -> PreparedImage:
    """The fixed image, with the union of all the foregrounds."""
    foregrounds = [image.foreground.values for image in (fixed, *templates)]
    union = np.logical_or.reduce(foregrounds)
    return replace(fixed, foreground=Volume(union, fixed.foreground.grid))


def read_beside(reference: PreparedImage, source: ImageLike, role: str) -> PreparedImage:
    """Reads another image of the reference's space, onto the reference's grids and with its masks."""
    other = prepare(read_image(source, role))
    dimension = reference.image.grid.dimension
    if other.image.grid.dimension != dimension:
        raise InputError(
            f"{other.name}: is not {dimension}-D like {reference.name}. Give an image in that one's space."
        )

    identity = Transform([np.eye(dimension + 1)])
    labels = Volume(other.foreground.values.view(np.uint8), other.foreground.grid)
    labels = warp_volume(labels, identity, reference.foreground.grid, labels=True)
    if not labels.values.any():
        raise InputError(f"{other.name}: lies outside {reference.name}. Give an image that is aligned with it.")

    image = warp_volume(other.image, identity, reference.image.grid)
    return reference.with_image(image, Volume(labels.values > 0, labels.grid))
