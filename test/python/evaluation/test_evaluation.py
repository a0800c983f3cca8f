import numpy as np
import pytest
import SimpleITK as sitk

import brainwarp as bw
from phantoms import boxes, determinants, oblique, pulled, random_warp, with_values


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
