"""What `bayes-affine` and `dct` share: the smoothed images, their intensity models, and the Bayesian fit."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from scipy import ndimage

from ... import itk
from ..._support.checks import require_among, require_between
from ..._support.errors import InputError
from ..._support.geometry import Array, Grid, Volume, zoom_of
from ..._support.monitor import Monitor
from ...correspondence.outline import only_one_is_stripped, stripped_alike
from ...io.images import is_image, read_image
from ...itk import bridge
from ...pose.alignment import Alignment, align, rough_pose
from ...preparation.image import PreparedImage
from ...preparation.pair import Pair
from ...preparation.prepare import prepare
from ...transform.resampling import warp_volume
from ...transform.transform import Transform
from ..base import Method

_FEATURES = ("intensity", "gradient", "laplacian", "deviation")
_SIGMA_PER_FWHM = 1 / np.sqrt(8 * np.log(2))


@dataclass(frozen=True, kw_only=True)
class Normalisation(Method):
    fwhm_mm: float | None = None
    """Of the Gaussian that smooths both images. By default 8, scaled for a brain that is not of human size."""
    templates: tuple[Any, ...] = ()
    """Further images in the fixed space. The moving image is matched to a linear combination of them all."""
    pairs: tuple[tuple[Any, Any], ...] = ()
    """Further (fixed, moving) images, each already aligned with its side's, to be matched at the same time."""
    modulation: Literal["none", "linear", "dct"] = "none"
    """Of each template's scale across the image, for a bias field."""
    power_law: bool = False
    """Whether the templates are raised to a fitted power."""
    features: tuple[str, ...] = ("intensity",)
    """What is matched, at the same time: intensity, gradient (its magnitude), laplacian, deviation (the local SD)."""

    def __post_init__(self) -> None:
        if self.fwhm_mm is not None:
            require_between("fwhm_mm", self.fwhm_mm, 0)
        require_among("modulation", self.modulation, ("none", "linear", "dct"))
        require_among("power_law", self.power_law, (True, False))
        for name in ("templates", "pairs", "features"):
            value = getattr(self, name)
            if not is_image(value) and not isinstance(value, Sequence):
                raise InputError(f"{name} is {value!r}. Give a tuple.")
            object.__setattr__(self, name, (value,) if is_image(value) else tuple(value))
        for feature in self.features or [None]:
            require_among("A feature", feature, _FEATURES)
        if not all(isinstance(both, tuple | list) and len(both) == 2 for both in self.pairs):
            raise InputError("pairs must hold pairs of images. Give ((fixed, moving), ...).")

    def _pose(self, pair: Pair, monitor: Monitor) -> Array:
        pair = Channels(pair, self).pair  # further templates widen the fixed foreground
        if pair.initial is not None:
            return pair.initial
        start = rough_pose(pair, monitor)
        if only_one_is_stripped(pair, start):
            # A scalp within the outline would draw the fit, and the outline with it, further out.
            return align(replace(pair, initial=start), monitor, Alignment(), finest=False)
        return start


def _feature(subject: PreparedImage, name: str, fwhm_mm: float) -> PreparedImage:
    """Moments that a rotation does not change, taken before the smoothing so that they keep what it removes."""
    if name == "intensity":
        return subject
    image = subject.level(fwhm_mm / 4)
    spacing = image.grid.spacing[::-1]
    if name == "deviation":
        sigma = max(fwhm_mm / 4, float(spacing.min())) / spacing
        mean, square = (ndimage.gaussian_filter(image.values**power, sigma) for power in (1, 2))
        values = np.sqrt(np.maximum(square - mean**2, 0))
    elif name == "gradient":
        values = np.linalg.norm(np.gradient(image.values, *spacing), axis=0)
    else:
        values = np.abs(sum(ndimage.correlate1d(image.values, [1, -2, 1], k) / s**2 for k, s in enumerate(spacing)))
    return subject.with_image(Volume(values.astype(np.float32), image.grid), subject.foreground)


def _beside(subject: PreparedImage, source: Any, role: str) -> PreparedImage:
    """Another image of the subject's space, with the subject's masks."""
    other = prepare(read_image(source, role))
    n = subject.image.grid.dimension
    if other.image.grid.dimension != n:
        raise InputError(f"{other.name}: is not {n}-D like {subject.name}. Give an image in that one's space.")
    identity = Transform([np.eye(n + 1)])
    foreground = warp_volume(
        Volume(other.foreground.values.view(np.uint8), other.foreground.grid),
        identity,
        subject.foreground.grid,
        labels=True,
    )
    if not foreground.values.any():
        raise InputError(f"{other.name}: lies outside {subject.name}. Give an image that is aligned with it.")
    image = warp_volume(other.image, identity, subject.image.grid)
    return subject.with_image(image, Volume(foreground.values > 0, foreground.grid))


