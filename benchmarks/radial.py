"""The experiments of Liu, Chen and Chen (`wendland`) and of Rohde, Aldroubi and Dawant (`adaptive-bases`)."""

from pathlib import Path

import numpy as np
import SimpleITK as sitk

import brainwarp as bw
from shared import FIDUCIALS, cropped, print_header, print_row, read, run_experiments, timed, tool

MIDLINE = ["1", "2", "3", "4", "5", "10", "11", "14", "19", "20"]  # of the 32 fiducials
RESOLUTIONS = [(1, 1, 1.5), (2, 2, 5)]


def resampled(image: sitk.Image, spacing: tuple[float, ...]) -> sitk.Image:
    """As a scanner with these voxels would see it."""
    sigmas = 0.3 * np.sqrt(np.maximum(np.square(spacing) - np.square(image.GetSpacing()), 1e-4))
    size = np.ceil(np.multiply(image.GetSize(), image.GetSpacing()) / spacing).astype(int).tolist()
    smooth = sitk.DiscreteGaussian(image, (sigmas**2).tolist())
    return sitk.Resample(
        smooth, size, sitk.Transform(), sitk.sitkLinear, image.GetOrigin(), spacing, image.GetDirection()
    )


def bases(result: bw.Result) -> int:
    return sum(level.get("bases", 0) for level in result.summary["history"])


def affine(folder: Path) -> None:
    cases = tool(folder, "cases")
    print_header(["Voxels mm", "Cases", "Mean error mm", "Worst mm", "Seconds", "Fell back"])
    for spacing in RESOLUTIONS:
        rows = []
        for seed, name in enumerate(["templates/colin27_ch2", "heads/chris_t1", "heads/T1_head_ext2"]):
            fixed, moving, truth = cases.affine(resampled(read(folder, name), spacing), seed)
            result, seconds = timed(fixed, moving, bw.Affine(initializer="midsagittal", optimizer="simplex"))
            rows.append(
                [cases.error_mm(result.transform.to_sitk(), truth, fixed), seconds, len(result.summary["notes"])]
            )
        errors, times, fallbacks = np.transpose(rows)
        print_row([spacing, len(rows), errors.mean(), errors.max(), times.mean(), int(fallbacks.sum())])


def levels(folder: Path) -> None:
    cases, brain = tool(folder, "cases"), cropped(read(folder, "mindboggle/01_t1"))
    print_header(["Voxels mm", "Settings", "Bases", "Error mm", "Seconds"])
    for spacing in [(1, 1, 1), *RESOLUTIONS]:
        fixed, moving, truth = cases.warp(resampled(brain, spacing), 1)
        print_row([spacing, "before", "", cases.error_mm(sitk.Transform(), truth, fixed), ""])
        runs = [{}] if spacing == (1, 1, 1) else [{"levels": n} for n in range(1, 6)]
        runs += [{"threshold": t} for t in (0.01, 0.02, 0.04, 0.06)] * (spacing == RESOLUTIONS[0])
        runs += [{"optimizer": "simplex", "sweeps": 1}] * (spacing == RESOLUTIONS[1])
        for settings in runs:
            result, seconds = timed(fixed, moving, bw.Wendland(**settings))
            print_row(
                [spacing, settings, bases(result), cases.error_mm(result.transform.to_sitk(), truth, fixed), seconds]
            )


def anatomy(folder: Path) -> None:
    cases = tool(folder, "cases")
    print_header(["Scan", "Poses", "Worst degrees", "Worst mm"])
    for name, marks in FIDUCIALS.items():
        points, image, errors = bw.read_points(folder / "data" / marks), read(folder, name), []
        midline = points.coordinates[[points.names.index(label) for label in MIDLINE]]
        for seed in range(4):
            turned, move = cases.reposed(image, seed)
            plane, there = bw.midsagittal_plane(turned), np.array([move.TransformPoint(p) for p in midline.tolist()])
            normal = np.linalg.svd(there - there.mean(axis=0))[2][2]
            errors.append([np.degrees(np.arccos(abs(normal @ plane.normal))), abs(plane.distance(there.mean(axis=0)))])
        print_row([name, len(errors), *np.max(errors, axis=0)])
    colin = Path("/usr/share/mricron/templates")
    masks = bw.brain_mask(colin / "ch2.nii.gz"), sitk.ReadImage(colin / "ch2bet.nii.gz")
    found, stripped = (sitk.GetArrayFromImage(mask) > 0 for mask in masks)
    print(f"\nDice of Colin27's brain mask: {2 * (found & stripped).sum() / (found.sum() + stripped.sum()):.4f}")


def information(fixed: sitk.Image, warped: sitk.Image) -> float:
    """(H(A) + H(B)) / H(A, B) over the fixed image's voxels that are not zero, in 32 bins."""
    fixed_values, warped_values = sitk.GetArrayFromImage(fixed), sitk.GetArrayFromImage(warped)
    inside = fixed_values > 0
    joint = np.histogram2d(fixed_values[inside], warped_values[inside], 32)[0] / np.count_nonzero(inside)
    first, second, both = (-(p[p > 0] * np.log(p[p > 0])).sum() for p in (joint.sum(0), joint.sum(1), joint))
    return float((first + second) / both)


def variants(folder: Path) -> None:
    cases, score = tool(folder, "cases"), tool(folder, "score").score
    print_header(["Images", "Settings", "Error px, or Dice", "NMI", "Bases", "Least Jacobian", "Seconds"])
    runs = [{"variant": name} for name in ("regular", "am", "adpm", "adsm")]

    def row(images: str, fixed: sitk.Image, moving: sitk.Image, settings: dict, judge) -> None:
        result, seconds = timed(fixed, moving, bw.AdaptiveBases(**settings))
        measures = judge(result.transform.to_sitk()), information(fixed, result.to_fixed(moving)), bases(result)
        print_row([images, settings, *measures, result.summary["jacobian"]["min"], seconds])

    fixed, moving, truth = cases.warp(read(folder, "slices/BrainT1Slice.png"), 0, 8, 16)
    for settings in [*runs, *({"bound": bound} for bound in (0.99, 3, 10, 30))]:
        row("2-D, known", fixed, moving, settings, lambda found: cases.error_mm(found, truth, fixed))
    for pair in (("mindboggle/01", "mindboggle/02"), ("miccai2012/1000", "miccai2012/1001")):
        labels = [cropped(read(folder, f"{stem}_labels")) for stem in pair]
        for settings in runs:
            images = (read(folder, f"{stem}_t1") for stem in pair)
            row(" ← ".join(pair), *images, settings, lambda found, labels=labels: score(*labels, found)["dice"])


def contrasts(folder: Path) -> None:
    cases, density = tool(folder, "cases"), read(folder, "slices/BrainProtonDensitySlice.png")
    print_header(["Seed", "Before px", "After px"])
    for seed in range(5):
        fixed, _, truth = cases.warp(read(folder, "slices/BrainT1Slice.png"), seed, 8, 16)
        maps = sitk.AffineTransform(2), bw.register(fixed, density, "adaptive-bases").transform.to_sitk()
        print_row([seed, *(cases.error_mm(found, truth, fixed) for found in maps)])


if __name__ == "__main__":
    run_experiments(__doc__, [affine, levels, anatomy, variants, contrasts])
