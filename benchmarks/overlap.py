"""Every method and peer on labelled pairs: overlap, folding, inverse error, time and peak memory, with plots.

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
PEERS = ["greedy", "greedy-fine", "ants-syn", "elastix"]
METHODS = ["diffeo", "diffeo:smoothness=2", "diffeo:smoothness=6", "diffeo-fast", "wendland", "adaptive-bases"]
METHODS += ["template-matching", "consistent", "dct", "affine", "bayes-affine"]
COLUMNS = {  # with how the pairs are summed up
    "dice": ("Dice", mean),
    "dice_back": ("Dice back", mean),
    "seconds": ("Seconds", mean),
    "ratio": ("Speed-up", mean),
    "sdlogj": ("SD log J", mean),
    "folded_pct": ("Most folded, %", max),
    "inverse_mean_mm": ("Worst inverse, mm", max),
    "peak_mb": ("Highest peak, MB", max),
}
LABELS = {  # in points, for those that would hide a neighbour
    "adaptive-bases": (-2, 6),
    "template-matching": (-1, -12),
    "wendland": (5, 2),
    "greedy-fine": (-6, -3),
    "bayes-affine": (3, -10),
    "affine": (6, 1),
    "diffeo:smoothness=2": (-6, -1),
}


def run_brainwarp(folder: Path, method: str, fixed: str, moving: str) -> dict[str, Any]:
    import SimpleITK as sitk

    from brainwarp import register
    from brainwarp.methods.catalogue import settings_of, with_changes

    name, *changes = method.split(":")
    start = time.perf_counter()
    result = register(f"{fixed}_t1.nii.gz", f"{moving}_t1.nii.gz", with_changes(settings_of(name), changes))
    forward, inverse = result.transform.to_sitk(), result.inverse.to_sitk()
    cost = {
        "seconds": time.perf_counter() - start,
        "peak_mb": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024,
    }

    score = tool(folder, "score").score
    fixed_labels, moving_labels = (sitk.ReadImage(f"{stem}_labels.nii.gz") for stem in (fixed, moving))
    orders = score(fixed_labels, moving_labels, forward, inverse), score(moving_labels, fixed_labels, inverse, forward)
    worst = {key: max(order[key] for order in orders) for key in ("inverse_mean_mm", "folded_pct")}
    return {**orders[0], "dice_back": orders[1]["dice"], **worst, **cost}


def run_peer(folder: Path, peer: str, fixed: str, moving: str) -> dict[str, Any]:
    with tempfile.TemporaryFile() as chatter:
        os.dup2(chatter.fileno(), 1)  # this process ends with the run
        return dict(tool(folder, "peers").measure(peer, fixed, moving))


def plot(totals: dict[str, dict[str, float]], peers: list[str], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure((11, 4.6), layout="constrained")
    by_time, by_roughness = figure.subplots(1, 2, sharey=True)
    for axes, key in ((by_time, "seconds"), (by_roughness, "sdlogj")):
        for name, row in totals.items():
            colour, marker = ("#777777", "s") if name in peers else ("#0066cc" if "diffeo" in name else "#cc6600", "o")
            axes.plot(row[key], row["dice"], marker, color=colour)
            offset = LABELS.get(name, (6, -3))
            style = {"size": 8, "color": colour, "ha": "right" if offset[0] < 0 else "left"}
            axes.annotate(name.rpartition(":")[2], (row[key], row["dice"]), offset, textcoords="offset points", **style)
        family = [row for name, row in totals.items() if name.partition(":")[0] == "diffeo"]
        axes.plot([row[key] for row in family], [row["dice"] for row in family], color="#0066cc", linewidth=0.7)
        axes.margins(x=0.15)
        axes.grid(alpha=0.25)
    by_time.set(xscale="log", xlabel="Seconds", ylabel="Mean Dice")
    by_roughness.set(xlabel="Roughness: SD of log J")
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=90)


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("--methods", nargs="*", default=METHODS, metavar="NAME[:SETTING=VALUE]")
    parser.add_argument(
        "--peers", nargs="*", default=PEERS, help="names in tools/peers.py; speed-ups are over the first"
    )
    parser.add_argument("--others", action="store_true", help="three other pairs in place of the baseline ones")
    parser.add_argument("--plot", type=Path, default=Path("build/overlap.png"))
    options = parser.parse_args()

    # Our methods run right after the peer that their speed is measured against.
    runs = [(peer, run_peer) for peer in options.peers]
    runs[1:1] = [(method, run_brainwarp) for method in options.methods]
    rows: dict[str, list[dict[str, Any]]] = {name: [] for name, _ in runs}
    print_header(["Pair", "Method", *COLUMNS])
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as pool:
        for pair in OTHERS if options.others else BASELINE:
            stems = [str(options.folder / "data" / stem) for stem in pair.split(",")]
            for name, run in runs:
                rows[name].append(row := pool.submit(run, options.folder, name, *stems).result())
                row["ratio"] = rows[runs[0][0]][-1]["seconds"] / row["seconds"]
                print_row([" ← ".join(Path(stem).name for stem in stems), name, *(row.get(key, "") for key in COLUMNS)])

    totals = {
        name: {key: how(row[key] for row in results) for key, (_, how) in COLUMNS.items() if key in results[0]}
        for name, results in rows.items()
    }
    print_header(["Method", *(title for title, _ in COLUMNS.values())])
    for name, row in sorted(totals.items(), key=lambda item: -item[1]["dice"]):
        print_row([name, *(row.get(key, "") for key in COLUMNS)])
    plot(totals, options.peers, options.plot)


if __name__ == "__main__":
    main()
