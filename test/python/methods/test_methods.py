"""What every method on intensities owes its users."""

import json
import pickle

import numpy as np
import pytest
import SimpleITK as sitk

import brainwarp as bw
from phantoms import determinants, error_mm, oblique, pulled, random_affine, random_warp, through, tissue_points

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
