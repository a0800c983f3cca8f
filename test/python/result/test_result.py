import json
import pickle
from pathlib import Path

import nibabel
import numpy as np
import pytest
import SimpleITK as sitk

import brainwarp as bw
from phantoms import through, tissue_points, with_values

FILES = ["inverse.h5", "report.html", "summary.json", "transform.h5", "warped.nii.gz"]


@pytest.fixture(scope="module")
def saved(warped_case, tmp_path_factory):
    folder = tmp_path_factory.mktemp("results") / "new" / "out"
    warped_case[3].save(folder)
    return folder


def test_points_go_as_the_exported_transform_takes_them_and_come_back(warped_case):
    fixed, _, _, result = warped_case
    points = np.vstack([tissue_points(fixed) + 0.3, np.random.default_rng(0).uniform(-200, 200, (1000, 3))])
    np.testing.assert_allclose(result.to_moving(points), through(result.transform.to_sitk(), points), atol=1e-6)
    np.testing.assert_allclose(result.to_fixed(result.to_moving(points)), points, atol=1e-5)
    assert result.to_moving(points[0]).shape == (3,)
    assert result.to_fixed(np.empty((0, 3))).shape == (0, 3)


@pytest.mark.parametrize("points", [np.zeros((4, 2)), np.zeros((2, 2, 3)), [["a", "b", "c"]], None])
def test_points_of_the_wrong_shape_are_refused(warped_case, points):
    with pytest.raises(bw.InputError, match="N × 3"):
        warped_case[3].to_moving(points)


def test_stock_simpleitk_reproduces_the_warped_image_from_the_files(warped_case, saved):
    fixed, moving, _, _ = warped_case
    assert sorted(path.name for path in saved.iterdir()) == FILES
    warped = sitk.ReadImage(saved / "warped.nii.gz")
    np.testing.assert_allclose(warped.GetDirection(), fixed.GetDirection(), atol=1e-5)
    np.testing.assert_allclose(warped.GetOrigin(), fixed.GetOrigin(), atol=1e-4)
    expected = sitk.Resample(moving, fixed, sitk.ReadTransform(saved / "transform.h5"))
    np.testing.assert_allclose(sitk.GetArrayFromImage(warped), sitk.GetArrayFromImage(expected), atol=1e-2)


def test_a_loaded_or_pickled_result_is_the_same_and_saves_again(warped_case, saved, tmp_path):
    fixed, moving, _, result = warped_case
    points = tissue_points(fixed)
    for copy in (bw.load(saved), pickle.loads(pickle.dumps(result))):
        assert copy.summary == result.summary
        np.testing.assert_allclose(copy.to_fixed(points), result.to_fixed(points), atol=1e-9)
        np.testing.assert_allclose(*(sitk.GetArrayFromImage(r.to_moving(fixed)) for r in (copy, result)), atol=1e-4)
        assert copy.to_moving(fixed).GetSize() == moving.GetSize()
    bw.load(saved).save(tmp_path)
    assert sorted(path.name for path in tmp_path.iterdir()) == FILES


def test_labels_come_back_exactly_in_their_own_type(warped_case):
    _, moving, _, result = warped_case
    labels = np.array([0, 7, 614454277], np.uint32)[np.digitize(sitk.GetArrayFromImage(moving), [30, 90])]
    carried = sitk.GetArrayFromImage(result.to_fixed(with_values(moving, labels), labels=True))
    assert carried.dtype == np.uint32
    assert np.unique(carried).tolist() == [0, 7, 614454277]


@pytest.mark.slow
def test_an_image_comes_back_as_the_kind_that_went_in(warped_case, tmp_path):
    import itk

    fixed, moving, _, result = warped_case
    path = str(tmp_path / "moving.nii")
    sitk.WriteImage(moving, path)
    expected = sitk.GetArrayFromImage(result.to_fixed(path))
    from_nibabel, from_itk = result.to_fixed(nibabel.load(path)), result.to_fixed(itk.imread(path))
    np.testing.assert_allclose(from_nibabel.get_fdata().T, expected, atol=1e-2)
    np.testing.assert_allclose(from_nibabel.affine[:3, 3], np.multiply(fixed.GetOrigin(), [-1, -1, 1]), atol=1e-4)
    np.testing.assert_allclose(itk.array_from_image(from_itk), expected, atol=0.1)
    np.testing.assert_allclose(itk.array_from_matrix(from_itk.GetDirection()).ravel(), fixed.GetDirection(), atol=1e-9)


@pytest.mark.slow
def test_transforms_cross_to_the_itk_wheel_and_back(warped_case):
    fixed, moving, _, result = warped_case
    points = tissue_points(fixed, 50)
    transform = result.transform.to_itk()
    np.testing.assert_allclose(through(transform, points), result.to_moving(points), atol=1e-6)
    again = bw.register(fixed, moving, bw.Diffeo(iterations=(0,)), initial=transform)
    np.testing.assert_allclose(again.to_moving(points), result.to_moving(points), atol=1e-4)


def test_a_failure_while_saving_leaves_earlier_outputs_and_nothing_else(warped_case, tmp_path, monkeypatch):
    def full_disk(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(nibabel.Nifti1Header, "write_to", full_disk)
    (tmp_path / "old").mkdir()
    (tmp_path / "old" / "transform.h5").write_text("earlier")
    for name in ("old", "new"):
        with pytest.raises(bw.InputError, match="no space left"):
            warped_case[3].save(tmp_path / name)
    assert sorted(path.name for path in tmp_path.rglob("*")) == ["old", "transform.h5"]
    assert (tmp_path / "old" / "transform.h5").read_text() == "earlier"


def test_a_folder_from_a_newer_version_or_no_result_at_all_is_refused(saved, tmp_path):
    with pytest.raises(bw.InputError, match=r"summary\.json: cannot be read"):
        bw.load(tmp_path)
    summary = json.loads((saved / "summary.json").read_text())
    assert summary["format_version"] == 1
    (tmp_path / "summary.json").write_text(json.dumps(summary | {"format_version": 99}))
    with pytest.raises(bw.InputError, match="newer BrainWarp"):
        bw.load(tmp_path)


def test_a_result_of_format_1_opens_whole():
    """Written in that format, for a made-up slice that had been moved by (3, -2) mm. Never remake it."""
    folder = Path(__file__).parents[1] / "data" / "result-format-1"
    result, points = bw.load(folder), np.array([[0.0, 10], [20, -15]])
    stock = sitk.ReadTransform(folder / "transform.h5")
    np.testing.assert_allclose(result.to_moving(points), [stock.TransformPoint(p) for p in points], atol=1e-9)
    np.testing.assert_allclose(result.to_moving(points) - points, [[3, -2]] * 2, atol=0.5)
    np.testing.assert_allclose(result.inverse(result.transform(points)), points, atol=0.1)
    assert (result.verdict, result.summary["method"]) == ("good", "diffeo")
    warped = sitk.ReadImage(folder / "warped.nii.gz")
    assert result.to_fixed(warped).GetSize() == warped.GetSize()
