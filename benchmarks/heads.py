"""Whole heads to MNI152, and pairs of contrasts. The reports are left in a folder, to be looked at."""

from pathlib import Path

import numpy as np
import SimpleITK as sitk
from nilearn.datasets import load_mni152_template

import brainwarp as bw
from shared import arguments, print_header, print_row, tool

CONTRASTS = [
    ("heads/chris_t1", "chris_PD"),
    ("heads/fnndsc_sag_t1", "fnndsc_axial_t2"),
    ("multimodal/flash_t1", "epi_t2"),
]

if __name__ == "__main__":
    parser = arguments(__doc__)
    parser.add_argument("--output", type=Path, default=Path("build/heads"))
    options = parser.parse_args()
    data, scorer = options.folder / "data", tool(options.folder, "score")
    template = load_mni152_template(resolution=1).get_fdata().T

    print_header(
        [
            "Head",
            "Correlation in the brain",
            "Least Jacobian on the grid",
            "Largest gap to SimpleITK",
            "Voxels over 0.1",
        ]
    )
    for path in sorted(data.glob("heads/*.nii.gz")):
        out = options.output / path.name.removesuffix(".nii.gz")
        bw.register("mni152", path).save(out)
        warped, transform = sitk.ReadImage(out / "warped.nii.gz"), sitk.ReadTransform(out / "transform.h5")
        values = sitk.GetArrayFromImage(warped)
        again = sitk.GetArrayFromImage(sitk.Resample(sitk.ReadImage(path, sitk.sitkFloat32), warped, transform))
        least = scorer.jacobian(scorer.displacement(transform, warped), warped, np.ones(values.shape, bool)).min()
        print_row(
            [
                out.name,
                np.corrcoef(template[template > 0], values[template > 0])[0, 1],
                least,
                float(np.abs(values - again).max()),
                np.count_nonzero(np.abs(values - again) > 0.1),
            ]
        )

    for fixed, moving in CONTRASTS:
        bw.register(data / f"{fixed}.nii.gz", data / "multimodal" / f"{moving}.nii.gz", "rigid").save(
            options.output / moving
        )
    print(f"\nReports: {options.output}/*/report.html")
