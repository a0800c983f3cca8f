"""Makes the fixtures of a release, with its own build: `python make_fixtures.py test/python/released/COMMIT`.

They stand for what users have stored, so they are never remade.
"""

import dataclasses
import json
import pickle
import re
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
import SimpleITK as sitk
from scipy import ndimage

import brainwarp as bw
from brainwarp import itk
from brainwarp.studies.inputs import study_settings
from brainwarp.studies.running import fingerprints
from public_interface import public_interface
from released_cases import changed_settings, fingerprinted_settings, prior, run_study

METHODS = (
    *("diffeo", "diffeo-fast", "affine", "rigid", "wendland", "adaptive-bases"),
    *("bayes-affine", "dct", "consistent", "template-matching"),
)
SIZE, SPACING_MM = 32, 5.0
POINTS = {
    2: np.array([[70.0, 80.0], [52.5, 61.0], [101.0, 93.25]]),
    3: np.array([[7.0, 8.0, 9.0], [12.5, 6.0, 11.0], [10.0, 13.25, 5.0]]),
}


def write_record(record, path):
    """An entry a line."""
    lines = (f" {json.dumps(key)}: {json.dumps(value)}" for key, value in record.items())
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n", "utf-8")


def drop_pictures(folder):
    """The pages' embedded pictures would be most of the fixtures' size, and nothing reads them back."""
    for page in folder.rglob("*.html"):
        page.write_text(re.sub(r"(;base64,)[\w+/=]+", r"\1", page.read_text("utf-8")), "utf-8")


def make_inputs(folder):
    """Slices of a made-up head: an ellipse with blobs in it, shifted and bent a little for each subject."""
    folder.mkdir()
    texture = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(SIZE, SIZE)), 1.5)
    y, x = np.indices((SIZE, SIZE), float)
    inside = np.hypot((x - 15.5) / 11, (y - 15.5) / 13) < 1
    head = inside * np.clip(130 + 45 * texture / texture.std(), 40, 250)

    def write(values, name):
        image = sitk.GetImageFromArray(values.astype(np.uint8))
        image.SetSpacing((SPACING_MM, SPACING_MM))
        sitk.WriteImage(image, folder / f"{name}.nii.gz")

    write(head, "fixed")
    write(inside * (1 + (texture > 0)), "labels")
    rows = ["subject,scan,group,grey"]
    for k in range(4):
        moved = ndimage.map_coordinates(head, [y + 0.4 * np.sin(x / 5 + k), x + 0.3 * (k + 1)], order=1)
        write(moved, f"s{k}")
        rows.append(f"s{k},s{k}.nii.gz,{'ab'[k % 2]},s{k}.nii.gz")
    (folder / "groups.csv").write_text("\n".join(rows) + "\n")
    (folder / "points.csv").write_text("label,x,y,z,t,note\nAC,1,2,3,0,clear\nPC,4,-25.5,6,0,faint\n")


def voxels(image):
    return sitk.GetArrayFromImage(image).astype(float)


def result_facts(result):
    return {
        "points": POINTS[2].tolist(),
        "forward": result.transform(POINTS[2]).tolist(),
        "inverse": result.inverse(POINTS[2]).tolist(),
        "verdict": result.verdict,
        "summary": result.summary,
        "certainty": None if result.certainty is None else voxels(result.certainty).sum(),
    }


def transform_facts(transform):
    points = POINTS[transform.dimension]
    return {"points": points.tolist(), "forward": transform(points).tolist()}


def field_transform():
    """In 3-D: a field, then an affine map."""
    field = sitk.GetImageFromArray(np.random.default_rng(0).normal(0, 0.3, (5, 5, 5, 3)), isVector=True)
    field.SetSpacing((5.0, 5.0, 5.0))
    turn = sitk.Euler3DTransform((10, 10, 10), 0.1, -0.2, 0.3, (1, 2, 3))
    return bw.read_transform(sitk.CompositeTransform([turn, sitk.DisplacementFieldTransform(field)]))


def plain(value):
    """As JSON can hold it."""
    if dataclasses.is_dataclass(value):
        return {field.name: plain(getattr(value, field.name)) for field in dataclasses.fields(value)}
    if isinstance(value, sitk.Image):
        return voxels(value).sum()
    return value.tolist() if isinstance(value, np.ndarray) else value


