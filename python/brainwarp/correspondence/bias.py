"""The bias field of one image: a low-order polynomial in the logarithm, beside a few classes of tissue.

The fit starts from plain least squares, so any field that the polynomial can hold leaves the outcome as it was.
"""

from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from .._support.geometry import Array, Volume
from ..preparation.image import PreparedImage
from .shapes import deep_region

_DEGREE = 3  # a higher one would follow anatomy, such as large ventricles
_CLASS_QUANTILES = (0.1, 0.4, 0.8)  # where the three classes start: fluid, grey and white matter, in any order
_ROUNDS = 10
_SAMPLES = 8000
_FEWEST_SAMPLES = 500
_LEAST_SIGNAL = 0.1  # of the median; the logarithm of fainter voxels is mostly noise
_RIDGE = 1e-6  # for a slab, which does not span all the polynomials
_MOST_SPREADING = 1.05  # a field whose removal makes tissue less even was anatomy, as a fetal brain's layers are
_FIELD_VOXELS_PER_RADIUS = 12
_BRIGHT_QUANTILE = 0.99
_HOT_LEVEL = 1.5  # of the bright level; a dim scalp may be raised far above the brain


class Corrected(NamedTuple):
    image: PreparedImage
    """The bright level of its foreground is 1."""
    ratio: float | None
    """Of the field's highest gain to its lowest. None if the image was left as it was."""


def without_bias(image: PreparedImage) -> Corrected:
    if image.is_ct:
        return Corrected(image, None)
    points = deep_region(image, image.foreground.grid).points(_SAMPLES)
    values = image.image.at(points)
    has_signal = values > _LEAST_SIGNAL * abs(np.median(values))
    if np.count_nonzero(has_signal) < max(_FEWEST_SAMPLES, len(values) / 2):
        return Corrected(image, None)
    points, values = points[has_signal], values[has_signal]

    centre = points.mean(axis=0)
    monomials = _monomials((points - centre) / image.radius_mm)
    coefficients = _fitted(monomials, np.log(values))
    corrected_values = values * np.exp(-monomials @ coefficients)
    if (_spreads(corrected_values) > _MOST_SPREADING * _spreads(values)).any():
        return Corrected(image, None)
    bright_level = np.quantile(corrected_values, _BRIGHT_QUANTILE)
    log_gains = _monomials((image.foreground.points(_SAMPLES) - centre) / image.radius_mm) @ coefficients

    # Beyond the brain a polynomial runs wild, so it is held within its range there.
    coarse = image.image.grid.coarsened(image.radius_mm / _FIELD_VOXELS_PER_RADIUS)
    nodes = Volume(np.ones(coarse.shape, bool), coarse).points()
    log_field = np.clip(_monomials((nodes - centre) / image.radius_mm) @ coefficients, log_gains.min(), log_gains.max())
    correction = Volume((np.exp(-log_field) / bright_level).reshape(coarse.shape), coarse)

    corrected = correction.extended(image.image.grid)
    corrected.values[...] *= image.image.values
    np.clip(corrected.values, -_HOT_LEVEL, _HOT_LEVEL, out=corrected.values)
    low, high = np.quantile(log_gains, [1 - _BRIGHT_QUANTILE, _BRIGHT_QUANTILE])
    return Corrected(image.changed(image=corrected), float(np.exp(high - low)))


def _spreads(values: Array) -> Array:
    """Of all the values, and of each class about its level; both as shares of the middle class's level."""
    levels = np.quantile(values, _CLASS_QUANTILES)
    lower_quartile, upper_quartile = np.quantile(values, [0.25, 0.75])
    within_classes = np.abs(values[:, None] - levels).min(axis=1).mean()
    return np.asarray(np.array([upper_quartile - lower_quartile, within_classes]) / levels[1])


def _monomials(points: Array) -> Array:
    """A column for each product of up to `_DEGREE` coordinates, the constant included."""
    factors = [np.ones(len(points)), *points.T]
    return np.column_stack([np.prod(chosen, axis=0) for chosen in combinations_with_replacement(factors, _DEGREE)])


def _fitted(monomials: Array, log_values: Array) -> Array:
    """Alternates between giving each sample its nearest class, and fitting the field to what the classes leave."""

    def least_squares(targets: Array, weights: Array) -> Array:
        weighted = monomials.T * weights
        normal = weighted @ monomials
        return np.linalg.solve(normal + _RIDGE * normal[0, 0] * np.eye(len(normal)), weighted @ targets)

    coefficients = least_squares(log_values, np.ones(len(log_values)))
    for _ in range(_ROUNDS):
        tissue = np.exp(log_values - monomials @ coefficients)
        levels = np.quantile(tissue, _CLASS_QUANTILES)
        nearest = levels[np.abs(tissue[:, None] - levels).argmin(axis=1)]
        # Noise is the same in all tissues, so in the logarithm it is weaker in bright ones. Outliers count little.
        misfit = tissue - nearest
        weights = nearest**4 / (1 + (misfit / (np.abs(misfit).mean() + 1e-6)) ** 2)
        coefficients = least_squares(log_values - np.log(nearest), weights)
    return coefficients
