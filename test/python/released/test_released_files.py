"""What users stored with a release opens, whole, and means the same. Only public names are used here."""

import csv
import dataclasses
import json
import pickle
import shutil

import numpy as np
import pytest
import SimpleITK as sitk

import brainwarp as bw
from brainwarp import itk
from released_cases import RELEASES, changed_settings, recorded, run_study

pytestmark = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)

TOLERANCE_MM = 1e-4  # fields are interpolated in single precision
SETTINGS = list(changed_settings())


def unpickled(release, name):
    """The object, and what the release said of it."""
    return pickle.loads((release / "pickles" / f"{name}.pickle").read_bytes()), recorded(release, "pickles")[name]


def voxels(image):
    return sitk.GetArrayFromImage(image).astype(float)


def assert_holds(value, facts):
    """Each recorded attribute has its value. An image was recorded by its sum."""
    if isinstance(value, sitk.Image):
        assert voxels(value).sum() == pytest.approx(facts)
    elif isinstance(facts, dict) and not isinstance(value, dict):
        for name, fact in facts.items():
            assert_holds(getattr(value, name), fact)
    else:
        assert json.loads(json.dumps(value, default=np.ndarray.tolist)) == facts


def assert_is_the_result(result, facts):
    assert isinstance(result, bw.Result)
    np.testing.assert_allclose(result.transform(facts["points"]), facts["forward"], atol=TOLERANCE_MM)
    np.testing.assert_allclose(result.inverse(facts["points"]), facts["inverse"], atol=TOLERANCE_MM)
    np.testing.assert_allclose(result.to_moving(np.array(facts["points"])), facts["forward"], atol=TOLERANCE_MM)
    np.testing.assert_allclose(result.to_fixed(np.array(facts["forward"])), facts["points"], atol=1e-2)
    assert result.verdict == facts["verdict"]
    assert result.verdict in repr(result)
    assert set(facts["summary"]) <= set(result.summary)
    assert result.summary["scores"] == facts["summary"]["scores"]
    if facts["certainty"] is None:
        assert result.certainty is None
    else:
        assert voxels(result.certainty).sum() == pytest.approx(facts["certainty"], rel=1e-4)


def test_every_public_class_of_the_release_has_a_pickle(release):
    pickled = {type(unpickled(release, name)[0]) for name in recorded(release, "pickles")}
    public = [getattr(bw, name) for name in bw.__all__ if f"brainwarp.{name}" in recorded(release, "interface")]
    assert pickled == {value for value in public if isinstance(value, type)}


@pytest.mark.parametrize("name", ["result-fresh", "result-certainty", "result-loaded"])
def test_a_pickled_result_maps_points_and_images_and_is_saved_whole(release, name, tmp_path):
    result, facts = unpickled(release, name)
    assert_is_the_result(result, facts)
    result.save(tmp_path / "saved")
    assert_is_the_result(bw.load(tmp_path / "saved"), facts)
    warped = sitk.ReadImage(tmp_path / "saved/warped.nii.gz")
    np.testing.assert_allclose(voxels(result.to_fixed(release / "inputs/s0.nii.gz")), voxels(warped), atol=0.01)
    assert "<img" in (tmp_path / "saved/report.html").read_text("utf-8")


def test_a_result_folder_opens_whole(release, tmp_path):
    result = bw.load(release / "result")
    assert_is_the_result(result, recorded(release, "pickles")["result-loaded"])
    warped = sitk.ReadImage(release / "result/warped.nii.gz")
    np.testing.assert_allclose(voxels(result.to_fixed(release / "inputs/s0.nii.gz")), voxels(warped), atol=0.01)
    result.save(tmp_path / "saved")
    for file in (release / "result").iterdir():
        assert (tmp_path / "saved" / file.name).is_file()


@pytest.mark.parametrize("name", ["transform-2d", "transform-3d"])
def test_a_pickled_transform_maps_composes_and_is_exported(release, name):
    transform, facts = unpickled(release, name)
    np.testing.assert_allclose(transform(facts["points"]), facts["forward"], atol=TOLERANCE_MM)
    np.testing.assert_allclose((transform.inverted() @ transform)(facts["points"]), facts["points"], atol=0.5)
    exported = [transform.to_sitk().TransformPoint(point) for point in facts["points"]]
    np.testing.assert_allclose(exported, facts["forward"], atol=TOLERANCE_MM)


@pytest.mark.parametrize("name", ["points-array", "points-file"])
def test_pickled_points_keep_their_names_and_columns_and_are_saved(release, name, tmp_path):
    points, facts = unpickled(release, name)
    assert_holds(points, facts)
    points.save(tmp_path / "points.csv")
    saved = bw.read_points(tmp_path / "points.csv", frame="LPS")
    assert saved.names == points.names
    np.testing.assert_allclose(saved.coordinates[:, : points.coordinates.shape[1]], points)


