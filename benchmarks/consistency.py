"""The experiments of Johnson and Christensen (`landmarks` and `consistent`)."""

from pathlib import Path

import numpy as np
import SimpleITK as sitk

import brainwarp as bw
from shared import FIDUCIALS, cropped, print_header, print_row, read, run_experiments, timed

PAIRS = [("mindboggle/04_t1", "mindboggle/06_t1"), ("mindboggle/07_t1", "mindboggle/04_t1")]
VARIANTS = ["unidirectional", "averaged", "consistent"]


def worse(measures: dict[str, float], name: str) -> list[float]:
    """The mean and the largest, in the worse direction."""
    return [max(measures[f"{side}{name}_{kind}_mm"] for side in ("", "reverse_")) for kind in ("mean", "max")]


def dots(_: Path) -> None:
    square, blank = np.array([[-1, -1], [-1, 1], [1, -1], [1, 1]]), sitk.Image(100, 100, sitk.sitkUInt8)
    inner, outer = (np.vstack([49.5 + 49.5 * square, 50 + reach * square]) for reach in (16, 26))
    marks = {"fixed_landmarks": inner, "moving_landmarks": outer}
    print_header(["Variant", "Landmark error, mean", "Largest", "Inverse error, mean", "Largest", "Jacobian error"])
    for variant in VARIANTS:
        measures = bw.evaluate(bw.register(blank, blank, bw.Landmarks(variant, "periodic"), **marks), **marks).measures
        print_row(
            [variant, *worse(measures, "landmark_error"), *worse(measures, "inverse_error"), measures["jacobian_error"]]
        )


def fiducials(folder: Path, pair: tuple[str, str], part: slice = slice(None)) -> dict[str, np.ndarray]:
    fixed_points, moving_points = (bw.read_points(folder / "data" / FIDUCIALS[name]).coordinates[part] for name in pair)
    return {"fixed_landmarks": fixed_points, "moving_landmarks": moving_points}


def brains(folder: Path) -> None:
    """Everything is measured on the maps as exported to SimpleITK."""
    columns = ["Landmark error, mean", "Largest", "Inverse error, mean", "Largest", "Intensity difference"]
    print_header(["Pair", "Algorithm", *columns, "Least Jacobian", "Jacobian error", "Seconds"])
    for pair in PAIRS:
        images, marks = [read(folder, name) for name in pair], fiducials(folder, pair)
        runs = [(variant, bw.Landmarks(variant), marks) for variant in VARIANTS]
        for name, settings, given in [*runs, ("intensity", "consistent", {}), ("both", "consistent", marks)]:
            result, seconds = timed(*images, settings, **given)
            maps = result.transform.to_sitk(), result.inverse.to_sitk()
            m = bw.evaluate(*maps, fixed=cropped(images[0]), moving=cropped(images[1]), **marks).measures
            others = (m[key] for key in ("intensity_difference", "jacobian_min", "jacobian_error"))
            print_row(
                [
                    " ← ".join(n[-5:-3] for n in pair),
                    name,
                    *worse(m, "landmark_error"),
                    *worse(m, "inverse_error"),
                    *others,
                    seconds,
                ]
            )


def held_out(folder: Path) -> None:
    print_header(["Pair", "Mean error at the other half, mm: landmarks", "Intensity", "Both", "Gap when swapped, mm"])
    for pair in PAIRS:
        images = [read(folder, name) for name in pair]
        # Left and right fiducials are neighbours in the list, so every other one gives both sides.
        given, (fixed_points, moving_points) = (
            fiducials(folder, pair, slice(0, None, 2)),
            fiducials(folder, pair, slice(1, None, 2)).values(),
        )
        results = [
            bw.register(*images, m, **marks)
            for m, marks in (("landmarks", given), ("consistent", {}), ("consistent", given))
        ]
        voxels = np.argwhere(sitk.GetArrayViewFromImage(images[0]) > 0)[::500, ::-1]
        points = np.array([images[0].TransformIndexToPhysicalPoint(voxel) for voxel in voxels.tolist()])
        gaps = [r.to_moving(fixed_points) - moving_points for r in results]
        gaps.append(results[1].transform(points) - bw.register(*images[::-1], "consistent").inverse(points))
        print_row([" ← ".join(n[-5:-3] for n in pair), *(np.linalg.norm(gap, axis=1).mean() for gap in gaps)])


if __name__ == "__main__":
    run_experiments(__doc__, [dots, brains, held_out])
