"""`dct`: Ashburner and Friston's non-linear normalisation, with the lowest frequencies of cosines and sines."""

import os
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from ... import itk
from ..._support.checks import require_among, require_between, require_numbers, require_whole
from ..._support.errors import InputError
from ..._support.geometry import Grid
from ..._support.monitor import Monitor
from ...correspondence.images import Correspondence
from ...itk import bridge
from ...transform.export import basis_maps, rendered
from ...transform.maps import Maps
from .bayes_affine import bayes_affine
from .intensity_models import Channels, Normalisation, fit_posterior
from .priors import WarpPrior

# Each energy's class, and the negative log prior of a unit of it.
_ENERGIES = {
    "membrane": ("MembraneEnergyRegularizer", 8000),
    "bending": ("BendingEnergyRegularizer", 3000),
    "elastic": ("LinearElasticRegularizer", 8000),
}


@dataclass(frozen=True, kw_only=True)
class DCT(Normalisation):
    """A smooth warp of about a thousand parameters, after `bayes-affine`."""

    basis: tuple[int, ...] | None = None
    """How many functions there are along each of the fixed image's axes nearest to L, P and S."""
    boundary: Literal["free", "fixed", "sliding", "bending"] = "free"
    prior: Literal["membrane", "bending", "elastic"] | WarpPrior | None = "membrane"
    smoothness: float = 1.0
    """Multiplies the prior's precision."""
    iterations: int = 16
    """The most Gauss–Newton steps."""

    def __post_init__(self) -> None:
        super().__post_init__()
        require_among("boundary", self.boundary, ("free", "fixed", "sliding", "bending"))
        require_between("smoothness", self.smoothness, 0, 1e6)
        require_whole("iterations", self.iterations, 1, 1000)
        if not isinstance(self.prior, WarpPrior):
            require_among("prior", self.prior, (*_ENERGIES, None))
        if self.basis is not None:
            object.__setattr__(self, "basis", require_numbers("basis", self.basis, 2, 3, low=1, whole=True))
            _require_memory(self.basis)

    def _fit(self, images: Correspondence, monitor: Monitor) -> Maps:
        pair = images.pair
        channels = Channels(pair, self)
        fixed = channels.pair.fixed
        box = fixed.box(0.12 * fixed.radius_mm)
        warp = self._transform(box)
        affine = bayes_affine(channels, images.affine, "auto", monitor)[0] if pair.initial is None else pair.initial
        with monitor.stage("warp"):
            metrics = channels.metrics(bridge.affine_after(warp, affine), affine, rim=0.05)
            optimizer = self._fit_warp(warp, metrics, box, monitor)
            monitor.details["posterior"] = {
                "basis": list(warp.GetNumberOfBasisFunctions()),
                "coefficients": np.asarray(warp.GetParameters()).tolist(),
                "sd": np.sqrt(np.diag(optimizer.GetPosteriorCovariance())).tolist(),
                **channels.describe(optimizer, metrics[0]),
            }
        half_wave_mm = (np.multiply(box.size, box.spacing) / warp.GetNumberOfBasisFunctions()).min()
        return basis_maps(
            warp, box, max(min(half_wave_mm / 10, fixed.radius_mm / 30), fixed.finest_mm), affine, monitor
        )

    def _fit_warp(self, warp: Any, metrics: list[Any], box: Grid, monitor: Monitor) -> Any:
        """A prior does not forbid a fold, so one that allows it is made stronger."""
        weight, nodes = self.smoothness, box.coarsened(float(np.multiply(box.size, box.spacing).max()) / 64)
        for attempt in range(5):
            gaussian = None
            if isinstance(self.prior, WarpPrior):
                gaussian = self.prior.mean, weight * np.linalg.inv(self.prior.covariance)
            elif self.prior is not None:
                name, unit = _ENERGIES[self.prior]
                metrics[0].RemoveAllRegularizers()
                metrics[0].AddRegularizer(getattr(itk, name)[itk.D, box.dimension].New(), weight * unit)
            optimizer = fit_posterior(
                metrics, gaussian, monitor, NumberOfIterations=self.iterations, MinimumImprovement=1
            )
            unheld = self.prior is None or weight == 0 or attempt == 4
            if unheld or bridge.warp_of(rendered(warp, nodes)).GetJacobianLowerBound() > 0.08:
                break
            weight *= 3
        if weight != self.smoothness:
            monitor.notes.append(f"The smoothness was raised to {weight:g}, as the warp nearly folded.")
        return optimizer

    def _transform(self, box: Grid) -> Any:
        n, sides = box.dimension, np.multiply(box.size, box.spacing)
        counts = self.basis or np.clip(np.rint(sides * (1000 / n / sides.prod()) ** (1 / n)), 1, box.size).astype(int)
        if len(counts) != n or max(counts) > 257:
            raise InputError(f"basis is {self.basis}. Give {n} numbers of at most 257, for {n}-D images.")
        warp = itk.DCTDeformationTransform[itk.D, n].New(
            BoundaryCondition=getattr(itk.DCTDeformationTransformEnums, f"BoundaryCondition_{self.boundary.title()}"),
            NumberOfBasisFunctions=[int(count) for count in counts],
        )
        warp.SetDomainFromImage(bridge.domain_of(box))
        if isinstance(self.prior, WarpPrior) and len(self.prior.mean) != warp.GetNumberOfParameters():
            raise InputError(
                f"The prior is over {len(self.prior.mean)} parameters, but the basis has "
                f"{warp.GetNumberOfParameters()}. Use the fixed image and basis that it was estimated with."
            )
        return warp


def _require_memory(basis: tuple[int, ...]) -> None:
    parameters = len(basis) * int(np.prod(basis, dtype=object))
    needed = 5 * 8 * parameters**2  # five square matrices of doubles are held at once
    available = min(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"), 5 * 8 * 30_000**2)
    if needed > available:
        raise InputError(
            f"basis is {basis}: its {parameters:,} parameters need about {needed / 1e9:,.0f} GB of memory, and "
            f"{available / 1e9:.0f} GB can be used. Give a smaller basis, or use diffeo."
        )
