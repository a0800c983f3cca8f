"""`bayes-affine`: affine registration with a prior on the head's zooms and shears.

After Ashburner and Friston (2003), sections 3.2.1 and 3.2.2:

1. Smooth both images.
2. Take a Gaussian prior on the zooms and shears, from many heads. The rotation and the translation are left free.
3. Find the twelve parameters and the intensity scale that are most probable, given the squared differences and the
   prior (equation 3.4). Where the images say little, as across a thin slab, the prior decides.

Where we depart from the chapter:

- The fit starts from the pose search, so any orientation works, and its first pass has twice the smoothing.
- The zooms and shears are those of the symmetric S in the matrix R S, with R a rotation.
- Only the brain is sampled. Beside a stripped brain, a head is cut to its own.
- Bias fields are taken out first, if the images then agree better.
- A prior that was not asked for is dropped if the images contradict it.
"""

from dataclasses import dataclass
from itertools import combinations
from typing import Literal

import numpy as np
from scipy import linalg

from ... import itk
from ..._support.checks import require_among
from ..._support.errors import InputError
from ..._support.geometry import Array, apply_affine, homogeneous
from ..._support.monitor import Monitor
from ..._support.summary import Posterior
from ...correspondence.images import Correspondence
from ...io.images import TEMPLATE
from ...itk import bridge
from ...itk.protocols import AffineTransform
from ...preparation.pair import Pair
from ...transform.maps import Maps, linear_maps
from .channels import Channels
from .posterior import ParameterPrior, PosteriorFit, maximise_posterior
from .priors import TO_MNI152, AffinePrior, between_people
from .settings import Normalisation

PriorChoice = AffinePrior | Literal["auto", "mni152"] | None

# Of the smoothing, in each pass. The wide one captures large errors, and the last starts with almost no rotation left.
_WIDENINGS = (2, 1, 1)
_LEAST_VIEW_KEPT = 0.5  # of the overlap; a level that keeps less has diverged
_THIN_SLAB = 0.25  # of the radius; about the width of the smoothing
_MOST_SLAB_STRETCH = 0.05
_CENTROID_POINTS = 20_000  # enough to place the centre of rotation
_CONTRADICTION_SDS = 6  # the Mahalanobis distance from the prior's mean beyond which it is dropped


@dataclass(frozen=True, kw_only=True)
class BayesAffine(Normalisation):
    """Settings of `bayes-affine`: twelve parameters and an intensity scale, by squared differences of smoothed images.

    A prior on the head's shape makes it suit slabs and poor scans. The method is that of Ashburner and Friston (2003).
    All settings are keywords, and all but `prior` are shared with `DCT`.

    Raises:
        InputError: If a setting is outside its range.

    Example:
        >>> settings = bw.BayesAffine(prior="mni152", modulation="linear")
        >>> result = bw.register("mni152", "slab.nii.gz", settings)  # doctest: +SKIP
        >>> zooms = result.summary["posterior"]["zooms_and_shears"][:3]  # doctest: +SKIP
    """

    prior: PriorChoice = "auto"
    """The prior on zooms and shears: your own, "mni152" for adult heads against that template, or None. "auto" is that
    for MNI152 if the fixed image is "mni152", a wider one about no zoom between two human brains, and otherwise none.
    Only "auto" is dropped if the images contradict it."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.prior, AffinePrior):
            require_among("prior", self.prior, ("auto", "mni152", None))

    def _fit(self, images: Correspondence, monitor: Monitor) -> Maps:
        channels = self._channels(images, "linear", monitor)
        affine, posterior = bayes_affine(channels, images.affine, self.prior, monitor)
        monitor.details["posterior"] = posterior
        return linear_maps(affine)


def bayes_affine(channels: Channels, start: Array, choice: PriorChoice, monitor: Monitor) -> tuple[Array, Posterior]:
    """The most probable affine map from fixed to moving points, and its posterior for the summary."""
    prior = _chosen_prior(choice, channels.pair)
    with monitor.stage("affine"):
        affine, fit = _fit_affine(channels, start, prior, monitor)
        if choice == "auto" and prior is not None and _contradicts(affine, prior):
            monitor.notes.append("The images contradict the prior on zooms and shears, so it was not used.")
            affine, fit = _fit_affine(channels, affine, None, monitor)
    return affine, _describe(affine, fit)


def _chosen_prior(choice: PriorChoice, pair: Pair) -> AffinePrior | None:
    if choice is None:
        return None
    if choice == "auto":
        both_human = pair.dimension == 3 and pair.fixed.scale == 1 and pair.moving.scale == 1
        if not both_human:
            return None
        return TO_MNI152 if pair.fixed.name == TEMPLATE else between_people()

    prior = choice if isinstance(choice, AffinePrior) else TO_MNI152
    needed = len(_parameters_to_shape(pair.dimension))
    if len(prior.mean) != needed:
        raise InputError(
            f"The prior has {len(prior.mean)} values, but {pair.dimension}-D images have "
            f"{needed} zooms and shears. Give another prior, or none."
        )
    return prior


def _fit_affine(
    channels: Channels, affine: Array, prior: AffinePrior | None, monitor: Monitor
) -> tuple[Array, PosteriorFit]:
    dimension = channels.pair.dimension
    centre = channels.pair.fixed.foreground.points(_CENTROID_POINTS).mean(axis=0)
    parameter_prior = None if prior is None else _over_parameters(prior, dimension)

    for widening in _WIDENINGS:
        # The rotation so far is split off and held, so that the prior is linear in what is left.
        rotation, stretch = linalg.polar(affine[:-1, :-1])
        rigid = homogeneous(rotation, apply_affine(affine, centre) - rotation @ centre)
        remainder: AffineTransform = itk.AffineTransform[itk.D, dimension].New(Center=centre, Matrix=stretch)

        transform = bridge.affine_after(remainder, rigid)
        metrics = channels.metrics(transform, affine, widening)
        fit = maximise_posterior(metrics, parameter_prior, monitor)
        fitted = rigid @ homogeneous(remainder.GetMatrix(), remainder.GetOffset())
        # Smoothing makes a thin slab's slices alike. Nothing then holds it, and the fit may tilt or stretch it.
        least_share = _LEAST_VIEW_KEPT * _share_in_view(channels.pair, affine)
        stays_in_view = _share_in_view(channels.pair, fitted) >= least_share
        if stays_in_view and not _stretches_slab(channels.pair, affine, fitted):
            affine = fitted
    return affine, fit


def _share_in_view(pair: Pair, affine: Array) -> float:
    """Of the fixed foreground, within the moving image's field of view."""
    points = apply_affine(affine, pair.fixed.foreground.points(_CENTROID_POINTS))
    return float(np.mean(pair.moving.image.at(points, outside=np.inf, order=0) < np.inf))


