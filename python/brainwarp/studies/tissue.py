"""Grey matter from a mixture of three Gaussians, with a template's priors and a smooth bias field.

The classes are grey matter, white matter and the rest, in that order. Priors and posteriors are classes × voxels.
"""

from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np

from .._support.errors import InputError
from .._support.geometry import Array, Volume

_GREY = 0
_GREY_AND_WHITE = slice(0, 2)

_LEAST_TISSUE_PRIOR = 0.05  # of grey and white together; voxels with less are not classified
_FEWEST_VOXELS = 100  # with fewer than this to classify, the priors have missed the scan
_DOUBT = 0.15  # of each prior goes to chance, so that the scan can overrule the template where it has atrophy
_FADING_TISSUE_PRIOR = 0.25  # where grey and white together have less, both fade out

_ITERATIONS = 15
_SAMPLES = 30_000  # voxels that the model is fitted to; more would cost time
_START_SHARPNESS = 4  # the power of the priors in the first guess, so that it rests on the surest voxels
_SD_FLOOR = 0.01  # of the SD of all intensities; keeps a class from collapsing on one value
_SINGULAR_RATIO = 1e-9  # directions of the bias field with less curvature than this share of the most are left alone


@dataclass(frozen=True, eq=False)
class _Mixture:
    means: Array
    variances: Array

    def posteriors(self, intensities: Array, priors: Array) -> Array:
        """The probability of each class at each voxel, by Bayes' rule."""
        squared_distances = (intensities - self.means[:, None]) ** 2 / self.variances[:, None]
        log_odds = np.log(priors) - 0.5 * (np.log(self.variances)[:, None] + squared_distances)
        odds = np.exp(log_odds - log_odds.max(axis=0))
        return np.asarray(odds / odds.sum(axis=0))


def grey_matter(image: Volume, grey_prior: Array, white_prior: Array, name: str) -> Volume:
    """The probability of grey matter in each voxel. The priors are on the image's grid, from 0 to 1."""
    brain = (grey_prior + white_prior > _LEAST_TISSUE_PRIOR) & (image.values != 0)
    if np.count_nonzero(brain) < _FEWEST_VOXELS:
        raise InputError(f"{name}: the template's priors do not land in it. Check them, or give grey-matter maps.")
    intensities = image.values[brain]
    priors = _class_priors(grey_prior[brain], white_prior[brain])
    basis = _quadratic_basis(brain)

    sample = slice(None, None, max(len(intensities) // _SAMPLES, 1))
    mixture, log_bias = _fit(intensities[sample], priors[:, sample], basis[sample])

    # Single precision will do for the whole brain.
    mixture = _Mixture(mixture.means.astype(np.float32), mixture.variances.astype(np.float32))
    corrected = _without_bias(intensities, basis, log_bias.astype(np.float32))
    probability = np.zeros(image.grid.shape, np.float32)
    probability[brain] = mixture.posteriors(corrected, priors)[_GREY]
    return Volume(probability, image.grid)


def _class_priors(grey: Array, white: Array) -> Array:
    priors = np.maximum(np.array([grey, white, 1 - grey - white]), 0)
    priors = priors * np.float32(1 - _DOUBT) + np.float32(_DOUBT / len(priors))
    # Far from the template's tissue, dura and fat must not pass for it.
    priors[_GREY_AND_WHITE] *= np.minimum((grey + white) / _FADING_TISSUE_PRIOR, 1)
    return np.asarray(priors)


def _quadratic_basis(mask: Array) -> Array:
    """The mask's voxels × the monomials of their standardised indices, up to the second degree."""
    indices = np.column_stack(np.nonzero(mask)).astype(np.float32)
    standardised = (indices - indices.mean(axis=0)) / (indices.std(axis=0) + 1)
    factors = [np.ones(len(indices), np.float32), *standardised.T]
    return np.column_stack([first * second for first, second in combinations_with_replacement(factors, 2)])


def _without_bias(intensities: Array, basis: Array, log_bias: Array) -> Array:
    return np.asarray(intensities * np.exp(-basis @ log_bias))


def _fit(intensities: Array, priors: Array, basis: Array) -> tuple[_Mixture, Array]:
    """The mixture, and the coefficients of the bias field's logarithm, by expectation-maximisation."""
    sharpened = priors**_START_SHARPNESS
    posteriors = sharpened / sharpened.sum(axis=0)
    log_bias = np.zeros(basis.shape[1])
    for _ in range(_ITERATIONS):
        corrected = _without_bias(intensities, basis, log_bias)
        mixture = _likeliest_mixture(corrected, posteriors)
        posteriors = mixture.posteriors(corrected, priors)
        log_bias += _bias_step(corrected, posteriors, mixture, basis)
    return mixture, log_bias


def _likeliest_mixture(intensities: Array, posteriors: Array) -> _Mixture:
    class_sizes = posteriors.sum(axis=1)
    means = posteriors @ intensities / class_sizes
    variances = (posteriors * (intensities - means[:, None]) ** 2).sum(axis=1) / class_sizes
    return _Mixture(means, variances + (_SD_FLOOR * intensities.std()) ** 2)


def _bias_step(corrected: Array, posteriors: Array, mixture: _Mixture, basis: Array) -> Array:
    """A Gauss-Newton step in the bias field's coefficients, from grey and white matter alone."""
    means = mixture.means[_GREY_AND_WHITE]
    precisions = posteriors[_GREY_AND_WHITE] / mixture.variances[_GREY_AND_WHITE, None]
    residuals = corrected - means[:, None]
    curvature = basis.T @ (basis * (means**2 @ precisions)[:, None])
    slope = basis.T @ (precisions * means[:, None] * residuals).sum(axis=0)
    step, *_ = np.linalg.lstsq(curvature, slope, rcond=_SINGULAR_RATIO)
    return np.asarray(step)
