"""A two-sided t-test at each voxel, corrected for their number, and the clusters that survive."""

import warnings
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import ndimage, stats

from .._support.geometry import Array, Volume
from .design import Design

Correction = Literal["permutation", "bonferroni", "fdr"]


def compare(values: Array, design: Design, correction: Correction, permutations: int) -> tuple[Array, Array]:
    """The t and the corrected p of each column of subjects × voxels. t is positive where the first group has more."""
    from nilearn.mass_univariate import permuted_ols

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="nilearn")
        # With one job, as the permutations would depend on the number.
        fit = permuted_ols(
            design.in_first[:, None].astype(float),
            values,
            design.confounds,
            n_perm=permutations * (correction == "permutation"),
            random_state=0,
            n_jobs=1,
            verbose=0,
            output_type="dict",
        )
    t = fit["t"].ravel()
    if correction == "permutation":
        return t, np.round(10 ** -fit["logp_max_t"].ravel(), 12)
    p = 2 * stats.t.sf(np.abs(t), design.degrees_of_freedom)
    return t, np.minimum(p * p.size, 1) if correction == "bonferroni" else stats.false_discovery_control(p)


@dataclass(frozen=True, eq=False)
class Cluster:
    voxels: int
    peak_t: float
    peak_p: float
    peak: Array
    """In LPS mm."""


def clusters_of(thresholded: Volume, p: Volume) -> list[Cluster]:
    """Voxels of one sign that touch, the largest first."""
    t, found = thresholded.values, []
    for sign in (1, -1):
        labels, count = ndimage.label(sign * t > 0, np.ones((3,) * t.ndim))
        peaks = ndimage.maximum_position(sign * t, labels, range(1, count + 1)) if count else []
        for voxels, peak in zip(np.bincount(labels.ravel())[1:], peaks, strict=True):
            found.append(Cluster(int(voxels), float(t[peak]), float(p.values[peak]), p.grid.points(peak[::-1])))
    return sorted(found, key=lambda cluster: (-cluster.voxels, -abs(cluster.peak_t)))
