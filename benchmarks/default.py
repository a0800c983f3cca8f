"""What overlap does not show of the default method: fiducials, a rescan, bias and noise, threads, and the command."""

import json
import os
import subprocess
import sys
import tempfile
import time
from itertools import combinations
from pathlib import Path
from statistics import median

import numpy as np
import SimpleITK as sitk

import brainwarp as bw
from overlap import BASELINE
from shared import FIDUCIALS, print_header, print_row, read, run_experiments, timed, tool, with_values

METHODS = ["diffeo", "diffeo-fast"]


def _peer(folder: Path, name: str, images: list[Path]) -> sitk.Transform:
    peers = tool(folder, "peers")
    with tempfile.TemporaryDirectory() as work, tempfile.TemporaryFile() as chatter:
        files, terminal = (
            [peers.write_cropped(str(image), f"{work}/{k}.nii") for k, image in zip("fm", images, strict=True)],
            os.dup(1),
        )
        os.dup2(chatter.fileno(), 1)
        try:
            return peers.PEERS[name](*files, work)[1]
        finally:
            os.dup2(terminal, 1)


def fiducials(folder: Path) -> None:
    """Each pair once, with a template as the fixed image where there is one."""
    print_header(["Fixed ← moving", *METHODS, "greedy", "ants-syn"])
    rows = []
    for names in combinations(reversed(FIDUCIALS), 2):
        images = [folder / f"data/{name}.nii.gz" for name in names]
        fixed_points, moving_points = (bw.read_points(folder / "data" / FIDUCIALS[name]).coordinates for name in names)
        maps = [bw.register(*images, method).transform.to_sitk() for method in METHODS]
        maps += [_peer(folder, peer, images) for peer in ("greedy", "ants-syn")]
        rows.append(
            [
                np.linalg.norm([t.TransformPoint(p) for p in fixed_points.tolist()] - moving_points, axis=1).mean()
                for t in maps
            ]
        )
        print_row([" ← ".join(Path(name).name[:12] for name in names), *rows[-1]])
    print_row(["Mean, mm", *np.mean(rows, axis=0)])


def rescan(folder: Path) -> None:
    print_header(["Rescan", "Mean of the stored field, mm", "Beyond the affine map that fits best, mm"])
    images, labels = [read(folder, f"miccai2012/{k}_t1") for k in (1003, 1023)], read(folder, "miccai2012/1003_labels")
    voxels = np.argwhere(sitk.GetArrayViewFromImage(labels))[::50, ::-1]
    points = np.array([labels.TransformIndexToPhysicalPoint(voxel) for voxel in voxels.tolist()])
    model = np.column_stack([points, np.ones(len(points))])
    for method in METHODS:
        transform = bw.register(*images, method).transform
        mapped, field = transform(points), transform.to_sitk().GetBackTransform()
        stored = [field.TransformPoint(point) for point in points.tolist()] - points
        beyond = mapped - model @ np.linalg.lstsq(model, mapped, rcond=None)[0]
        print_row([method, *(np.linalg.norm(vectors, axis=1).mean() for vectors in (stored, beyond))])


def _spoiled(image: sitk.Image, random: np.random.Generator) -> sitk.Image:
    """A smooth field from 0.7 to 1.3 over the brain, and Gaussian noise of 5 % of its mean within it."""
    values = sitk.GetArrayFromImage(image)
    brain = values > 0
    places = np.argwhere(brain) * image.GetSpacing()[::-1]
    waves = np.cos(places @ random.normal(0, 1 / 70, (3, 4)) + random.uniform(0, 2 * np.pi, 4)).sum(axis=1)
    tissue = values[brain] * np.interp(waves, (waves.min(), waves.max()), (0.7, 1.3))
    values[brain] = np.abs(tissue + random.normal(0, 0.05 * tissue.mean(), len(tissue)))
    return with_values(image, values)


def bias_and_noise(folder: Path) -> None:
    print_header(["Pair", "Dice", "With the moving image spoiled", "With both"])
    random, rows = np.random.default_rng(0), []
    for pair in BASELINE:
        (fixed, moving), labels = ([read(folder, f"{s}_{kind}") for s in pair.split(",")] for kind in ("t1", "labels"))
        cases = (fixed, moving), (fixed, spoiled := _spoiled(moving, random)), (_spoiled(fixed, random), spoiled)
        rows.append([tool(folder, "score").score(*labels, bw.register(*c).transform.to_sitk())["dice"] for c in cases])
        print_row([pair, *rows[-1]])
    print_row(["Mean", *np.mean(rows, axis=0)])


def threads(folder: Path) -> None:
    """Medians of five runs, taken in turns."""
    paths = [folder / f"data/{stem}_t1.nii.gz" for stem in BASELINE[1].split(",")]
    turns = [[timed(*paths, threads=count)[1] for count in (1, 2)] for _ in range(5)]
    print_header(["One thread, s", "Two, s", "Ratio"])
    print_row([*np.median(turns, axis=0), median(one / two for one, two in turns)])


def _command(*arguments: object) -> float:
    start = time.perf_counter()
    subprocess.run([Path(sys.executable).with_name("brainwarp"), *map(str, arguments)], check=True, capture_output=True)
    return time.perf_counter() - start


def command(folder: Path) -> None:
    print_header(["Head to mni152", "The command, s", "Its registration, without reading, s", "Ratio"])
    with tempfile.TemporaryDirectory() as out:
        for path in sorted(folder.glob("data/heads/*.gz")):
            whole = _command("register", "mni152", path, "-o", out)
            seconds = json.loads(Path(out, "summary.json").read_text())["seconds"]
            print_row([path.name, whole, own := seconds["total"] - seconds["read"], whole / own])
    print(f"\n--help: {median(_command('--help') for _ in range(5)):.2f} s")


if __name__ == "__main__":
    run_experiments(__doc__, [fiducials, rescan, bias_and_noise, threads, command])
