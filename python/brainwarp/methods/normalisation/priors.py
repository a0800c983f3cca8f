"""Gaussian priors for Ashburner and Friston's methods, and their estimation from earlier results."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import linalg

from ..._support.errors import InputError
from ..._support.geometry import Array
from ..._support.summary import HasSummary, Summary


@dataclass(frozen=True, eq=False, repr=False)
class _Gaussian:
    mean: Array
    covariance: Array

    def __post_init__(self) -> None:
        try:
            mean, covariance = np.array(self.mean, float), np.array(self.covariance, float)
            usable = mean.ndim == 1 and covariance.shape == 2 * mean.shape and np.isfinite(mean).all()
            usable = usable and np.allclose(covariance, covariance.T)
            usable = usable and np.isfinite(np.linalg.cholesky(covariance)).all()
        except (TypeError, ValueError):
            usable = False
        if not usable:
            raise InputError(
                "The prior is not a Gaussian. Give a mean, and a positive definite covariance of its size."
            )
        object.__setattr__(self, "mean", mean)
        object.__setattr__(self, "covariance", covariance)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of {len(self.mean)} parameters>"

    @classmethod
    def _of_results(cls, results: Iterable[HasSummary], key: str, method: str) -> Self:
        """The correlations of a sample of n are shrunk by P / (P + n), as few samples cannot fix those of P values."""
        summaries: list[Summary] = [result.summary for result in results]
        samples: list[Any] = [summary.get("posterior", {}).get(key) for summary in summaries]
        if len(samples) < 3 or None in samples:
            raise InputError(f"A prior is estimated from at least three results, all of {method}. Give such results.")
        if any(
            len(a) != len(samples[0]) or s["fixed"]["size"] != summaries[0]["fixed"]["size"]
            for a, s in zip(samples, summaries, strict=True)
        ):
            raise InputError("The results differ in their fixed image or basis. Give results that share both.")
        values = np.array(samples, float)
        covariance = np.cov(values.T)
        variances = np.maximum(np.diag(covariance), 1e-4 * np.diag(covariance).mean() + 1e-12)
        shrinkage = values.shape[1] / sum(values.shape)
        return cls(values.mean(axis=0), (1 - shrinkage) * covariance + shrinkage * np.diag(variances))


class AffinePrior(_Gaussian):
    """Over the symmetric S of an affine matrix R S with R a rotation: the zooms xx, yy, zz along the fixed image's LPS
    axes, and then the shears xy, xz, yz. In 2-D they are xx, yy and xy."""

    @classmethod
    def estimate(cls, results: Iterable[HasSummary]) -> Self:
        """From results of `bayes-affine` with one fixed image, best made with `prior=None`."""
        return cls._of_results(results, "zooms_and_shears", "bayes-affine")


class WarpPrior(_Gaussian):
    """Over the parameters of a `DCTDeformationTransform`."""

    @classmethod
    def estimate(cls, results: Iterable[HasSummary]) -> Self:
        """From results of `dct` with one fixed image and one basis."""
        return cls._of_results(results, "coefficients", "dct")


# From MNI152 to adult heads; `benchmarks/normalisation.py --only prior` prints these. The docs state the sample.
# It is too small to fix the shears' correlations, so only those of the zooms are kept.
_MEAN = np.array([0.906, 0.960, 0.846, 0.005, -0.005, 0.004])
_SD = np.array([0.030, 0.032, 0.021, 0.007, 0.007, 0.018])
_CORRELATIONS = linalg.block_diag([[1, 0.31, 0.16], [0.31, 1, 0.52], [0.16, 0.52, 1]], np.eye(3))
TO_MNI152 = AffinePrior(_MEAN, _CORRELATIONS * np.outer(_SD, _SD))


def between_people() -> AffinePrior:
    """The ratio of two heads' shapes, along axes that may be any."""
    variances = 2 * np.diag(TO_MNI152.covariance) / TO_MNI152.mean[:3].mean() ** 2
    return AffinePrior(np.repeat([1.0, 0.0], 3), np.diag(np.repeat([variances[:3].mean(), variances.mean() / 2], 3)))