@pytest.mark.parametrize("name", ["evaluation", "segmentation", "plane", "callosum", "affine-prior", "warp-prior"])
def test_a_pickled_record_holds_its_values(release, name):
    value, facts = unpickled(release, name)
    assert_holds(value, facts)
    assert_holds(pickle.loads(pickle.dumps(value)), facts)
    assert repr(value)


def test_a_pickled_evaluation_is_written_out(release):
    evaluation, facts = unpickled(release, "evaluation")
    assert json.loads(evaluation.to_json())["measures"] == facts["measures"]
    assert "mean_dice" in evaluation.to_csv()
    assert "mean_dice" in str(evaluation)


def test_a_pickled_plane_measures_distances(release):
    for plane in (unpickled(release, "plane")[0], unpickled(release, "callosum")[0].plane):
        assert plane.distance([plane.point + 2 * plane.normal]) == pytest.approx([2])


def test_a_pickled_study_lists_its_subjects(release):
    study, facts = unpickled(release, "study")
    assert (str(study.folder), list(study.subjects), study.failed) == (facts["folder"], facts["subjects"], ())


def test_a_pickled_error_is_caught_as_one(release):
    error, message = unpickled(release, "error")
    assert isinstance(error, bw.InputError)
    assert str(error) == message


@pytest.mark.parametrize("name", SETTINGS)
def test_pickled_settings_hold_their_values_and_register(release, name):
    settings, facts = unpickled(release, f"settings-{name}")
    assert type(settings) is getattr(bw, name)
    assert_holds(settings, facts)
    assert_holds(dataclasses.replace(settings), facts)  # which reads every field, also one added since, and checks it

    corners = np.array([[50.0, 50.0], [110.0, 50.0], [50.0, 110.0], [110.0, 110.0]])
    start = {"initial": sitk.TranslationTransform(2, (-1, 0))}
    given = {"fixed_landmarks": corners, "moving_landmarks": corners - 1} if name == "Landmarks" else start
    result = bw.register(release / "inputs/fixed.nii.gz", release / "inputs/s0.nii.gz", settings, **given)
    assert np.isfinite(result.transform(corners)).all()


@pytest.mark.parametrize("name", SETTINGS)
def test_pickled_settings_get_the_default_of_a_field_added_later(release, name):
    kind = getattr(bw, name)
    grown = dataclasses.make_dataclass(name, [("added", float, 0.5)], bases=(kind,), frozen=True)

    class LaterRelease(pickle.Unpickler):
        def find_class(self, module, class_name):
            return grown if class_name == name else super().find_class(module, class_name)

    with (release / "pickles" / f"settings-{name}.pickle").open("rb") as stream:
        assert dataclasses.replace(LaterRelease(stream).load()).added == 0.5
    # That works as the default is the class's attribute, which slots and a `default_factory` would prevent.
    for field in dataclasses.fields(kind):
        assert getattr(kind, field.name) == field.default


def test_the_files_of_our_itk_transforms_map_points_as_they_did(release):
    itk.BrainWarpTransformFactory.RegisterTransforms()
    for file, facts in recorded(release, "transforms").items():
        (transform,) = itk.transformread(release / "transforms" / file)
        assert transform.GetNameOfClass() == facts["class"]
        mapped = [tuple(transform.TransformPoint(point)) for point in facts["points"]]
        np.testing.assert_allclose(mapped, facts["forward"], atol=TOLERANCE_MM, err_msg=file)


def finished_work(study):
    """The files that took registrations to make, with what changes at any write."""
    files = [*study.glob("subjects/**/*"), *study.glob("rounds/*"), *study.glob("template.nii.gz")]
    return {file: (file.stat().st_ino, file.stat().st_mtime_ns) for file in files if file.is_file()}


@pytest.mark.parametrize("kind", ["cohort", "template", "vbm"])
@pytest.mark.usefixtures("one_worker")
@pytest.mark.filterwarnings("ignore:An older revision")
def test_a_finished_study_resumes_in_another_place_and_redoes_nothing(release, kind, tmp_path):
    inputs, output = (shutil.copytree(release / name, tmp_path / name) for name in ("inputs", kind))
    before = finished_work(output)
    with (output / "scores.tsv").open(encoding="utf-8", newline="") as stream:
        scores = {row["subject"]: row for row in csv.DictReader(stream, delimiter="\t")}

    study = run_study(kind, inputs, output)

    assert before
    assert finished_work(output) == before
    assert {row["subject"] for row in study.subjects} == set(scores)
    for row in study.subjects:
        stored = scores[row["subject"]]
        assert (row["status"], row["folder"]) == (stored["status"], stored["folder"])
        assert row["correlation"] == pytest.approx(float(stored["correlation"]), rel=1e-3)
        assert bw.load(output / row["folder"]).verdict == stored["status"]
