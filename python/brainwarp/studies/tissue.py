"""Grey matter from a mixture of three Gaussians, with a template's priors and a smooth bias field."""

from itertools import combinations_with_replacement

import numpy as np

from .._support.errors import InputError
from .._support.geometry import Array, Volume

_ROUNDS = 15
_SAMPLES = 30_000
_DOUBT = 0.15  # of each prior goes to chance, so that the scan can overrule the template where it has atrophy


def _quadratics(places: Array) -> Array:
    terms = [np.ones(len(places), np.float32), *places.T]
    return np.column_stack([a * b for a, b in combinations_with_replacement(terms, 2)])


def _posteriors(values: Array, priors: Array, means: Array, variances: Array) -> Array:
    logs = np.log(priors) - 0.5 * (np.log(variances)[:, None] + (values - means[:, None]) ** 2 / variances[:, None])
    odds = np.exp(logs - logs.max(axis=0))
    return np.asarray(odds / odds.sum(axis=0))


def _fit(values: Array, priors: Array, basis: Array) -> tuple[Array, Array, Array]:
    """Expectation-maximisation of the classes' means and variances, and of the coefficients of the bias's log."""
    shares, bias = priors**4 / (priors**4).sum(axis=0), np.zeros(basis.shape[1])
    for _ in range(_ROUNDS):
        even = values * np.exp(-basis @ bias)
        means = shares @ even / shares.sum(axis=1)
        variances = (shares * (even - means[:, None]) ** 2).sum(axis=1) / shares.sum(axis=1) + (0.01 * even.std()) ** 2
        shares = _posteriors(even, priors, means, variances)
        # A Gauss-Newton step, from grey and white matter alone.
        precisions = shares[:2] / variances[:2, None]
        curvature = basis.T @ (basis * (means[:2] ** 2 @ precisions)[:, None])
        slope = basis.T @ (precisions * means[:2, None] * (even - means[:2, None])).sum(axis=0)
        bias += np.linalg.lstsq(curvature, slope, rcond=1e-9)[0]
    return means, variances, bias


def grey_matter(image: Volume, grey: Array, white: Array, name: str) -> Volume:
    """Its probability in each voxel. The priors are on the image's grid, from 0 to 1."""
    brain = (grey + white > 0.05) & (image.values != 0)
    if np.count_nonzero(brain) < 100:
        raise InputError(f"{name}: the template's priors do not land in it. Check them, or give grey-matter maps.")
    values, priors = image.values[brain], np.array([grey[brain], white[brain], 1 - grey[brain] - white[brain]])
    priors = np.maximum(priors, 0) * np.float32(1 - _DOUBT) + np.float32(_DOUBT / 3)
    # Far from the template's tissue, dura and fat must not pass for it.
    priors[:2] *= np.minimum(4 * (grey[brain] + white[brain]), 1)
    places = np.column_stack(np.nonzero(brain)).astype(np.float32)
    basis = _quadratics((places - places.mean(axis=0)) / (places.std(axis=0) + 1))
    some = slice(None, None, max(len(values) // _SAMPLES, 1))
    means, variances, bias = (v.astype(np.float32) for v in _fit(values[some], priors[:, some], basis[some]))
    result = np.zeros(image.grid.shape, np.float32)
    result[brain] = _posteriors(values * np.exp(-basis @ bias), priors, means, variances)[0]
    return Volume(result, image.grid)
