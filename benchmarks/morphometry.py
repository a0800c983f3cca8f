"""The VBM experiment of Liu, Chen and Chen: a cerebellum shrunk by 2 to 6 mm, found by `brainwarp.vbm`."""

from pathlib import Path

import nibabel
import numpy as np
from matplotlib.figure import Figure
from nilearn.datasets import load_mni152_gm_template
from scipy import ndimage
from scipy.interpolate import RBFInterpolator
from sklearn.metrics import auc, roc_curve

import brainwarp as bw
from brainwarp.studies import inference
from brainwarp.studies.design import Design
from shared import arguments, print_header, print_row

AAL = "/usr/share/mricron/templates/aal.nii.gz"  # Debian's mricron-data; its labels from 91 are the cerebellum
SCALES_MM = (2, 3, 4, 5, 6)
VOXEL_MM, FWHM_MM, GROUP = 2, 4, 30


def spread(points: np.ndarray, count: int) -> np.ndarray:
    """Each is the farthest from those before it."""
    chosen, gaps = [], np.linalg.norm(points - points.mean(axis=0), axis=1)
    for k in range(count):
        chosen.append(points[gaps.argmax()])
        gaps = np.minimum(gaps if k else np.inf, np.linalg.norm(points - chosen[-1], axis=1))
    return np.array(chosen)


def control_points(phantom: nibabel.Nifti1Image) -> tuple[np.ndarray, np.ndarray]:
    """In voxels: 30 on the cerebellum's outer surface, 38 on its inner one and 140 on the cerebrum; and the unit
    vectors from the first 30 to the cerebellum's centre."""
    atlas, grey = nibabel.load(AAL), phantom.get_fdata() > 0.5
    labels = ndimage.affine_transform(
        atlas.get_fdata(), np.linalg.inv(atlas.affine) @ phantom.affine, output_shape=grey.shape, order=0
    )
    nearest = labels[tuple(ndimage.distance_transform_edt(labels == 0, return_distances=False, return_indices=True))]
    cerebellum = grey & (nearest > 90)
    brain = ndimage.binary_fill_holes(ndimage.binary_closing(np.pad(grey, 8), iterations=7))[8:-8, 8:-8, 8:-8]
    outer = ndimage.distance_transform_edt(np.pad(brain, 1))[1:-1, 1:-1, 1:-1]
    inner = cerebellum & ~ndimage.binary_erosion(cerebellum) & (outer > 5)
    moved = spread(np.argwhere(cerebellum & (outer < 1.5)), 30)
    points = np.vstack(
        [moved, spread(np.argwhere(inner), 38), spread(np.argwhere(grey & ~cerebellum & (outer < 1.5)), 140)]
    )
    inwards = np.argwhere(cerebellum).mean(axis=0) - moved
    return points.astype(float), np.pad(inwards / np.linalg.norm(inwards, axis=1, keepdims=True), ((0, 178), (0, 0)))


