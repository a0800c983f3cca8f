"""A two-sided t-test at each voxel, corrected for their number, and the clusters that survive."""

import math
import warnings
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np
from scipy import ndimage, stats

from .._support.checks import require_among, require_between, require_whole
from .._support.geometry import Array, Volume
from .design import Design

Correction = Literal["permutation", "bonferroni", "fdr"]

_P_DECIMALS = 12  # nilearn gives −log10(p); rounding lets a p that equals alpha pass again


@dataclass(frozen=True)
class Threshold:
    """When a voxel counts as significant. `vbm` describes the fields."""

    correction: Correction
    alpha: float
    permutations: int

    def __post_init__(self) -> None:
        require_among("correction", self.correction, get_args(Correction))
        require_between("alpha", self.alpha, 1e-12, 0.5)
        # The least p that permutations can give is about one over their number.
        fewest = math.ceil(1 / self.alpha) if self.correction == "permutation" else 0
        require_whole("permutations", self.permutations, fewest, 10**13)

    def __str__(self) -> str:
        controlled = {
            "permutation": f"family-wise error, from the largest |t| in {self.permutations} permutations",
            "bonferroni": "family-wise error, by Bonferroni",
            "fdr": "false discovery rate, by Benjamini and Hochberg",
        }
        return f"Two-sided p ≤ {self.alpha:g}, corrected for the {controlled[self.correction]}"


def compare(values: Array, design: Design, correction: Correction, permutations: int) -> tuple[Array, Array]:
    """The t and the corrected p of each column of subjects × voxels. t is positive where the first group has more."""
    from nilearn.mass_univariate import permuted_ols

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="nilearn")
        fit = permuted_ols(
            design.in_first[:, None].astype(float),
            values,
            design.confounds,
            n_perm=permutations if correction == "permutation" else 0,
            random_state=0,
            n_jobs=1,  # the permutations would depend on the number of jobs
            verbose=0,
            output_type="dict",
        )
    t = fit["t"].ravel()
    if correction == "permutation":
        return t, np.round(10 ** -fit["logp_max_t"].ravel(), _P_DECIMALS)

    uncorrected = 2 * stats.t.sf(np.abs(t), design.degrees_of_freedom)
    if correction == "bonferroni":
        return t, np.minimum(uncorrected * uncorrected.size, 1)
    return t, stats.false_discovery_control(uncorrected)


@dataclass(frozen=True, eq=False)
class Cluster:
    """Significant voxels of one sign that touch, if only at a corner."""

    voxels: int
    peak_t: float
    peak_p: float
    peak: Array
    """Where |t| is greatest, in LPS mm."""


def clusters_of(thresholded: Volume, p: Volume) -> list[Cluster]:
    """The clusters of a t-map that is zero where it is not significant, the largest first."""
    t = thresholded.values
    full_connectivity = np.ones((3,) * t.ndim)
    clusters = []
    for signed_t in (t, -t):
        labels, count = ndimage.label(signed_t > 0, full_connectivity)
        if count == 0:
            continue
        sizes = np.bincount(labels.ravel())[1:]
        peaks = ndimage.maximum_position(signed_t, labels, range(1, count + 1))
        for size, peak in zip(sizes, peaks, strict=True):
            place = p.grid.points(peak[::-1])
            clusters.append(Cluster(voxels=int(size), peak_t=float(t[peak]), peak_p=float(p.values[peak]), peak=place))
    return sorted(clusters, key=lambda cluster: (-cluster.voxels, -abs(cluster.peak_t)))
