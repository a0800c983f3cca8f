"""The experiments of Suárez and Westin (`template-matching`), on known warps."""

from pathlib import Path

import numpy as np
import SimpleITK as sitk

import brainwarp as bw
from shared import cropped, print_header, print_row, read, run_experiments, timed, tool

BRAINS = ["mindboggle/01_t1", "miccai2012/1000_t1"]


def curve(folder: Path) -> None:
    cases = tool(folder, "cases")
    print_header(["Brain", "Largest mm", "RMS difference before", "After", "Error before mm", "After", "Seconds"])
    for name, largest in [*((BRAINS[0], mm) for mm in (2, 4, 8, 12, 15)), (BRAINS[1], 8)]:
        fixed, moving, truth = cases.warp(cropped(read(folder, name)), 1, largest)
        result, seconds = timed(fixed, moving, "template-matching")
        values = sitk.GetArrayFromImage(fixed)
        scale = 4095 / values.max()  # the paper's 12 bits
        rms = [
            scale * float(np.sqrt(np.mean((values - sitk.GetArrayFromImage(i)) ** 2)))
            for i in (moving, result.to_fixed(moving))
        ]
        errors = (cases.error_mm(found, truth, fixed) for found in (sitk.Transform(), result.transform.to_sitk()))
        print_row([name, largest, *map(float, rms), *errors, seconds])


def noise(folder: Path) -> None:
    cases = tool(folder, "cases")
    print_header(["Brain", "Error with structure certainty, mm", "With uniform"])
    for seed, name in enumerate(BRAINS):
        fixed, moving, truth = cases.warp(cropped(read(folder, name)), seed, 15, 16)
        sd = 0.05 * float(sitk.GetArrayViewFromImage(moving).max())
        noisy = [sitk.AdditiveGaussianNoise(image, sd, 0, k) for k, image in enumerate((fixed, moving), 1)]
        results = (bw.register(*noisy, bw.TemplateMatching(certainty=kind)) for kind in ("structure", "uniform"))
        print_row([name, *(cases.error_mm(result.transform.to_sitk(), truth, fixed) for result in results)])


def contrasts(folder: Path) -> None:
    """The PD scan is a slab, so the T1 is cut to it."""
    cases = tool(folder, "cases")
    t1, density = read(folder, "heads/chris_t1"), read(folder, "multimodal/chris_PD")
    head = bw.register(t1, density, "rigid").to_moving(t1)
    section = read(folder, "slices/BrainT1Slice.png"), read(folder, "slices/BrainProtonDensitySlice.png")
    print_header(["Images", "Seed", "Error before", "After", "Removed %", "Removed in the brain %"])
    for name, (source, moving), seeds in (("slices", section, 5), ("chris", (head, density), 2)):
        brain = source if name == "slices" else source * sitk.Cast(bw.brain_mask(source), source.GetPixelID())
        for seed in range(seeds):
            fixed, _, truth = cases.warp(source, seed)
            maps = (
                sitk.AffineTransform(fixed.GetDimension()),
                bw.register(fixed, moving, "template-matching").transform.to_sitk(),
            )
            whole, inside = (
                [cases.error_mm(m, truth, where) for m in maps] for where in (fixed, sitk.Resample(brain, truth))
            )
            print_row(
                [
                    name,
                    seed,
                    *whole,
                    100 * (1 - whole[1] / whole[0]),
                    "" if brain is source else 100 * (1 - inside[1] / inside[0]),
                ]
            )


if __name__ == "__main__":
    run_experiments(__doc__, [curve, noise, contrasts])
