"""The experiments of Ashburner and Friston (`bayes-affine` and `dct`), and the sample behind the affine prior."""

import time
from dataclasses import replace
from functools import reduce
from pathlib import Path

import numpy as np
import SimpleITK as sitk
from nilearn import datasets
from scipy import ndimage
from scipy.linalg.blas import dsyrk

import brainwarp as bw
from brainwarp import itk
from shared import cropped, print_header, print_row, read, run_experiments, with_values

HEADS = ["heads/chris_t1", "heads/fnndsc_sag_t1", "heads/T1_head_ext2"]
SAMPLE = [*(f"mindboggle/{k:02}_t1" for k in range(1, 11)), *HEADS]


def prior(folder: Path) -> None:
    found = bw.AffinePrior.estimate(
        bw.register("mni152", read(folder, name), bw.BayesAffine(prior=None)) for name in SAMPLE
    )
    sd = np.sqrt(np.diag(found.covariance))
    print(
        "\nMean",
        found.mean.round(3),
        "SD",
        sd.round(3),
        "Correlations",
        (found.covariance / np.outer(sd, sd)).round(2),
        sep="\n",
    )


def separable(folder: Path) -> None:
    """Every voxel of a brain's box at 4 mm is a sample."""
    fixed = sitk.BinShrink(cropped(read(folder, "mindboggle/01_t1")), (4, 4, 4))
    basis = bw.register(fixed, fixed, "dct").summary["posterior"]["basis"]
    image, warp = itk.from_sitk(fixed), itk.DCTDeformationTransform[itk.D, 3].New(NumberOfBasisFunctions=basis)
    warp.SetDomainFromImage(image)
    metric = itk.TemplateDifferenceMetric.New(FixedImage=image, MovingImage=image, MovingTransform=warp)
    metric.Initialize()
    values = sitk.GetArrayFromImage(fixed).astype(float)

    def dense() -> None:
        axes = [
            np.cos(np.pi * np.outer((np.arange(n) + 0.5) / n, range(k)))
            for n, k in zip(values.shape, basis[::-1], strict=True)
        ]
        functions = reduce(np.kron, axes)
        design = np.hstack([slope.reshape(-1, 1) * functions for slope in np.gradient(values)])
        dsyrk(1.0, design.T)

    def seconds(work, repeats: int) -> float:
        times = []
        for _ in range(repeats):
            start = time.perf_counter()
            work()
            times.append(time.perf_counter() - start)
        return min(times)

    separable_seconds, dense_seconds = seconds(metric.GetNormalEquations, 10), seconds(dense, 2)
    print_header(["Samples", "Parameters", "Separable s", "Dense s", "Ratio"])
    print_row(
        [values.size, warp.GetNumberOfParameters(), separable_seconds, dense_seconds, dense_seconds / separable_seconds]
    )


def regularisation(folder: Path) -> None:
    print_header(["Warp", "Mean squared difference, % of affine's", "SD log J", "Folded %"])
    brain = read(folder, "mindboggle/01_t1")
    results = [bw.register("mni152", brain, settings) for settings in (bw.DCT(), bw.DCT(prior=None))]
    start = next(level["costs"][0] for level in results[0].summary["history"] if level["stage"] == "warp")
    print_row(["affine", 100.0, 0.0, 0.0])
    for name, result in zip(("regularised", "unregularised"), results, strict=True):
        jacobian, difference = result.summary["jacobian"], result.summary["posterior"]["mean_squared_difference"]
        print_row([name, 100 * difference / start, jacobian["sd_log"], jacobian["folded_percent"]])
        result.save(Path("build/normalisation") / name)


def slabs(folder: Path) -> None:
    """Each axial slab starts from the whole head's position and turn, with no zoom."""
    print_header(["Head", "Slabs", "Mean error of the through-plane zoom, with the prior", "Without"])
    for name in HEADS:
        head = sitk.DICOMOrient(read(folder, name), "LPS")
        whole, rigid = (bw.register("mni152", head, m) for m in (bw.BayesAffine(prior=None), "rigid"))
        errors = []
        for height in (-10, 10, 30, 50):
            first = head.TransformPhysicalPointToIndex(whole.to_moving([0, 20, height - 8]).tolist())[2]
            slab = head[:, :, first : first + round(16 / head.GetSpacing()[2])]
            results = (
                bw.register("mni152", slab, bw.BayesAffine(prior=p), initial=rigid.transform) for p in ("mni152", None)
            )
            zooms = [r.summary["posterior"]["zooms_and_shears"][2] for r in (whole, *results)]
            errors.append(np.abs(np.subtract(zooms[1:], zooms[0])))
        print_row([name, len(errors), *np.mean(errors, axis=0)])


def tissue_maps() -> list:
    return [load(resolution=2) for load in (datasets.load_mni152_gm_template, datasets.load_mni152_wm_template)]


def gap_mm(one: bw.Result, other: bw.Result, points: np.ndarray) -> float:
    return float(np.linalg.norm(one.to_moving(points) - other.to_moving(points), axis=1).mean())


