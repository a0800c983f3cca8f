"""`bayes-affine`: Ashburner and Friston's affine registration, with a prior on zooms and shears."""

from dataclasses import dataclass
from itertools import combinations
from typing import Any, Literal

import numpy as np
from scipy import linalg

from ... import itk
from ..._support.checks import require_among
from ..._support.errors import InputError
from ..._support.geometry import Array, apply_affine, homogeneous
from ..._support.monitor import Monitor
from ...correspondence.images import Correspondence
from ...correspondence.outline import only_one_is_stripped
from ...io.images import TEMPLATE
from ...itk import bridge
from ...preparation.pair import Pair
from ...transform.maps import Maps, linear_maps
from .intensity_models import Channels, Normalisation, fit_posterior
from .priors import TO_MNI152, AffinePrior, between_people


@dataclass(frozen=True, kw_only=True)
class BayesAffine(Normalisation):
    """Twelve parameters and an intensity scale, by squared differences of smoothed images."""

    prior: AffinePrior | Literal["auto", "mni152"] | None = "auto"
    """`auto` is that for MNI152 if the fixed image is "mni152", a wider one about no zoom between two human brains, and
    otherwise none. It is dropped if the images contradict it."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.prior, AffinePrior):
            require_among("prior", self.prior, ("auto", "mni152", None))

    def _fit(self, images: Correspondence, monitor: Monitor) -> Maps:
        channels = Channels(images.pair, self)
        affine, monitor.details["posterior"] = bayes_affine(channels, images.affine, self.prior, monitor)
        return linear_maps(affine)


def _chosen(prior: AffinePrior | str | None, pair: Pair) -> AffinePrior | None:
    if prior == "auto":
        if pair.dimension != 3 or pair.fixed.scale != 1 or pair.moving.scale != 1:
            return None
        return TO_MNI152 if pair.fixed.name == TEMPLATE else between_people()
    chosen = TO_MNI152 if isinstance(prior, str) else prior
    if chosen is not None and len(chosen.mean) != len(_selection(pair.dimension)):
        raise InputError(
            f"The prior has {len(chosen.mean)} values, but {pair.dimension}-D images have "
            f"{len(_selection(pair.dimension))} zooms and shears. Give another prior, or none."
        )
    return chosen


def _selection(n: int) -> Array:
    """Takes the parameters of an affine transform that hardly turns to its zooms and shears."""
    axes = np.eye(n)
    pairs = [*zip(axes, axes, strict=True), *combinations(axes, 2)]
    return np.array([np.append((np.outer(a, b) + np.outer(b, a)) / 2, np.zeros(n)) for a, b in pairs])


def _shape(affine: Array) -> Array:
    n = len(affine) - 1
    return np.asarray(_selection(n)[:, : n * n] @ linalg.polar(affine[:n, :n])[1].ravel())


def _fit_affine(
    channels: Channels, affine: Array, prior: AffinePrior | None, monitor: Monitor
) -> tuple[Array, Any, Any]:
    n = len(affine) - 1
    centre, selection = channels.pair.fixed.foreground.points(20_000).mean(axis=0), _selection(n)
    gaussian = None
    if prior is not None:
        gaussian = np.linalg.pinv(selection) @ prior.mean, selection.T @ np.linalg.solve(prior.covariance, selection)
    for widening in (2, 1, 1):
        # The rotation so far is split off, so that the prior is linear in what is left.
        turn, stretch = linalg.polar(affine[:n, :n])
        rigid = homogeneous(turn, apply_affine(affine, centre) - turn @ centre)
        rest = itk.AffineTransform[itk.D, n].New(Center=centre, Matrix=stretch)
        metrics = channels.metrics(bridge.affine_after(rest, rigid), affine, 0.025, widening)
        optimizer = fit_posterior(metrics, gaussian, monitor)
        affine = rigid @ homogeneous(rest.GetMatrix(), rest.GetOffset())
    return affine, optimizer, metrics[0]


def bayes_affine(
    channels: Channels, start: Array, wanted: AffinePrior | str | None, monitor: Monitor
) -> tuple[Array, dict[str, Any]]:
    """The map, and its posterior for the summary."""
    pair, n = channels.pair, channels.pair.dimension
    prior = _chosen(wanted, pair)
    if pair.initial is None and only_one_is_stripped(pair, start):
        channels.outline = start
    with monitor.stage("affine"):
        affine, optimizer, metric = _fit_affine(channels, start, prior, monitor)
        if wanted == "auto" and prior is not None:
            offset = _shape(affine) - prior.mean
            if offset @ np.linalg.solve(prior.covariance, offset) > 6**2:
                monitor.notes.append("The images contradict the prior on zooms and shears, so it was not used.")
                affine, optimizer, metric = _fit_affine(channels, affine, None, monitor)
    covariance, count = optimizer.GetPosteriorCovariance(), n * (n + 1)
    return affine, {
        "zooms_and_shears": _shape(affine).tolist(),
        "zooms_and_shears_sd": np.sqrt(np.diag(_selection(n) @ covariance[:count, :count] @ _selection(n).T)).tolist(),
        "sd": np.sqrt(np.diag(covariance)).tolist(),
        **channels.describe(optimizer, metric),
    }
