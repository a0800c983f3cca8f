"""The ITK classes: the cost of a value and derivative on a 1 mm brain, and the example script on 2-D slices."""

import contextlib
import io
import tempfile
import time
from itertools import permutations
from pathlib import Path
from typing import Any

import numpy as np

from brainwarp import itk
from shared import arguments, print_header, print_row

Image = itk.Image[itk.F, 3]


def seconds(name: str, images: dict[str, Any], transform: Any, points: Any = None, repeats: int = 5) -> float:
    transform.SetParameters(np.random.default_rng(0).normal(size=transform.GetNumberOfParameters()) * 0.3)
    metric = getattr(itk, name)[Image, Image].New(**images, MovingTransform=transform, NumberOfHistogramBins=32)
    if points is not None:
        metric.SetFixedSampledPointSet(points)
        metric.SetUseSampledPointSet(True)
    metric.Initialize()
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        metric.GetValueAndDerivative()
        times.append(time.perf_counter() - start)
    return min(times)


def costs(data: Path) -> None:
    fixed, moving = (itk.imread(data / "miccai2012" / f"{name}_t1.nii.gz", itk.F) for name in ("1000", "1001"))
    moving.SetOrigin(fixed.GetOrigin())
    images = {"FixedImage": fixed, "MovingImage": moving}
    spline = itk.BSplineTransform[itk.D, 3, 3].New()
    itk.BSplineTransformInitializer[type(spline), Image].New(
        Transform=spline, Image=fixed, TransformDomainMeshSize=(4, 4, 4)
    ).InitializeTransform()
    voxels = np.random.default_rng(0).integers(0, itk.size(fixed), (np.prod(itk.size(fixed)) // 20, 3))
    some = [fixed.TransformIndexToPhysicalPoint(voxel) for voxel in voxels.tolist()]

    print_header(
        [f"Samples, under a B-spline of {spline.GetNumberOfParameters()} parameters", "Mattes s", "NMI s", "Ratio"]
    )
    for label, points in (("every voxel", None), ("5 %", some)):
        mattes = seconds("MattesMutualInformationImageToImageMetricv4", images, spline, points, repeats=1)
        nmi = seconds("NormalizedMutualInformationMetric", images, spline, points)
        print_row([label, mattes, nmi, mattes / nmi])

    print_header(["Transform", "Spacing mm", "Parameters", "Seconds", "Growth"])
    for name in ("WendlandRBFTransform", "WuRBFTransform"):
        times = []
        for spacing in (24.0, 9.4, 4.1):
            transform = getattr(itk, name)[itk.D, 3].New()
            transform.AddGrid(fixed, spacing)
            times.append(seconds("NormalizedMutualInformationMetric", images, transform))
            print_row(
                [
                    name,
                    spacing,
                    transform.GetNumberOfParameters(),
                    times[-1],
                    times[-1] / times[-2] if times[1:] else "",
                ]
            )


def slices(data: Path) -> None:
    script = (Path(__file__).parents[1] / "examples" / "rbf_registration.py").read_text()
    images = [itk.imread(path, itk.F) for path in sorted(data.glob("slices/r*slice.jpg"))]

    def mismatch(a: Any, b: Any) -> float:
        return float(1 - np.corrcoef(*(itk.array_from_image(image)[40:216, 40:216].ravel() for image in (a, b)))[0, 1])

    print_header(["Optimizer", "Pairs", "Least cut in 1 − correlation, %", "Mean cut, %"])
    for optimizer in ("LBFGSOptimizerv4", "LBFGSBOptimizerv4"):
        cuts = []
        for fixed, moving in permutations(images, 2):
            names: dict[str, Any] = {}
            with (
                tempfile.TemporaryDirectory() as work,
                contextlib.chdir(work),
                contextlib.redirect_stdout(io.StringIO()),
            ):
                itk.imwrite(fixed, "fixed.nii")
                itk.imwrite(moving, "moving.nii")
                exec(script.replace("LBFGSOptimizerv4", optimizer), names)
            warped = itk.resample_image_filter(
                moving, transform=names["transform"], use_reference_image=True, reference_image=fixed
            )
            cuts.append(100 * (1 - mismatch(fixed, warped) / mismatch(fixed, moving)))
        print_row([optimizer, len(cuts), min(cuts), float(np.mean(cuts))])


if __name__ == "__main__":
    data = arguments(__doc__).parse_args().folder.absolute() / "data"
    costs(data)
    slices(data)