def brain_points() -> np.ndarray:
    mask = datasets.load_mni152_brain_mask(resolution=4)
    return (np.argwhere(mask.get_fdata()) @ mask.affine[:3, :3].T + mask.affine[:3, 3]) * [-1, -1, 1]


def templates(folder: Path) -> None:
    grey, white = tissue_maps()
    maps = [m.get_fdata() for m in (grey, white)]
    inside = ndimage.binary_closing(maps[0] + maps[1] > 0.3, iterations=4)
    maps.append(inside * np.clip(1 - maps[0] - maps[1], 0, 1))
    smooth = np.array([ndimage.gaussian_filter(m, 8 / 2.355 / 2)[inside] for m in maps]).T
    print_header(["Scan", "R² by the T1 template alone", "R² by grey, white and fluid"])
    t1 = datasets.load_mni152_template(resolution=2)
    for name, head in (
        ("heads/chris_t1", None),
        ("multimodal/fnndsc_axial_t2", "heads/fnndsc_sag_t1"),
        ("multimodal/chris_PD", "heads/chris_t1"),
    ):
        scan, anatomy = read(folder, name), read(folder, head or name)
        to_template, to_head = bw.register(t1, anatomy), bw.register(anatomy, scan, "rigid")
        values, seen = (
            sitk.GetArrayFromImage(to_template.to_fixed(to_head.to_fixed(i))).T for i in (scan, scan * 0 + 1)
        )
        kept = ndimage.binary_erosion(seen > 0.99, iterations=4)[inside]
        target = ndimage.gaussian_filter(values * inside, 8 / 2.355 / 2)[inside][kept]
        designs = ndimage.gaussian_filter(t1.get_fdata(), 8 / 2.355 / 2)[inside][:, None], smooth
        print_row(
            [
                name,
                *(1 - np.linalg.lstsq(d[kept], target, rcond=None)[1][0] / len(target) / target.var() for d in designs),
            ]
        )

    print_header(["Brain", "Mean gap between the T1's and the PET-like image's warps, mm"])
    for name in ("miccai2012/1000_t1", "mindboggle/01_t1", "mindboggle/04_t1"):
        brain = cropped(read(folder, name))
        values = sitk.GetArrayFromImage(brain)
        fluid, low, high = np.quantile(values[values > 0], [0.02, 0.3, 0.8])
        uptake = np.interp(values, [0, fluid, low, high], [0, 0, 4, 1])  # grey matter takes up four times white's
        pet = sitk.BinShrink(sitk.SmoothingRecursiveGaussian(with_values(brain, uptake), 6 / 2.355), (2, 2, 2))
        both = (bw.register(grey, image, bw.DCT(templates=(white,))) for image in (brain, pet))
        print_row([name, gap_mm(*both, brain_points())])


def robustness(folder: Path) -> None:
    print_header(["Brain", "Bias: change with modulation, mm", "Without", "Lesion: change when masked, mm", "Unmasked"])
    points = brain_points()
    for name in ("miccai2012/1000_t1", "mindboggle/01_t1", "mindboggle/04_t1"):
        brain = cropped(read(folder, name))
        values = sitk.GetArrayFromImage(brain)
        z, y, x = np.meshgrid(*(np.linspace(-1, 1, n) for n in values.shape), indexing="ij", sparse=True)
        field = np.sin(1.2 * x + 0.5) + np.cos(1.5 * y - 0.4) + 0.7 * z
        field = 0.85 + 0.3 * (field - field[values > 0].min()) / np.ptp(field[values > 0])
        # Without the corrections that all methods share, which would hide what modulation does.
        without, with_modulation = (
            bw.DCT(modulation=m, correct_bias=False, contrast="different") for m in ("none", "dct")
        )
        plain, modulated = (bw.register("mni152", brain, settings) for settings in (without, with_modulation))
        shaded = with_values(brain, values * field)
        biased = [bw.register("mni152", shaded, settings) for settings in (with_modulation, without)]

        centre = np.array([-30.0, 10.0, 30.0])
        index = np.array(brain.TransformPhysicalPointToIndex(plain.to_moving(centre).tolist()))[::-1]
        lesion = np.linalg.norm(np.moveaxis(np.indices(values.shape), 0, -1) - index, axis=-1) < 15
        damaged, mask = with_values(brain, values * np.where(lesion, 0.2, 1)), with_values(brain, lesion)
        near = points[np.linalg.norm(points - centre, axis=1) < 15 + 20]
        lesioned = (
            bw.register("mni152", damaged, replace(without, find_lesions=False), moving_exclude=m) for m in (mask, None)
        )
        print_row(
            [
                name,
                gap_mm(modulated, biased[0], points),
                gap_mm(plain, biased[1], points),
                *(gap_mm(plain, r, near) for r in lesioned),
            ]
        )


if __name__ == "__main__":
    run_experiments(__doc__, [prior, separable, regularisation, slabs, templates, robustness])
