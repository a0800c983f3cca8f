"""Gaussian priors on a head's shape, and their estimation from earlier results (sections 3.2.2 and 3.2.4)."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
from scipy import linalg

from ..._support.errors import InputError
from ..._support.geometry import Array
from ..._support.summary import HasSummary

_FEWEST_RESULTS = 3

# Floors under an estimated variance, so that a value which did not vary in the sample leaves the covariance invertible.
_RELATIVE_VARIANCE_FLOOR = 1e-4  # of the mean variance
_ABSOLUTE_VARIANCE_FLOOR = 1e-12


@dataclass(frozen=True, eq=False, repr=False)
class _Gaussian:
    mean: Array
    """The expected value of each of the P parameters."""
    covariance: Array
    """Their P × P covariance matrix, which is symmetric and positive definite."""

    def __post_init__(self) -> None:
        try:
            mean = np.array(self.mean, float)
            covariance = np.array(self.covariance, float)
            usable = _is_gaussian(mean, covariance)
        except (TypeError, ValueError):  # not numbers, or not positive definite
            usable = False
        if not usable:
            raise InputError(
                "The prior is not a Gaussian. Give a mean, and a positive definite covariance of its size."
            )
        object.__setattr__(self, "mean", mean)
        object.__setattr__(self, "covariance", covariance)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of {len(self.mean)} parameters>"


def _is_gaussian(mean: Array, covariance: Array) -> bool:
    """Raises `LinAlgError`, which is a `ValueError`, for a symmetric covariance that is not positive definite."""
    if mean.ndim != 1 or covariance.shape != (len(mean), len(mean)):
        return False
    if not np.isfinite(mean).all() or not np.allclose(covariance, covariance.T):
        return False
    return bool(np.isfinite(np.linalg.cholesky(covariance)).all())


class AffinePrior(_Gaussian):
    """A Gaussian prior on the zooms and shears of an affine map, for `BayesAffine`.

    The matrix of the map from fixed to moving points is R S, with R a rotation. The prior is over the symmetric S: the
    zooms xx, yy and zz along the fixed image's LPS axes, and then the shears xy, xz and yz. In 2-D they are xx, yy and
    xy. None has a unit, and a zoom over 1 says that the moving head is the larger.

    Args:
        mean: Those six values, or three in 2-D.
        covariance: Their covariance matrix.

    Raises:
        InputError: If the covariance is not symmetric, positive definite and of the mean's size.

    Example:
        >>> sd = np.array([0.05, 0.05, 0.05, 0.01, 0.01, 0.01])
        >>> bw.AffinePrior(mean=[1, 1, 1, 0, 0, 0], covariance=np.diag(sd**2))
        <AffinePrior of 6 parameters>
    """

    @classmethod
    def estimate(cls, results: Iterable[HasSummary]) -> Self:
        """Estimates the prior of a population from registrations of some of its heads.

        Args:
            results: At least three results of `bayes-affine` with one fixed image, best made with `prior=None`.

        Returns:
            Their mean and covariance. The smaller the sample, the more its correlations are shrunk towards zero.

        Raises:
            InputError: If there are too few results, one is of another method, or their fixed images differ in size.

        Example:
            >>> free = bw.BayesAffine(prior=None)
            >>> prior = bw.AffinePrior.estimate(bw.register("mni152", scan, free) for scan in scans)  # doctest: +SKIP
        """
        samples = _samples_of(results, key="zooms_and_shears", method="bayes-affine")
        return cls(samples.mean(axis=0), _shrunk_covariance(samples))


class WarpPrior(_Gaussian):
    """A Gaussian prior on the coefficients of a warp, for `DCT`.

    It holds only for the fixed image and the basis that it was made for.

    Args:
        mean: The parameters of a `DCTDeformationTransform`, in mm, as in the "coefficients" of a summary's "posterior".
        covariance: Their covariance matrix, in mm².

    Raises:
        InputError: If the covariance is not symmetric, positive definite and of the mean's size.

    Example:
        A slice with 4 × 4 functions for each of its two components:

        >>> prior = bw.WarpPrior(mean=np.zeros(32), covariance=np.eye(32))
        >>> bw.DCT(basis=(4, 4), prior=prior).prior
        <WarpPrior of 32 parameters>
    """

    @classmethod
    def estimate(cls, results: Iterable[HasSummary]) -> Self:
        """Estimates the prior of a population from registrations of some of its heads.

        Args:
            results: At least three results of `dct` with one fixed image and one basis.

        Returns:
            Their mean and covariance. The smaller the sample, the more its correlations are shrunk towards zero.

        Raises:
            InputError: If there are too few results, one is of another method, or their fixed images or bases differ
                in size.

        Example:
            >>> prior = bw.WarpPrior.estimate(bw.register("mni152", scan, "dct") for scan in scans)  # doctest: +SKIP
            >>> result = bw.register("mni152", "pet.nii.gz", bw.DCT(prior=prior))  # doctest: +SKIP
        """
        samples = _samples_of(results, key="coefficients", method="dct")
        return cls(samples.mean(axis=0), _shrunk_covariance(samples))


def _samples_of(results: Iterable[HasSummary], key: Literal["zooms_and_shears", "coefficients"], method: str) -> Array:
    """That entry of each result's posterior, one result to a row."""
    summaries = [result.summary for result in results]
    posteriors = [summary.get("posterior", {}) for summary in summaries]
    if len(posteriors) < _FEWEST_RESULTS or not all(key in posterior for posterior in posteriors):
        raise InputError(f"A prior is estimated from at least three results, all of {method}. Give such results.")

    samples = [posterior[key] for posterior in posteriors]
    lengths = {len(sample) for sample in samples}
    fixed_sizes = {tuple(summary["fixed"]["size"]) for summary in summaries}
    if len(lengths) > 1 or len(fixed_sizes) > 1:
        raise InputError("The results differ in their fixed image or basis. Give results that share both.")
    return np.array(samples, float)


