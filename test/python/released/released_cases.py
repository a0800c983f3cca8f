"""What the fixtures of a release were made with, and are tried with again. Add cases; change none."""

import json
from pathlib import Path

import numpy as np

import brainwarp as bw

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/interface.json"))


def recorded(release, name):
    return json.loads((release / f"{name}.json").read_text("utf-8"))


def prior(kind, size):
    return kind(np.arange(size) / 8, np.eye(size) / 4 + 1 / 64)


def changed_settings():
    """Of each method, away from its defaults."""
    normalisation = {"fwhm_mm": 6.0, "modulation": "linear", "power_law": True, "features": ("intensity", "gradient")}
    return {
        "Diffeo": bw.Diffeo(smoothness=2, iterations=(9, 3), spacing_mm=3.0, coarseness=1.5),
        "Affine": bw.Affine(initializer="search", optimizer="simplex"),
        "Rigid": bw.Rigid(initializer="midsagittal", optimizer="simplex"),
        "Wendland": bw.Wendland(
            levels=2,
            support=2.0,
            smoothness=0.3,
            sweeps=1,
            threshold=0.01,
            fwhm_mm=(9, 6),
            brain_only=False,
            optimizer="simplex",
        ),
        "AdaptiveBases": bw.AdaptiveBases(
            grids=(3, 4), rounds=1, variant="am", support=1.5, threshold=0.5, smoothness=0.1, bound=0.9, bins=16
        ),
        "BayesAffine": bw.BayesAffine(prior=prior(bw.AffinePrior, 3), **normalisation),
        "DCT": bw.DCT(
            basis=(2, 2),
            boundary="sliding",
            prior=prior(bw.WarpPrior, 8),
            smoothness=2.0,
            iterations=3,
            **normalisation,
        ),
        "Landmarks": bw.Landmarks(
            variant="averaged", boundary="periodic", smoothness=1.0, iterations=2, spacing_mm=4.0
        ),
        "Consistent": bw.Consistent(harmonics=(2, 3), iterations=4, smoothness=2.0, consistency=0.5),
        "TemplateMatching": bw.TemplateMatching(
            similarity="correlation",
            radius=3,
            sigma=2.0,
            iterations=(2, 1),
            order=1,
            certainty="uniform",
            sub_voxel=False,
            spacing_mm=4.0,
        ),
    }


def fingerprinted_settings(inputs):
    fixed, moving = str(inputs / "fixed.nii.gz"), inputs / "s0.nii.gz"
    return {
        **changed_settings(),
        "one changed field": bw.Diffeo(smoothness=3),
        "further images": bw.BayesAffine(templates=(fixed,), pairs=((fixed, moving),), prior=None),
        # A pickle is cut into frames of 64 KiB. The first covariance just fills one, and the second fits in none.
        "a prior of 90": bw.DCT(prior=prior(bw.WarpPrior, 90)),
        "a prior of 192": bw.DCT(prior=prior(bw.WarpPrior, 192)),
    }


def run_study(kind, inputs, output):
    scans, fixed = [inputs / "s0.nii.gz", inputs / "s1.nii.gz"], inputs / "fixed.nii.gz"
    if kind == "cohort":
        return bw.cohort(fixed, scans, output, jobs=1)
    if kind == "template":
        return bw.template(scans, output, "affine", rounds=1, jobs=1)
    return bw.vbm(inputs / "groups.csv", output, "affine", template=fixed, correction="fdr", jobs=1)
