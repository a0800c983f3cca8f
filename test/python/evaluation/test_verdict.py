import json

import numpy as np
import pytest
import SimpleITK as sitk
from scipy import ndimage

import brainwarp as bw
from commands import run
from phantoms import centre, other_contrast, pulled, pushed, random_affine, random_warp, with_values

AS_GIVEN = bw.Diffeo(iterations=(0,), spacing_mm=5)


@pytest.fixture(scope="module", params=["head", "brain", "section"])
def pair(request):
    image = request.getfixturevalue(request.param)
    return pulled(image, random_warp(image, 1, 6, 12)), image


def about_centre(image, diagonal, shift=(0, 0, 0)):
    n = image.GetDimension()
    return sitk.AffineTransform(np.diag(diagonal[-n:]).ravel().tolist(), shift[-n:], centre(image).tolist())


@pytest.mark.slow
@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("method", ["affine", "diffeo"])
def test_a_right_answer_between_contrasts_is_good(pair, method):
    moving = other_contrast(pulled(pair[1], random_affine(pair[1], 2)))
    assert bw.register(pair[0], moving, method).summary["verdict"]["reasons"] == []


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "diagonal", "shift", "reason"),
    [
        (AS_GIVEN, (1, -1.0, -1), (0, 0, 0), "edges"),
        ("diffeo", (1, -1.0, -1), (0, 0, 0), "edges"),
        (AS_GIVEN, (1, 1.0, 1), (0, 0, 15), "edges"),
        (AS_GIVEN, (1, 1.0, 1), (0, 15, 0), "edges"),
        (AS_GIVEN, (1, 1, 0.4), (0, 0, 0), "zooms"),
        (AS_GIVEN, (1, 1.0, 1), (0, 120, 0), "lands in the other"),
        (AS_GIVEN, (1, -1.0, 1), (0, 0, 0), "left and right"),
    ],
)
def test_a_spoiled_result_is_flagged_with_its_reason(pair, method, diagonal, shift, reason):
    with pytest.warns(UserWarning, match=reason):
        result = bw.register(*pair, method, initial=about_centre(pair[0], diagonal, shift))
    assert result.verdict != "good"


@pytest.mark.slow
@pytest.mark.parametrize("sigma", [0, 2])
def test_noise_and_a_blotchy_egg_fail(pair, sigma):
    inside = ndimage.binary_fill_holes(sitk.GetArrayFromImage(pair[1]) > 10)
    noise = ndimage.gaussian_filter(np.random.default_rng(0).random(inside.shape), sigma)
    with pytest.warns(UserWarning, match="failed"):
        bw.register(pair[0], with_values(pair[1], (noise - 0.9 * noise.min()) * (inside if sigma else 1)))


def test_a_failed_registration_keeps_its_outputs_and_has_its_own_status(section, tmp_path):
    sitk.WriteImage(section, scan := tmp_path / "scan.nii")
    sitk.WriteImage(sitk.AdditiveGaussianNoise(section * 0, 1, 5, 1), tmp_path / "noise.nii")
    done = run("register", scan, tmp_path / "noise.nii", "-o", tmp_path / "out", "-q")
    verdict = json.loads((tmp_path / "out" / "summary.json").read_text())["verdict"]
    assert (done.returncode, verdict["grade"]) == (3, "failed")
    assert done.stderr == f"failed: {' '.join(verdict['reasons'])}\n"
    assert (
        f'<body>\n<p class="verdict failed">Failed. {verdict["reasons"][0]}'
        in (tmp_path / "out/report.html").read_text()
    )
    assert "this registration failed" in run("apply", tmp_path / "out", scan, "-o", tmp_path / "o.nii").stderr


def like_a_pet(brain):
    """Grey matter is bright and white matter dim, through a blur of 14 mm at half height."""
    uptake = np.interp(sitk.GetArrayFromImage(brain), [0, 40, 80, 110], [0, 0, 100, 30]).astype(np.float32)
    return sitk.SmoothingRecursiveGaussian(with_values(brain, uptake), 6)


def mirrored(image):
    """The same voxels, under a header that swaps left and right."""
    result = sitk.Image(image)
    result.SetDirection(np.diag([-1.0, 1, 1]).ravel().tolist())
    return result


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("scan", "contrast", "offset"),
    [("head", sitk.Image, (25, -20, 30)), ("brain", other_contrast, (-30, 35, 10)), ("brain", like_a_pet, (45, 0, 10))],
)
def test_a_local_push_is_found_where_it_is(request, scan, contrast, offset):
    fixed = request.getfixturevalue(scan)
    moving, place = contrast(fixed), centre(fixed) + offset
    assert bw.register(fixed, moving, AS_GIVEN, initial=pushed(fixed, place, (0, 0, 0))).verdict == "good"

    verdict = bw.register(fixed, moving, AS_GIVEN, initial=pushed(fixed, place, (6, 0, 0))).summary["verdict"]
    worst = verdict["evidence"]["misfits"][0]
    assert verdict["grade"] == "doubtful"
    assert np.linalg.norm(worst["centre_lps"] - place) < 12
    assert 2.5 < worst["offset_mm"] < 8
    assert f"LPS ({round(worst['centre_lps'][0])}, " in verdict["reasons"][0]


@pytest.mark.slow
@pytest.mark.parametrize("method", ["rigid", "diffeo-fast"])
def test_a_header_that_swaps_left_and_right_is_flagged_between_scans_of_one_person(brain, method):
    with pytest.warns(UserWarning, match="header probably swaps left and right"):
        bw.register(brain, mirrored(other_contrast(brain)), method)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["affine", "dct", "diffeo-fast"])
def test_two_people_are_good_however_smooth_the_map_and_whichever_side(brain, method):
    assert bw.register("mni152", mirrored(brain), method).summary["verdict"]["reasons"] == []


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("diagonal", "shift", "is_right"),
    [((1, 1.0, 1), (0, 0, 0), True), ((1, -1.0, -1), (0, 0, 0), False), ((1, 1.0, 1), (0, 15, 0), False)],
)
def test_a_scan_with_faint_edges_is_good_in_the_right_pose_alone(brain, diagonal, shift, is_right):
    # As in a CT, only fluid differs from tissue, and there is much noise.
    values = sitk.GetArrayFromImage(brain)
    inside = ndimage.binary_fill_holes(values > 10)
    noise = np.random.default_rng(0).normal(0, 22, values.shape)
    faint = with_values(brain, (inside * (100 + np.minimum(values, 70) + noise)).astype(np.float32))
    verdict = bw.register(brain, faint, AS_GIVEN, initial=about_centre(brain, diagonal, shift)).summary["verdict"]
    assert verdict["evidence"]["affine_edges"] < 0.2
    assert (verdict["grade"] == "good") == is_right


@pytest.mark.slow
def test_a_brain_of_half_the_size_is_good(brain):
    small = pulled(brain, random_warp(brain, 2, 12, 8))
    small.SetSpacing(np.divide(brain.GetSpacing(), 2).tolist())
    assert bw.register("mni152", small, "affine").summary["verdict"]["reasons"] == []


def test_both_maps_have_a_bound_on_their_jacobian(section):
    doubled = sitk.Image(section)
    doubled.SetSpacing((2, 2))
    jacobian = bw.register(section, doubled, "affine").summary["jacobian"]
    assert (jacobian["lower_bound"], jacobian["inverse_lower_bound"]) == pytest.approx((4, 1 / 4), rel=0.02)
