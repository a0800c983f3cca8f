"""`dct`: a smooth warp made of the lowest frequencies of the discrete cosine transform.

After Ashburner and Friston (2003), sections 3.2.3 and 3.2.4:

1. Register the images by `bayes-affine`.
2. Let each component of the displacement be a sum of low-frequency cosines over a box about the fixed foreground, or of
   sines where the box's faces are held (section 3.2.3, figure 3.2). There are about a thousand coefficients.
3. Take a Gaussian prior on them, from an energy of the displacement or from earlier results (section 3.2.4).
4. Find the most probable coefficients, given the squared differences of the smoothed images (equation 3.4).

Where we depart from the chapter:

- No such prior forbids a fold, so it is made stronger while the warp nearly folds. The result then has an inverse.
- Masks, in which a voxel is in or out, take the place of weight images.
"""

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from ... import itk
from ..._support.checks import require_among, require_between, require_numbers, require_whole
from ..._support.errors import InputError
from ..._support.geometry import Array, Grid
from ..._support.monitor import Monitor
from ..._support.summary import Posterior
from ...correspondence.images import Correspondence
from ...itk import bridge
from ...itk.protocols import DCTDeformationTransform, TemplateDifferenceMetric
from ...preparation.image import PreparedImage
from ...transform.export import basis_maps, sampled_field
from ...transform.maps import Maps
from .bayes_affine import bayes_affine
from .posterior import ParameterPrior, PosteriorFit, maximise_posterior
from .priors import WarpPrior
from .settings import Normalisation


class _Energy(NamedTuple):
    regularizer: str
    """Its class in `brainwarp.itk`."""
    weight: float
    """The negative log prior of a unit of it: the chapter's λ, which trades the match against smoothness."""


_ENERGIES = {
    "membrane": _Energy("MembraneEnergyRegularizer", weight=8000),
    "bending": _Energy("BendingEnergyRegularizer", weight=3000),
    "elastic": _Energy("LinearElasticRegularizer", weight=8000),
}

_DEFAULT_PARAMETERS = 1000  # as in the chapter (section 3.2)
_MOST_FUNCTIONS_PER_AXIS = 257  # the transform's own limit in 3-D
_MOST_PARAMETERS = 30_000  # whatever the memory
_BYTES_PER_SQUARED_PARAMETER = 5 * 8  # five square matrices of doubles are held at once

_LEAST_IMPROVEMENT = 1  # of the log posterior; the fit stops at a step that gains less

# While the Jacobian determinant may fall to the least, the prior is made stronger and the fit goes on.
_LEAST_JACOBIAN = 0.08
_JACOBIAN_CELLS = 64  # along the box's longest side, in the field on which it is bounded
_STRENGTHENING = 3
_MOST_STRENGTHENINGS = 4

# Of the exported field.
_NODES_PER_HALF_WAVE = 10
_FEWEST_NODES_PER_RADIUS = 30