def _stretches_slab(pair: Pair, before: Array, after: Array) -> bool:
    """Whether the fixed image is a thin slab, to which the two maps give clearly different thicknesses."""
    grid = pair.fixed.image.grid
    edges = grid.index_to_lps[:-1, :-1].T * np.array(grid.size)[:, None]
    across = min(edges, key=lambda edge: float(np.linalg.norm(edge)))
    if np.linalg.norm(across) > _THIN_SLAB * pair.fixed.radius_mm:
        return False
    stretch = np.linalg.norm(after[:-1, :-1] @ across) / np.linalg.norm(before[:-1, :-1] @ across)
    return bool(abs(stretch - 1) > _MOST_SLAB_STRETCH)


def _contradicts(affine: Array, prior: AffinePrior) -> bool:
    offset = _zooms_and_shears(affine) - prior.mean
    squared_distance = offset @ np.linalg.solve(prior.covariance, offset)
    return bool(squared_distance > _CONTRADICTION_SDS**2)


def _describe(affine: Array, fit: PosteriorFit) -> Posterior:
    to_shape = _parameters_to_shape(len(affine) - 1)
    count = to_shape.shape[1]
    shape_covariance = to_shape @ fit.covariance[:count, :count] @ to_shape.T
    return {
        "zooms_and_shears": _zooms_and_shears(affine).tolist(),
        "zooms_and_shears_sd": np.sqrt(np.diag(shape_covariance)).tolist(),
        **fit.describe(),
    }


def _parameters_to_shape(dimension: int) -> Array:
    """The matrix that takes the parameters of an affine transform that hardly rotates to its zooms and shears.

    ITK's parameters are the transform's matrix, row by row, and then its translation. A zoom is an entry of the
    diagonal, and a shear the mean of two entries that face each other across it.
    """
    zooms = [(axis, axis) for axis in range(dimension)]
    shears = list(combinations(range(dimension), 2))
    to_shape = np.zeros((len(zooms) + len(shears), dimension * (dimension + 1)))
    for weights, (row, column) in zip(to_shape, zooms + shears, strict=True):
        weights[row * dimension + column] += 0.5
        weights[column * dimension + row] += 0.5
    return to_shape


def _zooms_and_shears(affine: Array) -> Array:
    """In the order of an `AffinePrior`, whatever the map's rotation."""
    _, stretch = linalg.polar(affine[:-1, :-1])
    from_matrix = _parameters_to_shape(len(stretch))[:, : stretch.size]
    return np.asarray(from_matrix @ stretch.ravel())


def _over_parameters(prior: AffinePrior, dimension: int) -> ParameterPrior:
    """The same prior over ITK's parameters. It says nothing of the rotation and the translation."""
    to_shape = _parameters_to_shape(dimension)
    return ParameterPrior(
        mean=np.linalg.pinv(to_shape) @ prior.mean,
        precision=to_shape.T @ np.linalg.solve(prior.covariance, to_shape),
    )
