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
from ...correspondence.outline import stripped_alike
from ...io.images import ImageLike, read_image
from ...itk import bridge, protocols
from ...itk.protocols import TemplateDifferenceMetric
from ...preparation.image import PreparedImage
from ...preparation.pair import Pair
from ...preparation.prepare import prepare
from ...transform.resampling import warp_volume
from ...transform.transform import Transform
from .features import feature_of

_SIGMA_PER_FWHM = 1 / np.sqrt(8 * np.log(2))

# As shares of the fixed image's radius.
_BOX_MARGIN = 0.12  # about the foreground; holds the samples, and is the domain of the cosines
_SAMPLED_RIM = 0.06  # about the foreground; sampled too, so that the outline takes part in the match

_SAMPLES_PER_FWHM = 2  # closer samples of a smooth image add little
_FEWEST_SAMPLES_PER_RADIUS = {2: 40, 3: 8}  # by dimension, however wide the smoothing is
_MOVING_SPACING_SIGMAS = 0.6  # finer than the samples, as the moving image is interpolated and differentiated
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
        pair: The main pair. Its fixed foreground covers those of the further templates too.
    """

    def __init__(
        self,
        pair: Pair,
        *,
        templates: Sequence[ImageLike],
        further_pairs: Sequence[tuple[ImageLike, ImageLike]],
        features: Sequence[str],
        fwhm_mm: float,
        model: IntensityModel,
    ) -> None:
        self._features = features
        self._fwhm_mm = fwhm_mm
        self._model = model
        self._outline_affine: Array | None = None

        self._templates = [_read_beside(pair.fixed, template, role="a template") for template in templates]
        self.pair = replace(pair, fixed=_covering(pair.fixed, self._templates))
        self._further_pairs = []
        for fixed, moving in further_pairs:
            further_fixed = _read_beside(pair.fixed, fixed, role="a fixed image of pairs")
            further_moving = _read_beside(pair.moving, moving, role="a moving image of pairs")
            self._further_pairs.append(Pair(further_fixed, further_moving))

    @property
    def box(self) -> Grid:
        """The part of the fixed space in which the images are matched."""
        fixed = self.pair.fixed
        return fixed.box(margin_mm=_BOX_MARGIN * fixed.radius_mm)

    def pin_outline(self, affine: Array) -> None:
        """From now on this map lays a stripped brain's outline on the other's head. Until then it follows the fit."""
        self._outline_affine = affine

    def metrics(
        self, transform: protocols.Transform, affine: Array, *, outline_rim: float, widening: float = 1
    ) -> list[TemplateDifferenceMetric]:
        """One for each channel, beginning with the main pair's.

        Args:
            transform: From fixed to moving points; what is to be fitted.
            affine: A matrix near that transform.
            outline_rim: How far beyond a stripped brain's outline a head is cut, as a share of the brain's radius.
            widening: Multiplies the width of the smoothing.
        """
        outline_affine = affine if self._outline_affine is None else self._outline_affine
        fixed, moving = stripped_alike(self.pair, outline_affine, outline_rim)
        metrics = self._metrics_of_pair(fixed, moving, self._templates, transform, zoom_of(affine), widening)
        for pair in self._further_pairs:
            fixed, moving = stripped_alike(pair, outline_affine, outline_rim)
            metrics += self._metrics_of_pair(fixed, moving, [], transform, zoom_of(affine), widening)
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
        moving_grid = moving.image.grid.coarsened(_MOVING_SPACING_SIGMAS * zoom * sigma_mm)
        fixed_mask = bridge.mask_of(_sampled_region(fixed, samples, sigma_mm))
        moving_mask = bridge.mask_of(moving.clear_on(moving_grid, zoom * sigma_mm))

        def in_fixed_space(image: PreparedImage, feature: str) -> Volume:
            return feature_of(image, feature, self._fwhm_mm).smoothed(samples, sigma_mm)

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


def _covering(fixed: PreparedImage, templates: list[PreparedImage]) -> PreparedImage:
    """The fixed image, with the union of all the foregrounds."""
    foregrounds = [image.foreground.values for image in (fixed, *templates)]
    union = np.logical_or.reduce(foregrounds)
    return replace(fixed, foreground=Volume(union, fixed.foreground.grid))


def _read_beside(reference: PreparedImage, source: ImageLike, role: str) -> PreparedImage:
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