def spline(sources: np.ndarray, targets: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Where the 3-D thin-plate spline takes each voxel. It is taken at every second one, and is linear between."""
    nodes = 2.0 * np.indices(np.floor_divide(shape, 2) + 1)
    shifts = RBFInterpolator(sources, targets - sources, kernel="linear", degree=1)(nodes.reshape(3, -1).T)
    parts = shifts.T.reshape(nodes.shape)
    return np.indices(shape) + [ndimage.affine_transform(p, np.eye(3) / 2, output_shape=shape, order=1) for p in parts]


def simulate(work: Path) -> tuple[np.ndarray, dict[int, np.ndarray]]:
    """Writes the phantom, the subjects and their table. Returns the phantom, and the true loss at each scale."""
    phantom = load_mni152_gm_template(resolution=VOXEL_MM)
    values, (points, inwards), random = phantom.get_fdata(), control_points(phantom), np.random.default_rng(0)
    nibabel.save(nibabel.Nifti1Image(values.astype(np.float32), phantom.affine), work / "phantom.nii")
    rows, truths = ["scan,grey,group"], {}
    for scale in (0, *SCALES_MM):
        shrunk = points + inwards * scale / VOXEL_MM
        for name in (f"{scale}-{k}.nii" for k in range(GROUP)):
            jitter = random.normal(size=points.shape)
            jitter *= random.uniform(0, 2 / VOXEL_MM, (len(points), 1)) / np.linalg.norm(jitter, axis=1, keepdims=True)
            if not (work / name).exists():
                subject = ndimage.map_coordinates(values, spline(shrunk + jitter, points, values.shape), order=1)
                nibabel.save(nibabel.Nifti1Image(subject.astype(np.float32), phantom.affine), work / name)
            rows.append(f"{name},{name},{scale}")
        slopes = np.array(np.gradient(spline(points, shrunk, values.shape), axis=(1, 2, 3)))
        truths[scale] = ndimage.gaussian_filter(values * (1 - np.linalg.det(slopes.T).T), FWHM_MM / 2.3548 / VOXEL_MM)
    (work / "table.csv").write_text("\n".join(rows))
    return values, truths


def compare(work: Path, table: str, method: str, groups: tuple[str, str], **test: object) -> Path:
    settings = {"template": work / "phantom.nii", "groups": groups, "fwhm_mm": FWHM_MM}
    return bw.vbm(work / table, work / method, method, **settings, **test).folder


def shuffled(work: Path, method: str, repeats: int) -> None:
    """The normal subjects' smoothed maps, split at random into two groups."""
    mask = nibabel.load(work / method / "mask.nii.gz").get_fdata() > 0
    maps = [nibabel.load(work / method / f"subjects/0-{k}/grey_smoothed.nii.gz").get_fdata() for k in range(GROUP)]
    values, random = np.array([values[mask][::10] for values in maps]), np.random.default_rng(0)
    design = Design(tuple(range(GROUP)), ("a", "b"), np.arange(GROUP) < GROUP / 2, {})
    print_header(["Correction", f"Of {repeats} shuffles, % with any voxel at p ≤ 0.05"])
    for correction in ("permutation", "fdr", "bonferroni"):
        alarms = [
            inference.compare(random.permutation(values), design, correction, 99)[1].min() <= 0.05
            for _ in range(repeats)
        ]
        print_row([correction, 100 * np.mean(alarms)])


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("--methods", nargs="+", default=["wendland", "diffeo", "dct"])
    parser.add_argument("--output", type=Path, default=Path("build/morphometry"))
    options = parser.parse_args()
    (work := options.output).mkdir(parents=True, exist_ok=True)
    phantom, truths = simulate(work)
    grey = phantom > 0.5

    figure = Figure((11, 2.7), layout="constrained")
    plots = figure.subplots(1, len(SCALES_MM), sharey=True)
    print_header(["Method", *(f"{scale} mm: r, area" for scale in SCALES_MM)])
    for method in options.methods:
        cells = []
        for scale, plot in zip(SCALES_MM, plots, strict=True):
            folder = compare(work, "table.csv", method, ("0", str(scale)), correction="fdr")
            t, truth = nibabel.load(folder / "t.nii.gz").get_fdata()[grey], truths[scale][grey]
            false, true, _ = roc_curve(truth > 0.1 * truth.max(), t)
            cells.append(f"{np.corrcoef(t, truth)[0, 1]:.2f}, {auc(false, true):.3f}")
            plot.plot(false, true, label=method)
            plot.set(title=f"{scale} mm", xlabel="False positives", xlim=(0, 0.3), ylim=(0.4, 1))
        print_row([method, *cells])
    plots[0].set_ylabel("True positives")
    plots[-1].legend(loc="lower right")
    figure.savefig(work / "roc.png", dpi=90)
    shuffled(work, options.methods[0], 400)


if __name__ == "__main__":
    main()