class Channels:
    """The pairs of images that are matched at once."""

    def __init__(self, pair: Pair, settings: Normalisation) -> None:
        self._settings = settings
        self.outline: Array | None = None
        """The map that lays a stripped brain's outline on a head. Without one, the outline follows the fit."""
        self.fwhm_mm = 8 * pair.fixed.scale if settings.fwhm_mm is None else settings.fwhm_mm
        self._templates = [_beside(pair.fixed, source, "a template") for source in settings.templates]
        covered = np.logical_or.reduce([s.foreground.values for s in (pair.fixed, *self._templates)])
        self.pair = replace(pair, fixed=replace(pair.fixed, foreground=Volume(covered, pair.fixed.foreground.grid)))
        self._further = [
            Pair(
                _beside(pair.fixed, ours, "a fixed image of pairs"),
                _beside(pair.moving, theirs, "a moving image of pairs"),
            )
            for ours, theirs in settings.pairs
        ]

    def samples(self, widening: float = 1) -> Grid:
        fixed = self.pair.fixed
        coarsest = fixed.radius_mm / (8 if self.pair.dimension == 3 else 40)
        return fixed.box(0.12 * fixed.radius_mm).coarsened(min(widening * self.fwhm_mm / 2, coarsest))

    def metrics(self, transform: Any, affine: Array, rim: float, widening: float = 1) -> list[Any]:
        """With the smoothing that much wider. `affine` is near the transform, and `rim` is as for `alike`."""
        grid, sigma, zoom = self.samples(widening), widening * self.fwhm_mm * _SIGMA_PER_FWHM, zoom_of(affine)
        metrics = []
        for pair, templates in ((self.pair, self._templates), *((further, []) for further in self._further)):
            fixed, moving = stripped_alike(pair, affine if self.outline is None else self.outline, rim)
            around, clear = fixed.foreground_with_rim(grid, 0.06 * fixed.radius_mm), fixed.clear_on(grid, sigma)
            region = bridge.mask_of(around if clear is None else Volume(around.values & clear.values, grid))
            for name in self._settings.features:
                ours, *others = (_feature(s, name, self.fwhm_mm).smoothed(grid, sigma) for s in (fixed, *templates))
                level = moving.image.grid.coarsened(0.6 * zoom * sigma)
                theirs = _feature(moving, name, zoom * self.fwhm_mm).smoothed(level, zoom * sigma)
                metric = bridge.metric_of(
                    itk.TemplateDifferenceMetric,
                    ours,
                    theirs,
                    templates=others,
                    MovingTransform=transform,
                    FixedImageMask=region,
                    MovingImageMask=bridge.mask_of(moving.clear_on(level, zoom * sigma)),
                    UseLinearModulation=self._settings.modulation == "linear",
                    NumberOfModulationFunctions=4 if self._settings.modulation == "dct" else 1,
                    UsePowerLaw=self._settings.power_law,
                )
                metrics.append(metric)
        return metrics

    def describe(self, optimizer: Any, metric: Any) -> dict[str, Any]:
        return {
            "intensity_parameters": np.asarray(metric.GetIntensityParameters()).tolist(),
            "mean_squared_difference": optimizer.GetCurrentMetricValue(),
            "degrees_of_freedom": optimizer.GetDegreesOfFreedom(),
        }


def fit_posterior(metrics: list[Any], prior: tuple[Array, Array] | None, monitor: Monitor, **settings: Any) -> Any:
    """`prior` is a mean and a precision. Returns the optimizer."""
    optimizer = itk.MAPGaussNewtonOptimizer.New(Metric=metrics[0], **settings)
    for metric in metrics[1:]:
        optimizer.AddMetric(metric)
    if prior is not None:
        optimizer.SetGaussianPrior(*prior)
    costs = [metrics[0].GetValue()]
    if metrics[0].GetNumberOfValidPoints() == 0:
        raise InputError("The images do not overlap within their masks. Check the masks, or give a better initial.")

    def observe() -> None:
        costs.append(optimizer.GetCurrentMetricValue())
        monitor.advance(1 - 0.8 ** len(costs))

    optimizer.AddObserver(itk.IterationEvent(), observe)
    bridge.run(optimizer)
    monitor.record(float(np.mean(metrics[0].GetFixedImage().GetSpacing())), costs)
    return optimizer
