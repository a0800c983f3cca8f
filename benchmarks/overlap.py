"""Our methods and a peer on labelled pairs: overlap, folding, inverse error, time ratio and peak memory.

Each run has a process of its own. Our time is the whole `register` call on the uncropped files, with the export of
both maps to SimpleITK. A peer's is its registration calls alone, on cropped images.
"""

import multiprocessing
import os
import resource
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from statistics import mean
from typing import Any

from shared import arguments, print_header, print_row, tool

BASELINE = ["miccai2012/1000,miccai2012/1001", "mindboggle/01,mindboggle/02", "mindboggle/04,mindboggle/06"]
OTHERS = ["miccai2012/1002,miccai2012/1004", "mindboggle/03,mindboggle/05", "mindboggle/08,mindboggle/09"]
COLUMNS = {
    "dice": "Dice",
    "folded_pct": "Folded %",
    "sdlogj": "SD log J",
    "inverse_mean_mm": "Inverse mm",
    "other_order_mm": "Other order mm",
    "points_mm": "Points mm",
    "seconds": "Seconds",
    "ratio": "Peer's time / this",
    "peak_mb": "Peak MB",
}


def run_ours(folder: Path, method: str, fixed: str, moving: str) -> dict[str, Any]:
    import numpy as np
    import SimpleITK as sitk

    from brainwarp import register

    start = time.perf_counter()
    result = register(f"{fixed}_t1.nii.gz", f"{moving}_t1.nii.gz", method)
    forward, inverse = result.transform.to_sitk(), result.inverse.to_sitk()
    cost = {
        "seconds": time.perf_counter() - start,
        "peak_mb": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024,
    }

    score = tool(folder, "score").score
    ours, theirs = (sitk.ReadImage(f"{stem}_labels.nii.gz") for stem in (fixed, moving))
    random = np.random.default_rng(0)
    voxels = random.choice(np.argwhere(sitk.GetArrayViewFromImage(ours) > 0), 50_000)[:, ::-1] + random.uniform(
        -0.5, 0.5, (50_000, 3)
    )
    points = np.array([ours.TransformContinuousIndexToPhysicalPoint(voxel) for voxel in voxels.tolist()])
    there = result.to_moving(points)
    gaps = np.vstack(
        [there - [forward.TransformPoint(point) for point in points.tolist()], result.to_fixed(there) - points]
    )
    return {
        **score(ours, theirs, forward, inverse),
        "other_order_mm": score(theirs, ours, inverse, forward)["inverse_mean_mm"],
        "points_mm": float(np.linalg.norm(gaps, axis=1).max()),
        **cost,
    }


def run_peer(folder: Path, peer: str, fixed: str, moving: str) -> dict[str, Any]:
    with tempfile.TemporaryFile() as chatter:
        os.dup2(chatter.fileno(), 1)  # this process ends with the run
        return dict(tool(folder, "peers").measure(peer, fixed, moving))


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("--methods", nargs="+", default=["diffeo", "diffeo-fast"])
    parser.add_argument("--peer", default="greedy", help="a name in tools/peers.py, or none")
    parser.add_argument("--pairs", nargs="+", default=BASELINE + OTHERS, metavar="FIXED,MOVING")
    options = parser.parse_args()

    runs = [(options.peer, run_peer)] * (options.peer != "none") + [(method, run_ours) for method in options.methods]
    rows: dict[str, list[dict[str, Any]]] = {name: [] for name, _ in runs}
    print_header(["Pair", "Method", *COLUMNS.values()])
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as pool:
        for pair in options.pairs:
            stems = [str(options.folder / "data" / stem) for stem in pair.split(",")]
            for name, run in runs:
                row = pool.submit(run, options.folder, name, *stems).result()
                rows[name].append(row)
                if options.peer in rows:
                    row["ratio"] = rows[options.peer][-1]["seconds"] / row["seconds"]
                print_row([" ← ".join(Path(stem).name for stem in stems), name, *(row.get(key, "") for key in COLUMNS)])
    for name, results in rows.items():
        print_row(
            ["Mean", name, *(float(mean(r[key] for r in results)) if key in results[0] else "" for key in COLUMNS)]
        )


if __name__ == "__main__":
    main()