def _shrunk_covariance(samples: Array) -> Array:
    """The correlations of n samples of P values are shrunk by P / (P + n), as few samples cannot fix them."""
    sample_count, value_count = samples.shape
    covariance = np.cov(samples.T)
    floor = _RELATIVE_VARIANCE_FLOOR * np.diag(covariance).mean() + _ABSOLUTE_VARIANCE_FLOOR
    variances = np.maximum(np.diag(covariance), floor)
    shrinkage = value_count / (value_count + sample_count)
    return np.asarray((1 - shrinkage) * covariance + shrinkage * np.diag(variances))


# From MNI152 to adult heads; `benchmarks/normalisation.py --only prior` prints these. The docs state the sample.
# It is too small to fix the shears' correlations, so only those of the zooms are kept.
_MEAN = np.array([0.906, 0.960, 0.846, 0.005, -0.005, 0.004])
_SD = np.array([0.030, 0.032, 0.021, 0.007, 0.007, 0.018])
_ZOOM_CORRELATIONS = [
    [1.00, 0.31, 0.16],
    [0.31, 1.00, 0.52],
    [0.16, 0.52, 1.00],
]
_CORRELATIONS = linalg.block_diag(_ZOOM_CORRELATIONS, np.eye(3))
TO_MNI152 = AffinePrior(mean=_MEAN, covariance=_CORRELATIONS * np.outer(_SD, _SD))


def between_people() -> AffinePrior:
    """The prior on the ratio of two heads' shapes, about no zoom and no shear."""
    mean_zoom = TO_MNI152.mean[:3].mean()
    variances = 2 * np.diag(TO_MNI152.covariance) / mean_zoom**2  # both heads vary, each about the mean size

    # The fixed head may lie along any axes. So all are alike, and unequal zooms may appear as shears.
    zoom_variance = variances[:3].mean()
    shear_variance = variances.mean() / 2
    return AffinePrior(
        mean=np.array([1.0, 1.0, 1.0, 0.0, 0.0, 0.0]),
        covariance=np.diag([zoom_variance] * 3 + [shear_variance] * 3),
    )
