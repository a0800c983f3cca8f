import numpy as np
import pytest
import SimpleITK as sitk
from scipy.interpolate import RBFInterpolator

import brainwarp as bw
from phantoms import error_mm, pulled, random_affine, random_warp, through, tissue_points

SQUARE = np.array([[-1, -1], [-1, 1], [1, -1], [1, 1]])
INNER, OUTER = (np.vstack([49.5 + 49.5 * SQUARE, 50 + reach * SQUARE]) for reach in (16, 26))
BLANK = sitk.Image(100, 100, sitk.sitkUInt8)


def dots(variant):
    marks = {"fixed_landmarks": INNER, "moving_landmarks": OUTER}
    measures = bw.evaluate(bw.register(BLANK, BLANK, bw.Landmarks(variant, "periodic"), **marks), **marks).measures
    return {
        name: [max(measures[f"{side}{name}_error_{kind}_mm"] for side in ("", "reverse_")) for kind in ("mean", "max")]
        for name in ("landmark", "inverse")
    }


@pytest.mark.slow
def test_the_papers_dots():
    np.testing.assert_allclose(dots("unidirectional")["inverse"], [2.2, 4.9], rtol=0.05)
    assert dots("averaged")["inverse"][0] < 0.15
    consistent = dots("consistent")
    assert np.less(consistent["landmark"], [0.00055, 0.0011]).all()
    assert np.less(consistent["inverse"], [0.0028, 0.0088]).all()


def scattered(image, count=20, seed=0):
    random = np.random.default_rng(seed)
    fixed_points = tissue_points(image, 1000)[:: 1000 // count]
    return fixed_points, through(random_affine(image, 1), fixed_points) + random.normal(size=fixed_points.shape)


def test_the_unidirectional_maps_are_the_two_splines(section):
    fixed_points, moving_points = scattered(section)
    result = bw.register(
        section, section, bw.Landmarks("unidirectional"), fixed_landmarks=fixed_points, moving_landmarks=moving_points
    )
    points = tissue_points(section)
    np.testing.assert_allclose(
        result.transform(points), RBFInterpolator(fixed_points, moving_points)(points), atol=0.02
    )
    np.testing.assert_allclose(result.inverse(points), RBFInterpolator(moving_points, fixed_points)(points), atol=0.02)


@pytest.mark.slow
def test_exported_fields_meet_the_landmarks_in_three_dimensions_and_invert_each_other(brain, tmp_path):
    fixed_points, moving_points = scattered(brain)
    result = bw.register(brain, brain, "landmarks", fixed_landmarks=fixed_points, moving_landmarks=moving_points)
    forward, inverse, points = result.transform.to_sitk(), result.inverse.to_sitk(), tissue_points(brain)
    np.testing.assert_allclose(through(forward, fixed_points), moving_points, atol=1e-3)
    np.testing.assert_allclose(through(inverse, moving_points), fixed_points, atol=1e-3)
    assert np.linalg.norm(through(inverse, through(forward, points)) - points, axis=1).mean() < 0.02


def test_a_fold_is_a_warning_that_approximate_landmarks_lift(tmp_path):
    fixed_points = np.vstack([INNER, [[47, 50], [53, 50]]])
    marks = {
        "fixed_landmarks": bw.Points(fixed_points, "abcdefghij"),
        "moving_landmarks": fixed_points[[*range(8), 9, 8]],
    }
    exact = bw.register(BLANK, BLANK, bw.Landmarks("unidirectional"), **marks)
    (warning,) = exact.summary["warnings"]
    assert "i, j" in warning
    assert "approximate" in warning
    exact.save(tmp_path)
    assert "folds near" in (tmp_path / "report.html").read_text()
    assert bw.register(BLANK, BLANK, bw.Landmarks(smoothness=1), **marks).summary["warnings"] == []


@pytest.mark.slow
def test_landmarks_pair_by_name():
    order = [3, 1, 0, 2, 7, 6, 5, 4]
    names = np.array(list("abcdefgh"))
    marks = {"fixed_landmarks": bw.Points(INNER, names), "moving_landmarks": bw.Points(OUTER[order], names[order])}
    np.testing.assert_allclose(bw.register(BLANK, BLANK, "landmarks", **marks).to_moving(INNER), OUTER, atol=1e-3)


@pytest.mark.parametrize(
    ("fixed_points", "moving_points", "message"),
    [
        (INNER, OUTER[:6], "8 fixed and 6 moving landmarks, and no partner for 7, 8"),
        (bw.Points(INNER, "abcdefgh"), bw.Points(OUTER, "abcdefgz"), "no partner for h, z"),
        (INNER[[0, 1, 2, 1]], OUTER[:4], "fixed landmarks 2 and 4 are duplicates"),
        (INNER[:3], [[1, 1], [2, 2], [5, 5]], "moving landmarks 1, 2, 3 are collinear"),
        (INNER, -OUTER, "moving landmarks 2, 3, .* far outside.*negated.*RAS and LPS"),
        (INNER, None, "Only one side"),
        (None, None, "no landmarks"),
        (INNER, np.ones((8, 3)), "3-D, but the images are 2-D"),
        (INNER, OUTER * np.nan, "out of range"),
    ],
)
def test_bad_landmarks_are_named(fixed_points, moving_points, message):
    with pytest.raises(bw.InputError, match=message):
        bw.register(BLANK, BLANK, "landmarks", fixed_landmarks=fixed_points, moving_landmarks=moving_points)


def test_coplanar_landmarks_and_unused_ones_are_refused(brain):
    flat = np.column_stack([INNER / 2, INNER[:, 0] / 4])
    with pytest.raises(bw.InputError, match="coplanar"):
        bw.register(brain, brain, "landmarks", fixed_landmarks=flat, moving_landmarks=flat)
    with pytest.raises(bw.InputError, match="diffeo does not use landmarks"):
        bw.register(brain, brain, fixed_landmarks=flat, moving_landmarks=flat)


def test_swapping_the_images_swaps_the_consistent_maps(section):
    other = pulled(section, sitk.CompositeTransform([random_affine(section, 2, 40), random_warp(section, 2, 8, 14)]))
    one, swapped = bw.register(section, other, "consistent"), bw.register(other, section, "consistent")
    points = tissue_points(section)
    assert np.linalg.norm(one.transform(points) - swapped.inverse(points), axis=1).mean() < 0.01
    assert np.linalg.norm(one.inverse(one.transform(points)) - points, axis=1).mean() < 0.02


def test_landmarks_lead_the_intensities_out_of_a_local_minimum(section):
    truth = random_warp(section, 3, largest_mm=22, sigma_mm=22)
    fixed = pulled(section, truth)
    fixed_points = tissue_points(fixed, 40)
    marks = {"fixed_landmarks": fixed_points, "moving_landmarks": through(truth, fixed_points)}
    settings, start = bw.Consistent(harmonics=(8, 12), iterations=12), sitk.AffineTransform(2)
    alone, led = (
        error_mm(bw.register(fixed, section, settings, initial=start, **given).transform.to_sitk(), truth, fixed)
        for given in ({}, marks)
    )
    assert led < 0.5 * alone
