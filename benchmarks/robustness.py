"""The verdict, other scales, refusals, interrupts, and growth with the number of voxels."""

import gzip
import multiprocessing
import resource
import signal
import subprocess
import sys
import tempfile
import time
import warnings
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import nibabel
import numpy as np
import SimpleITK as sitk
from scipy import ndimage
from scipy.spatial.transform import Rotation

import brainwarp as bw
from shared import cropped, print_header, print_row, read, run_experiments, timed, tool, with_values

PEOPLE = [
    ("miccai2012/1002_t1", "miccai2012/1004_t1"),
    ("mindboggle/03_t1", "mindboggle/05_t1"),
    ("mindboggle/08_t1", "mindboggle/09_t1"),
    ("templates/tpl-MNI152NLin2009cAsym_res-02_T1w", "heads/T1_head_ext2"),
    ("templates/colin27_ch2", "heads/fnndsc_sag_t1"),
]
CONTRASTS = [
    ("heads/chris_t1", "multimodal/chris_PD"),
    ("heads/fnndsc_sag_t1", "multimodal/fnndsc_axial_t2"),
    ("multimodal/flash_t1", "multimodal/epi_t2"),
]
METHODS = ["diffeo", "wendland", "adaptive-bases", "dct", "consistent", "template-matching"]


def verdicts(folder: Path) -> None:
    """Three kinds of spoiled result start from a wrong map; in two the moving image is no head."""
    warnings.simplefilter("ignore", UserWarning)
    grades: dict[str, Counter[str]] = {}

    def note(kind: str, *images_and_method: object, **others: object) -> bw.Result:
        result = bw.register(*images_and_method, **others)
        grades.setdefault(kind, Counter())[result.verdict] += 1
        return result

    for path in sorted([*folder.glob("data/heads/*.gz"), *folder.glob("data/multimodal/*.gz")]):
        note("Good: heads and contrasts to mni152", "mni152", path, "diffeo-fast")
    for names in CONTRASTS:
        note("Good: one person in two contrasts", *(read(folder, name) for name in names), "rigid")
    random, as_given = np.random.default_rng(0), bw.Diffeo(iterations=(0,), spacing_mm=4)
    for names in PEOPLE:
        fixed, moving = (read(folder, name) for name in names)
        right = note("Good: two people", fixed, moving, "affine").transform.to_sitk()
        note("Good: two people", fixed, moving, "diffeo-fast", initial=right)
        centre = fixed.TransformContinuousIndexToPhysicalPoint(
            ndimage.center_of_mass(sitk.GetArrayFromImage(fixed))[::-1]
        )
        way = Rotation.random(random_state=random).as_matrix()
        for kind, matrix, shift, method in (
            ("Upside down, then warped", np.diag([1.0, -1, -1]), 0 * way[0], "diffeo-fast"),
            ("15 mm off", np.eye(3), 15 * way[0], as_given),
            ("A collapsed zoom", way @ np.diag([1, 1, 0.5]) @ way.T, 0 * way[0], as_given),
        ):
            spoil = sitk.AffineTransform(matrix.ravel().tolist(), shift.tolist(), centre)
            note(kind, fixed, moving, method, initial=[right, spoil])
        noise = random.random(moving.GetSize()[::-1])
        blotches = ndimage.gaussian_filter(noise, 4)
        egg = (blotches - blotches.min()) * (
            ndimage.gaussian_filter(sitk.GetArrayFromImage(moving), 6) > sitk.GetArrayFromImage(moving).mean()
        )
        note("Noise", fixed, with_values(moving, noise), "diffeo-fast")
        note("Not a head", fixed, with_values(moving, egg), "diffeo-fast")
    print_header(["Results", "Good", "Doubtful", "Failed"])
    for kind, counts in grades.items():
        print_row([kind, counts["good"], counts["doubtful"], counts["failed"]])


def scales(folder: Path) -> None:
    print_header(["Voxel, mm", "Dice"])
    for scale in (1, 0.05, 10):
        images = [read(folder, f"mindboggle/{k}_{kind}") for kind in ("t1", "labels") for k in ("03", "05")]
        for image in images:
            image.SetSpacing(np.multiply(image.GetSpacing(), scale))
            image.SetOrigin(np.multiply(image.GetOrigin(), scale))
        forward = bw.register(*images[:2]).transform.to_sitk()
        print_row([scale, tool(folder, "score").score(*images[2:], forward)["dice"]])


def refusals(folder: Path) -> None:
    """Of the command, with its address space capped at 2 GB."""
    print_header(["File", "Status", "Lines", "Seconds"])
    with tempfile.TemporaryDirectory() as name:
        work, head = Path(name), folder / "data/heads/chris_t1.nii.gz"
        (work / "truncated.nii.gz").write_bytes(head.read_bytes()[:-100_000])
        sitk.WriteImage(sitk.ReadImage(head) * 0, work / "blank.nii.gz")
        header = nibabel.Nifti1Header()
        header.set_data_shape((900,) * 3)
        (work / "oversized.nii.gz").write_bytes(gzip.compress(header.binaryblock + bytes(10_000)))
        for file in ("truncated", "blank", "absent", "oversized"):
            start = time.perf_counter()
            done = subprocess.run(
                [sys.executable, "-m", "brainwarp", "register", "mni152", work / f"{file}.nii.gz", "-o", work / "out"],
                capture_output=True,
                check=False,
                preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (2 << 30, 2 << 30)),
            )
            print_row([file, done.returncode, len(done.stderr.splitlines()), time.perf_counter() - start])


def interrupts(folder: Path) -> None:
    """Python handles a timer's signal when it would handle Ctrl-C, so the longest gap is the longest wait."""
    print_header(["Method", "Longest wait, s"])
    handled: list[float] = []
    signal.signal(signal.SIGALRM, lambda *_: handled.append(time.perf_counter()))
    signal.setitimer(signal.ITIMER_REAL, 0.02, 0.02)
    for method in ["affine", *METHODS]:
        handled.clear()
        with tempfile.TemporaryDirectory() as out:
            bw.register(*(folder / f"data/{name}.nii.gz" for name in PEOPLE[0]), method).save(out)
        print_row([method, float(np.diff(handled).max())])
    signal.setitimer(signal.ITIMER_REAL, 0)


def _cost(paths: list[Path], spacing_mm: float | None) -> tuple[float, int]:
    seconds = timed(*paths, bw.Diffeo(spacing_mm=spacing_mm))[1]
    return seconds, int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]) // 1024


def growth(folder: Path) -> None:
    print_header(["Voxels", "Warp's spacing", "Seconds", "Peak MB"])
    spawn = multiprocessing.get_context("spawn")
    with tempfile.TemporaryDirectory() as work, ProcessPoolExecutor(1, spawn, max_tasks_per_child=1) as pool:
        for times in (1, 10):
            paths, spacing = [Path(work, f"{k}.nii") for k in range(2)], times ** (-1 / 3)
            for name, path in zip(PEOPLE[1], paths, strict=True):
                image = cropped(read(folder, name))
                size = np.rint(np.divide(image.GetSize(), spacing)).astype(int).tolist()
                geometry = {"outputOrigin": image.GetOrigin(), "outputDirection": image.GetDirection()}
                sitk.WriteImage(sitk.Resample(image, size, outputSpacing=[spacing] * 3, **geometry), path)
            for asked in (None, spacing)[: 1 + (times > 1)]:
                print_row([f"× {times}", asked or "default", *pool.submit(_cost, paths, asked).result()])


if __name__ == "__main__":
    run_experiments(__doc__, [verdicts, scales, refusals, interrupts, growth])
