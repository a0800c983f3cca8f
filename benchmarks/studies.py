"""Atlas segmentation, templates, and how a cohort's cost grows with its size."""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil
import SimpleITK as sitk

import brainwarp as bw
from shared import print_header, print_row, read, run_experiments, tool

KEPT = Path("build/studies")  # templates stay here, to be looked at


def segmentation(folder: Path) -> None:
    """Leave one out, with one scan of each person."""
    people = {
        stem: "1003" if stem == "1023" else stem
        for stem in sorted(p.name[:4] for p in folder.glob("data/miccai2012/*_t1*"))
    }
    files = {stem: [folder / f"data/miccai2012/{stem}_{kind}.nii.gz" for kind in ("t1", "labels")] for stem in people}
    print_header(["Target", "Weighted", "Majority"])
    rows = []
    for target in sorted(set(people.values())):
        atlases = [files[stem] for stem, person in people.items() if stem == person != target]
        truth = sitk.GetArrayFromImage(sitk.ReadImage(files[target][1], sitk.sitkInt32))
        found = [bw.segment(files[target][0], atlases, voting=voting).labels for voting in ("weighted", "majority")]
        labels = np.unique(truth)[1:]
        rows.append([tool(folder, "score").dice(truth, sitk.GetArrayFromImage(f).astype(int), labels) for f in found])
        print_row([target, *rows[-1]])
    print_row(["Mean", *np.mean(rows, axis=0)])


def _sharpening(template: sitk.Image, affine_average: sitk.Image) -> float:
    """The ratio of their mean gradients, 5 mm or more within the outline of the affine average."""
    inside = sitk.GetArrayFromImage(sitk.BinaryErode(sitk.BinaryFillhole(affine_average > 0.3), [5] * 3)) > 0
    template_edges, affine_edges = (
        sitk.GetArrayFromImage(sitk.GradientMagnitude(image)) for image in (template, affine_average)
    )
    return float(template_edges[inside].mean() / affine_edges[inside].mean())


def _mean_fields(study: bw.Study) -> list[float]:
    """The mean length over the brain of the subjects' mean displacement: that of the whole map without its rigid
    part, and that of the stored field, which acts before the affine stage's map."""
    image = sitk.ReadImage(study.folder / "template.nii.gz")
    voxels = np.random.default_rng(0).choice(np.argwhere(sitk.GetArrayViewFromImage(image) > 0.3), 20_000)
    points = np.array([image.TransformIndexToPhysicalPoint(voxel) for voxel in voxels[:, ::-1].tolist()])
    centred, shapes, fields = points - points.mean(axis=0), [], []
    for row in study.subjects:
        transform = sitk.CompositeTransform(sitk.ReadTransform(study.folder / row["folder"] / "transform.h5"))
        whole, field = (
            np.array([part.TransformPoint(point) for point in points.tolist()])
            for part in (transform, transform.GetBackTransform())
        )
        whole -= whole.mean(axis=0)
        left, _, right = np.linalg.svd(whole.T @ centred)
        shapes.append(whole @ left @ right - centred)
        fields.append(field - points)
    return [float(np.linalg.norm(np.mean(vectors, axis=0), axis=1).mean()) for vectors in (shapes, fields)]


def _template(folder: Path, method: str) -> None:
    study = bw.template(sorted(folder.glob("data/mindboggle/*_t1.nii.gz")), KEPT / method, method)
    print_header(["Method", "Sharpness over the affine average's", "Mean change of shape, mm", "Mean stored field, mm"])
    gain = _sharpening(*(sitk.ReadImage(study.folder / name) for name in ("template.nii.gz", "rounds/2.nii.gz")))
    print_row([method, gain, *_mean_fields(study)])


def template_diffeo(folder: Path) -> None:
    _template(folder, "diffeo")


def template_adaptive(folder: Path) -> None:
    _template(folder, "adaptive-bases")


def template_order(folder: Path) -> None:
    scans = sorted(folder.glob("data/mindboggle/*_t1.nii.gz"))
    with tempfile.TemporaryDirectory() as work:
        studies = [bw.template(scans[::way], f"{work}/{way}", "diffeo-fast", rounds=1) for way in (1, -1)]
        same = len({(study.folder / "template.nii.gz").read_bytes() for study in studies}) == 1
    print(f"\nThe template of the scans in reverse is {'identical' if same else 'different'}.")


def _cohort(*arguments: object) -> tuple[float, float]:
    """The command's seconds, and the peak of its own process in MB."""
    start, peak = time.perf_counter(), 0
    driver = psutil.Popen([sys.executable, "-m", "brainwarp", "cohort", "-q", *map(str, arguments)])
    while driver.poll() is None:
        peak = max(peak, driver.memory_info().rss)
        time.sleep(0.1)
    if driver.returncode != 0:
        raise subprocess.CalledProcessError(driver.returncode, driver.args)
    return time.perf_counter() - start, peak / 1e6


def scaling(folder: Path) -> None:
    print_header(["Small subjects", "Seconds", "For each", "Driver's peak MB", "Seconds to find them all finished"])
    fixed, random = sitk.BinShrink(read(folder, "slices/BrainT1SliceBorder20.png"), [4, 4]), np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as work:
        paths = [f"{work}/{k}.nii" for k in range(1001)]
        for path in paths:
            sitk.WriteImage(sitk.Resample(fixed, sitk.TranslationTransform(2, random.uniform(-6, 6, 2))), path)
        for count in (100, 300, 1000):
            arguments = [
                *paths[: count + 1],
                "-o",
                f"{work}/out{count}",
                "--method",
                "rigid",
                "--set",
                "initializer=search",
            ]
            seconds, peak = _cohort(*arguments)
            print_row([count, seconds, seconds / count, peak, _cohort(*arguments)[0]])


def _bare_loops(scans: list[str], output: str) -> float:
    """The seconds of plain processes, one a core, that each register and save their share."""
    loop = (
        "import sys, brainwarp as bw\n"
        "for k, s in enumerate(sys.argv[2:]): bw.register('mni152', s, threads=1).save(f'{sys.argv[1]}/{k}')"
    )
    cores, start = len(os.sched_getaffinity(0)), time.perf_counter()
    quiet = {**os.environ, "OPENBLAS_NUM_THREADS": "1"}
    for process in [
        subprocess.Popen([sys.executable, "-c", loop, f"{output}/{k}", *scans[k::cores]], env=quiet)
        for k in range(cores)
    ]:
        process.wait()
    return time.perf_counter() - start


def overhead(folder: Path) -> None:
    """Ten scans, and thrice as many, which share the driver's start. Each way goes first once."""
    originals = sorted(folder.glob("data/mindboggle/*_t1.nii.gz"))
    print_header(["Scans at 1 mm", "Cohort's seconds", "Bare loops' seconds", "Overhead %"])
    for copies in (1, 3):
        with tempfile.TemporaryDirectory() as work:
            scans = [shutil.copy(path, f"{work}/{k}.nii.gz") for k, path in enumerate(originals * copies)]
            seconds = {"cohort": 0.0, "bare": 0.0}
            for way in ("cohort", "bare", "bare", "cohort"):
                with tempfile.TemporaryDirectory() as out:
                    took = _cohort("mni152", *scans, "-o", out)[0] if way == "cohort" else _bare_loops(scans, out)
                seconds[way] += took / 2
        print_row([len(scans), *seconds.values(), 100 * (seconds["cohort"] / seconds["bare"] - 1)])


if __name__ == "__main__":
    run_experiments(__doc__, [segmentation, template_diffeo, template_adaptive, template_order, scaling, overhead])
