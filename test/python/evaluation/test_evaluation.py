import csv
import json

import numpy as np
import pytest
import SimpleITK as sitk

import brainwarp as bw
from commands import run
from phantoms import determinants, oblique, pulled, random_warp, with_values


def boxes(first):
    values = np.zeros((30, 30, 40), np.uint8)
    values[5:25, 5:25, first : first + 20], values[27:, :3, :3] = 4, 9
    image = sitk.GetImageFromArray(values)
    image.SetSpacing((2, 1, 1))
    return image


def test_dice_and_surface_distance_of_shifted_boxes():
    still = bw.evaluate(sitk.Transform(), fixed_labels=boxes(5), moving_labels=boxes(10))
    assert [(row["label"], row["dice"], row["hausdorff95_mm"]) for row in still.labels] == [(4, 0.75, 10), (9, 1, 0)]
    shifted = bw.evaluate(sitk.TranslationTransform(3, (10, 0, 0)), fixed_labels=boxes(5), moving_labels=boxes(10))
    assert shifted.labels == [
        {"label": 4, "dice": 1, "surface_distance_mm": 0, "hausdorff95_mm": 0},
        {"label": 9, "dice": 0},
    ]
    assert shifted.measures["mean_dice"] == 0.5


def test_the_papers_measures_of_two_zooms_that_are_not_inverses():
    grid, points = sitk.Image(11, 11, sitk.sitkFloat32), np.array([[3.0, 4.0], [0, 0]])
    forward, reverse = (sitk.ScaleTransform(2, (zoom, zoom)) for zoom in (2, 0.4))
    measures = bw.evaluate(forward, reverse, fixed=grid, fixed_landmarks=points, moving_landmarks=points).measures
    expected = {
        "landmark_error_mean_mm": 2.5,
        "reverse_landmark_error_max_mm": 3,
        "inverse_error_max_mm": 0.5 * np.hypot(10, 10),
        "reverse_inverse_error_max_mm": 0.1 * np.hypot(10, 10),
        "jacobian_min": 4,
        "reverse_jacobian_max": 0.16,
        "jacobian_error": (abs(4 - 1 / 0.16) + abs(0.16 - 1 / 4)) / 2,
        "folded_percent": 0,
    }
    assert {name: measures[name] for name in expected} == pytest.approx(expected, rel=1e-5)


def test_the_jacobian_map_and_folds_of_a_field_file(head, tmp_path):
    grid = oblique(head, 1, -1)
    warp = random_warp(grid, 1, largest_mm=25, sigma_mm=6)
    sitk.WriteImage(warp.GetDisplacementField(), tmp_path / "field.nrrd")
    found, expected = bw.evaluate(tmp_path / "field.nrrd"), determinants(warp, grid)
    np.testing.assert_allclose(sitk.GetArrayFromImage(found.jacobian), expected, atol=1e-3)
    assert found.measures["folded_percent"] == pytest.approx(100 * np.mean(expected <= 0), rel=0.01)
    assert found.measures["folded_percent"] > 0


def test_the_intensity_difference_ignores_scale(section):
    shift = sitk.TranslationTransform(2, (3, 0))
    images = {"fixed": pulled(section, shift), "moving": section * 7}
    assert bw.evaluate(shift, **images).measures["intensity_difference"] < 1e-6
    assert bw.evaluate(sitk.AffineTransform(2), **images).measures["intensity_difference"] > 0.05


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "no grid"),
        ({"fixed_labels": boxes(5)}, "Only one side"),
        ({"fixed_labels": boxes(5), "moving_labels": boxes(5) * 5}, "share no"),
        ({"mask": with_values(boxes(5), np.zeros((30, 30, 40), np.uint8))}, "empty"),
    ],
)
def test_what_cannot_be_measured_is_refused(arguments, message):
    with pytest.raises(bw.InputError, match=message):
        bw.evaluate(sitk.Transform(), **arguments)


def test_the_commands_register_carry_and_measure_points(tmp_path):
    blank, ours, theirs = (tmp_path / name for name in ("blank.nii", "ours.csv", "theirs.fcsv"))
    sitk.WriteImage(boxes(5), blank)
    ours.write_text("name,x,y,z,note\na,-2,-2,2,one\nb,-20,-2,2,\nc,-2,-20,2,\nd,-2,-2,20,\n")
    bw.Points([[3, 2, 20], [3, 20, 2], [21, 2, 2], [3, 2, 2]], "dcba").save(theirs)
    marks = ["--fixed-landmarks", ours, "--moving-landmarks", theirs, "--frame", "RAS"]
    out, method = tmp_path / "out", ["--method", "landmarks", "--set", "variant=averaged"]
    assert "RAS or LPS" in run("register", blank, blank, "-o", out, *method, *marks[:4]).stderr
    assert run("register", blank, blank, "-o", out, *method, *marks).returncode == 0
    assert run("apply", out, ours, "--to", "moving", "--frame", "RAS", "-o", tmp_path / "there.csv").returncode == 0
    first = next(csv.DictReader((tmp_path / "there.csv").open()))
    assert (first["name"], float(first["x"]), first["note"]) == ("a", pytest.approx(-3), "one")

    labels = ["--fixed-labels", blank, "--moving-labels", blank]
    found = json.loads(
        run("evaluate", out, *marks, *labels, "--format", "json", "--jacobian", tmp_path / "j.nii").stdout
    )
    assert found["measures"]["landmark_error_max_mm"] < 1e-4
    np.testing.assert_allclose(sitk.GetArrayFromImage(sitk.ReadImage(tmp_path / "j.nii")), 1, atol=1e-4)
    assert "dice,4," in run("evaluate", out, *labels, "--format", "csv").stdout
    assert "mean_dice" in run("evaluate", out, *labels).stdout