@dataclass(frozen=True, kw_only=True)
class DCT(Normalisation):
    """Settings of `dct`: a smooth warp of about a thousand parameters, after `bayes-affine`.

    It matches the brain's overall shape as classic SPM does, which suits PET, SPECT and other scans of low resolution.
    The method is that of Ashburner and Friston (2003). All settings are keywords. Those of the intensity model, from
    `fwhm_mm` to `features`, are shared with `BayesAffine`.

    Raises:
        InputError: If a setting is outside its range, or the basis is too large for the memory.

    Example:
        >>> settings = bw.DCT(basis=(7, 8, 7), prior="bending", templates=("white.nii.gz",))
        >>> result = bw.register("grey.nii.gz", "pet.nii.gz", settings)  # doctest: +SKIP
    """

    basis: tuple[int, ...] | None = None
    """How many functions there are along each of the fixed image's axes nearest to L, P and S, from 1 to 257. More fit
    finer detail, and P parameters need 40 P² bytes. By default there are about 1000 parameters in all."""
    boundary: Literal["free", "fixed", "sliding", "bending"] = "free"
    """How the faces of the box about the fixed foreground may move: freely, not at all, only within themselves, or with
    the corners held."""
    prior: Literal["membrane", "bending", "elastic"] | WarpPrior | None = "membrane"
    """What keeps the warp smooth: the membrane, bending or linear-elastic energy of the displacement, or a prior from
    earlier results. With None the warp is rough, and may fold."""
    smoothness: float = 1.0
    """Multiplies the prior's precision, from 0 to 1e6. More gives a gentler warp. It is raised, with a note, if the
    warp nearly folds."""
    iterations: int = 16
    """The most Gauss–Newton steps, from 1 to 1000."""

    def __post_init__(self) -> None:
        super().__post_init__()
        require_among("boundary", self.boundary, ("free", "fixed", "sliding", "bending"))
        require_between("smoothness", self.smoothness, low=0, high=1e6)
        require_whole("iterations", self.iterations, low=1, high=1000)
        if not isinstance(self.prior, WarpPrior):
            require_among("prior", self.prior, (*_ENERGIES, None))
        if self.basis is not None:
            basis = require_numbers("basis", self.basis, fewest=2, most=3, low=1, whole=True)
            object.__setattr__(self, "basis", basis)
            _require_memory(self.basis)

    def _fit(self, images: Correspondence, monitor: Monitor) -> Maps:
        channels = self._channels(images, "warp", monitor)
        box = channels.box
        warp = self._new_warp(box)  # first, so that a wrong basis is refused before the affine fit

        affine = images.pair.initial
        if affine is None:
            affine, _ = bayes_affine(channels, images.affine, "auto", monitor)

        with monitor.stage("warp"):
            metrics = channels.metrics(bridge.affine_after(warp, affine), affine)
            fit = self._fit_without_folds(warp, metrics, box, monitor)
            monitor.details["posterior"] = _describe(warp, fit)

        spacing_mm = _field_spacing_mm(warp, box, channels.pair.fixed)
        return basis_maps(warp, box, spacing_mm, affine, monitor)

    def _new_warp(self, box: Grid) -> DCTDeformationTransform:
        """Step 2, with every coefficient at zero."""
        counts = _default_basis(box) if self.basis is None else self.basis
        if len(counts) != box.dimension or max(counts) > _MOST_FUNCTIONS_PER_AXIS:
            raise InputError(
                f"basis is {self.basis}. Give {box.dimension} numbers of at most {_MOST_FUNCTIONS_PER_AXIS}, "
                f"for {box.dimension}-D images."
            )

        boundary = getattr(itk.DCTDeformationTransformEnums, f"BoundaryCondition_{self.boundary.title()}")
        warp: DCTDeformationTransform = itk.DCTDeformationTransform[itk.D, box.dimension].New(
            BoundaryCondition=boundary, NumberOfBasisFunctions=list(counts)
        )
        warp.SetDomainFromImage(bridge.domain_of(box))
        if isinstance(self.prior, WarpPrior) and len(self.prior.mean) != warp.GetNumberOfParameters():
            raise InputError(
                f"The prior is over {len(self.prior.mean)} parameters, but the basis has "
                f"{warp.GetNumberOfParameters()}. Use the fixed image and basis that it was estimated with."
            )
        return warp

    def _fit_without_folds(
        self, warp: DCTDeformationTransform, metrics: Sequence[TemplateDifferenceMetric], box: Grid, monitor: Monitor
    ) -> PosteriorFit:
        smoothness = self.smoothness
        fit = self._fit_coefficients(metrics, smoothness, box.dimension, monitor)
        if self.prior is None or smoothness == 0:
            return fit

        for _ in range(_MOST_STRENGTHENINGS):
            if _jacobian_bound(warp, box) > _LEAST_JACOBIAN:
                break
            smoothness *= _STRENGTHENING
            fit = self._fit_coefficients(metrics, smoothness, box.dimension, monitor)
        if smoothness != self.smoothness:
            monitor.notes.append(f"The smoothness was raised to {smoothness:g}, as the warp nearly folded.")
        return fit

    def _fit_coefficients(
        self, metrics: Sequence[TemplateDifferenceMetric], smoothness: float, dimension: int, monitor: Monitor
    ) -> PosteriorFit:
        """Steps 3 and 4. An estimated prior goes to the optimizer, and an energy to the first metric."""
        prior = None
        if isinstance(self.prior, WarpPrior):
            prior = ParameterPrior(mean=self.prior.mean, precision=smoothness * np.linalg.inv(self.prior.covariance))
        elif self.prior is not None:
            energy = _ENERGIES[self.prior]
            regularizer = getattr(itk, energy.regularizer)[itk.D, dimension].New()
            metrics[0].RemoveAllRegularizers()
            metrics[0].AddRegularizer(regularizer, smoothness * energy.weight)
        return maximise_posterior(
            metrics, prior, monitor, NumberOfIterations=self.iterations, MinimumImprovement=_LEAST_IMPROVEMENT
        )


def _sides_mm(box: Grid) -> Array:
    return np.asarray(np.multiply(box.size, box.spacing))


def _default_basis(box: Grid) -> tuple[int, ...]:
    """Counts in proportion to the box's sides, so that the shortest waves are alike along every axis."""
    sides_mm = _sides_mm(box)
    functions = _DEFAULT_PARAMETERS / box.dimension  # each has a coefficient for every component
    functions_per_mm = (functions / sides_mm.prod()) ** (1 / box.dimension)
    counts = np.clip(np.rint(sides_mm * functions_per_mm), 1, box.size)
    return tuple(int(count) for count in counts)


def _jacobian_bound(warp: DCTDeformationTransform, box: Grid) -> float:
    """A lower bound on the Jacobian determinant of the warp, as sampled on a coarse grid."""
    nodes = box.coarsened(float(_sides_mm(box).max()) / _JACOBIAN_CELLS)
    field = bridge.warp_of(sampled_field(warp, nodes))
    return float(field.GetJacobianLowerBound())


def _field_spacing_mm(warp: DCTDeformationTransform, box: Grid, fixed: PreparedImage) -> float:
    """Fine enough for the shortest wave, but no finer than the image."""
    shortest_half_wave_mm = float((_sides_mm(box) / warp.GetNumberOfBasisFunctions()).min())
    spacing_mm = min(shortest_half_wave_mm / _NODES_PER_HALF_WAVE, fixed.radius_mm / _FEWEST_NODES_PER_RADIUS)
    return max(spacing_mm, fixed.finest_mm)


def _describe(warp: DCTDeformationTransform, fit: PosteriorFit) -> Posterior:
    return {
        "basis": list(warp.GetNumberOfBasisFunctions()),
        "coefficients": np.asarray(warp.GetParameters()).tolist(),
        **fit.describe(),
    }


def _require_memory(basis: tuple[int, ...]) -> None:
    parameters = len(basis) * math.prod(basis)
    needed_bytes = _BYTES_PER_SQUARED_PARAMETER * parameters**2
    installed_bytes = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    usable_bytes = min(installed_bytes, _BYTES_PER_SQUARED_PARAMETER * _MOST_PARAMETERS**2)
    if needed_bytes > usable_bytes:
        raise InputError(
            f"basis is {basis}: its {parameters:,} parameters need about {needed_bytes / 1e9:,.0f} GB of memory, and "
            f"{usable_bytes / 1e9:.0f} GB can be used. Give a smaller basis, or use diffeo."
        )
