"""`affine` on known affine maps beside ANTs, and the pose search on heads turned at random."""

import tempfile
import time
from pathlib import Path

import numpy as np
import SimpleITK as sitk

import brainwarp as bw
from shared import arguments, print_header, print_row, tool

HEADS = ["templates/colin27_ch2", "heads/chris_t1", "heads/fnndsc_sag_t1", "heads/T1_head_ext2"]
PEOPLE = [("mindboggle/01_t1", "mindboggle/02_t1"), ("heads/chris_t1", "heads/fnndsc_sag_t1")]


def known_affine(folder: Path, seeds: int, peer_seeds: int) -> None:
    cases, peers = tool(folder, "cases"), tool(folder, "peers")
    print_header(["Head", "Seed", "Error mm", "Seconds", "ANTs' error mm", "ANTs' time / BrainWarp's"])
    for seed in range(seeds):
        name = HEADS[seed % len(HEADS)]
        fixed, moving, truth = cases.affine(sitk.ReadImage(folder / "data" / f"{name}.nii.gz"), seed)
        start = time.perf_counter()
        found = bw.register(fixed, moving, "affine").transform.to_sitk()
        seconds = time.perf_counter() - start
        beside: list[object] = ["", ""]
        if seed < peer_seeds:
            with tempfile.TemporaryDirectory() as work:
                sitk.WriteImage(fixed, f"{work}/fixed.nii")
                sitk.WriteImage(moving, f"{work}/moving.nii")
                ants_seconds, transform, _ = peers.PEERS["ants-affine"](f"{work}/fixed.nii", f"{work}/moving.nii", work)
            beside = [cases.error_mm(transform, truth, fixed), ants_seconds / seconds]
        print_row([name, seed, cases.error_mm(found, truth, fixed), seconds, *beside])


def any_pose(folder: Path, seeds: int) -> None:
    cases = tool(folder, "cases")
    print_header(["Pair", "Within 1 mm of the unturned answer", "Worst mm"])
    for names in PEOPLE:
        fixed, moving = (sitk.ReadImage(folder / "data" / f"{name}.nii.gz") for name in names)
        unturned = bw.register(fixed, moving, "affine").transform.to_sitk()
        errors = []
        for seed in range(seeds):
            turned, move = cases.reposed(moving, seed)
            found = bw.register(fixed, turned, "affine").transform.to_sitk()
            errors.append(cases.error_mm(found, sitk.CompositeTransform([move, unturned]), fixed))
        print_row([" ← ".join(names), f"{np.less(errors, 1).sum()} of {seeds}", max(errors)])


if __name__ == "__main__":
    parser = arguments(__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--peer-seeds", type=int, default=2, help="how many of the seeds ANTs runs too")
    parser.add_argument("--poses", type=int, default=20)
    options = parser.parse_args()
    known_affine(options.folder, options.seeds, options.peer_seeds)
    any_pose(options.folder, options.poses)