def make_pickles(root, study):
    inputs = root / "inputs"
    fixed, moving, labels = (inputs / f"{name}.nii.gz" for name in ("fixed", "s0", "labels"))
    result = bw.register(fixed, moving)
    matched = bw.register(fixed, moving, "template-matching")
    matched.save(root / "result")
    drop_pictures(root / "result")
    plane = bw.Plane(np.array([1.0, 2.0, 3.0]), np.array([0.6, 0.8, 0.0]))

    results = {"result-fresh": result, "result-certainty": matched, "result-loaded": bw.load(root / "result")}
    transforms = {"transform-2d": result.transform, "transform-3d": field_transform()}
    points = {
        "points-array": bw.Points(POINTS[2], ["a", "b", "c"]),
        "points-file": bw.read_points(inputs / "points.csv", frame="LPS"),
    }
    records = {
        "evaluation": bw.evaluate(result, fixed=fixed, moving=moving, fixed_labels=labels, moving_labels=labels),
        "segmentation": bw.segment(moving, [(fixed, labels)], method="affine", jobs=1),
        "plane": plane,
        "callosum": bw.Callosum(plane, np.array([[1.0, 2, 3], [1, 2, 5]]), 8.0, np.array([0.0, 0, 1])),
        "affine-prior": prior(bw.AffinePrior, 6),
        "warp-prior": prior(bw.WarpPrior, 8),
        **{f"settings-{name}": settings for name, settings in changed_settings().items()},
    }
    try:
        bw.register(fixed, moving, "no-such-method")
    except bw.InputError as error:
        refusal = error

    facts = {name: result_facts(value) for name, value in results.items()}
    facts |= {name: transform_facts(value) for name, value in transforms.items()}
    facts |= {
        name: {"coordinates": value.coordinates.tolist(), "names": value.names, "columns": value.columns}
        for name, value in points.items()
    }
    facts |= {name: plain(value) for name, value in records.items()}
    facts |= {"study": {"folder": str(study.folder), "subjects": study.subjects}, "error": str(refusal)}
    write_record(facts, root / "pickles.json")
    (root / "pickles").mkdir()
    for name, value in {**results, **transforms, **points, **records, "study": study, "error": refusal}.items():
        (root / "pickles" / f"{name}.pickle").write_bytes(pickle.dumps(value))


def itk_transform(name, dimension):
    """Not the identity, and on an oblique, anisotropic domain."""
    random = np.random.default_rng(dimension)
    domain = itk.image_from_array(np.zeros((5,) * dimension, np.float32))
    direction = np.eye(dimension)
    direction[:2, :2] = [[0.96, -0.28], [0.28, 0.96]]
    domain.SetDirection(direction)
    domain.SetSpacing([5.0, 4.5, 4.0][:dimension])
    domain.SetOrigin([2.0, -3.0, 1.0][:dimension])

    transform = getattr(itk, f"{name}Transform")[itk.D, dimension].New()
    if name == "ThinPlate":
        sources = random.uniform(0, 20, (6, dimension))
        transform.SetSmoothing(0.5)
        transform.SetLandmarks(sources, sources + random.normal(size=sources.shape))
        return transform
    if name.endswith("RBF"):
        transform.AddLevel(random.uniform(0, 20, (2, dimension)), 30.0)
        transform.AddLevel(random.uniform(0, 20, (5, dimension)), 12.0)
    else:
        transform.SetDomainFromImage(domain)
    if name == "DCTDeformation":
        transform.SetNumberOfBasisFunctions([3, 2, 2][:dimension])
        transform.SetBoundaryCondition(itk.DCTDeformationTransformEnums.BoundaryCondition_Sliding)
    if name == "FourierDeformation":
        transform.SetNumberOfHarmonics([2, 1, 1][:dimension])
    transform.UpdateTransformParameters(random.normal(0, 0.3, transform.GetNumberOfParameters()), 1.0)
    return transform


def make_transform_files(root):
    (root / "transforms").mkdir()
    itk.BrainWarpTransformFactory.RegisterTransforms()
    facts = {}
    for name in ("WendlandRBF", "WuRBF", "DCTDeformation", "FourierDeformation", "ThinPlate", "DiffeomorphicField"):
        for dimension, suffix in ((2, "tfm"), (2, "mat"), (3, "tfm"), (3, "h5")):
            transform, file = itk_transform(name, dimension), f"{name}-{dimension}d.{suffix}"
            itk.transformwrite([transform], root / "transforms" / file)
            points = POINTS[3][:, :dimension].tolist()
            mapped = [list(transform.TransformPoint(point)) for point in points]
            assert not np.allclose(mapped, points, atol=1e-3)
            facts[file] = {"class": transform.GetNameOfClass(), "points": points, "forward": mapped}
    write_record(facts, root / "transforms.json")


def make_fingerprints(root):
    settings = {name: study_settings(name) for name in METHODS}
    settings |= {"landmarks": bw.Landmarks(), **fingerprinted_settings(root / "inputs")}
    write_record(
        {name: fingerprints.of_settings(value) for name, value in settings.items()}, root / "fingerprints.json"
    )


def main(destination):
    if destination.exists():
        sys.exit(f"{destination}: exists, and fixtures are never remade. Name a new folder after the release.")
    # The files record where they were made. That place says nothing of this machine, and is gone afterwards.
    with tempfile.TemporaryDirectory(prefix="study-", dir="/tmp") as place:
        root = Path(place)
        write_record(public_interface(inherited=False), root / "interface.json")
        make_inputs(root / "inputs")
        studies = {kind: run_study(kind, root / "inputs", root / kind) for kind in ("cohort", "template", "vbm")}
        assert not any(study.failed for study in studies.values())
        make_pickles(root, studies["cohort"])
        make_transform_files(root)
        make_fingerprints(root)
        drop_pictures(root)
        shutil.copytree(root, destination)
    destination.chmod(0o755)


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(Path(sys.argv[1]))
