"""What every method on intensities owes its users."""

import json
import pickle

import numpy as np
import pytest
import SimpleITK as sitk
from scipy import ndimage

import brainwarp as bw
from phantoms import (
    determinants,
    error_mm,
    oblique,
    pulled,
    random_affine,
    random_warp,
    through,
    tissue_points,
    with_values,
)

# The share of a known smooth warp that each may leave.
WARPS = {"wendland": 0.25, "adaptive-bases": 0.3, "dct": 0.45, "consistent": 0.35, "template-matching": 0.3}


@pytest.fixture(scope="module", params=["section", "brain"])
def case(request):
    """A known warp between oblique, anisotropic grids of opposite handedness, and its size."""
    image = request.getfixturevalue(request.param)
    moving, grid = oblique(image, 1, 1), oblique(image, 2, -1)
    affine = random_affine(image, 3)
    truth = sitk.CompositeTransform([affine, random_warp(grid, 4, largest_mm=8, sigma_mm=18)])
    fixed = pulled(moving, truth, grid)
    return fixed, moving, truth, error_mm(affine, truth, fixed)


@pytest.mark.slow
@pytest.mark.parametrize("method", WARPS)
def test_a_known_warp_is_recovered_with_its_inverse_and_no_fold(method, case):
    fixed, moving, truth, size = case
    result = bw.register(fixed, moving, method)
    forward, points = result.transform.to_sitk(), tissue_points(fixed)
    assert error_mm(forward, truth, fixed) < WARPS[method] * size
    assert determinants(forward, fixed).min() > 0
    assert np.linalg.norm(through(result.inverse.to_sitk(), through(forward, points)) - points, axis=1).mean() < 0.1
    assert (result.summary["method"], result.summary["warnings"]) == (method, [])


@pytest.mark.parametrize("name", ["section", pytest.param("brain", marks=pytest.mark.slow)])
@pytest.mark.parametrize("method", [*WARPS, "bayes-affine", "affine", "rigid", "diffeo"])
def test_a_scan_is_mapped_to_itself_without_a_change_of_volume(method, name, request):
    image = request.getfixturevalue(name)
    values = sitk.GetArrayFromImage(image)
    tissue = ndimage.binary_fill_holes(values > 20)
    ventricles = (ndimage.distance_transform_edt(tissue) * image.GetSpacing()[0] > 35) & (values < 50)
    volumes = volume_changes(bw.register(image, image, method).transform.to_sitk(), image)
    assert volumes[ventricles].mean() == pytest.approx(1, abs=0.003)
    assert np.log(volumes[tissue]).std() <= 0.01


def volume_changes(transform, image):
    """The Jacobian determinant at each voxel, from the differences of the mapped indices."""
    grid = image.GetSize(), image.GetOrigin(), image.GetSpacing(), image.GetDirection()
    moves = sitk.GetArrayFromImage(sitk.TransformToDisplacementField(transform, sitk.sitkVectorFloat64, *grid))
    dimension = image.GetDimension()
    moves_voxels = moves @ np.reshape(image.GetDirection(), (dimension, dimension)) / image.GetSpacing()
    slopes = np.stack(np.gradient(moves_voxels, axis=tuple(range(dimension)))[::-1], axis=-1)
    return np.linalg.det(np.eye(dimension) + slopes)


@pytest.mark.parametrize("method", ["bayes-affine", "dct", "consistent"])
def test_a_strong_bias_field_does_not_move_a_match_of_intensities(method, section):
    values = sitk.GetArrayFromImage(section)
    biased = with_values(section, values * np.geomspace(0.4, 2.5, values.shape[1], dtype=np.float32))
    assert error_mm(bw.register(section, biased, method).transform.to_sitk(), sitk.AffineTransform(2), section) < 0.5


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "largest_mm"), [("rigid", 0.1), ("affine", 0.1), ("bayes-affine", 0.5), ("dct", 0.5)]
)
def test_a_scalp_and_neck_that_have_slid_do_not_pull_on_the_brain(method, largest_mm, head, brain):
    values = sitk.GetArrayFromImage(head)
    depth_mm = ndimage.distance_transform_edt(sitk.GetArrayFromImage(brain) < 20) * head.GetSpacing()[0]
    is_low = np.indices(values.shape)[0] < len(values) / 2
    slid = with_values(head, np.where(is_low & (depth_mm > 12), np.roll(values, 2, axis=1), values))
    assert error_mm(bw.register(head, slid, method).transform.to_sitk(), sitk.AffineTransform(3), brain) < largest_mm


@pytest.mark.slow
@pytest.mark.parametrize("method", [*WARPS, "bayes-affine"])
def test_the_thread_count_changes_nothing(method, brain):
    fixed = pulled(brain, random_warp(brain, 1, 6, 15))
    points = tissue_points(fixed)
    start = sitk.AffineTransform(3)
    settings = bw.Consistent(iterations=4) if method == "consistent" else method  # every level, but briefly
    one, three = (bw.register(fixed, brain, settings, initial=start, threads=n).transform(points) for n in (1, 3))
    np.testing.assert_array_equal(one, three)


@pytest.mark.parametrize("method", [*WARPS, "bayes-affine"])
def test_a_tiny_brain_needs_no_settings_and_its_result_is_kept(method, section, tmp_path):
    small = sitk.Image(section)
    small.SetSpacing((0.05, 0.05))
    truth = random_affine(small, 1, shift_mm=0.3) if method == "bayes-affine" else random_warp(small, 1, 0.3, 0.9)
    fixed = pulled(small, truth)
    result = bw.register(fixed, small, method)
    assert error_mm(result.transform.to_sitk(), truth, fixed) < 0.5 * error_mm(sitk.AffineTransform(2), truth, fixed)
    result.save(tmp_path)
    points = tissue_points(fixed)
    for kept in (bw.load(tmp_path), pickle.loads(pickle.dumps(result))):
        np.testing.assert_allclose(kept.to_moving(points), result.to_moving(points), atol=1e-6)
        assert kept.summary == json.loads((tmp_path / "summary.json").read_text())


@pytest.mark.parametrize(
    ("kind", "settings"),
    [
        (bw.Affine, {"optimizer": "newton"}),
        (bw.Wendland, {"levels": 2.5}),
        (bw.Wendland, {"fwhm_mm": (3, 4)}),
        (bw.AdaptiveBases, {"variant": "ADSM "}),
        (bw.AdaptiveBases, {"grids": 5}),
        (bw.BayesAffine, {"prior": "spm"}),
        (bw.DCT, {"basis": (7,)}),
        (bw.DCT, {"features": ()}),
        (bw.DCT, {"pairs": ("one.nii",)}),
        (bw.Landmarks, {"smoothness": -1}),
        (bw.Consistent, {"harmonics": (0,)}),
        (bw.TemplateMatching, {"similarity": 3}),
        (bw.TemplateMatching, {"order": 2}),
    ],
)
def test_a_bad_setting_is_named(kind, settings):
    with pytest.raises(bw.InputError, match=next(iter(settings)).removesuffix("s")):
        kind(**settings)
