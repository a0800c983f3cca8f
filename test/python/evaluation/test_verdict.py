import json

import numpy as np
import pytest
import SimpleITK as sitk
from scipy import ndimage

import brainwarp as bw
from commands import run
from phantoms import centre, other_contrast, pulled, random_affine, random_warp, with_values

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
