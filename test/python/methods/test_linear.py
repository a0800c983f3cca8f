import numpy as np
import pytest
import SimpleITK as sitk

import brainwarp as bw
from phantoms import error_mm, oblique, other_contrast, pulled, random_affine, reposed, with_values


@pytest.mark.slow
@pytest.mark.parametrize("handedness", [(1, 1), (1, -1), (-1, 1)])
@pytest.mark.parametrize("name", ["section", "head"])
def test_affine_recovers_a_known_map_between_oblique_anisotropic_grids(name, handedness, request):
    image = request.getfixturevalue(name)
    moving, truth = oblique(image, 1, handedness[0]), random_affine(image, 5)
    fixed = pulled(moving, truth, oblique(image, 2, handedness[1]))
    assert (
        error_mm(bw.register(fixed, moving, "affine").transform.to_sitk(), truth, fixed) < 0.01 * image.GetSpacing()[0]
    )


@pytest.mark.parametrize("name", ["section", "head"])
def test_rigid_stays_rigid_and_holds_between_contrasts(name, request):
    image = request.getfixturevalue(name)
    truth = random_affine(image, 6, zoom=0)
    fixed = pulled(image, truth)
    found = bw.register(fixed, other_contrast(image), bw.Rigid()).transform.to_sitk()
    matrix = np.reshape(found.GetMatrix(), (image.GetDimension(), -1))
    np.testing.assert_allclose(matrix @ matrix.T, np.eye(len(matrix)), atol=1e-9)
    assert error_mm(found, truth, fixed) < 0.2


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", ["section", "head"])
def test_any_pose_is_found(name, seed, request):
    image = request.getfixturevalue(name)
    moving, truth = reposed(image, seed)
    assert error_mm(bw.register(image, moving, "rigid").transform.to_sitk(), truth, image) < 0.2


@pytest.mark.slow
def test_a_stripped_brain_finds_its_place_in_a_turned_head_with_shoulders(brain, head):
    padded = sitk.ConstantPad(head, (30, 0, 60), (30, 0, 0))
    values = sitk.GetArrayFromImage(padded)
    z, y, x = np.indices(values.shape)
    middle = np.array(values.shape) / 2
    values[(z < 68) & (np.hypot(x - middle[2], y - middle[1] - 5) < 22)] = 70
    values[(z < 38) & (np.hypot((x - middle[2]) / 68, (y - middle[1] - 5) / 36) < 1)] = 80
    moving, truth = reposed(with_values(padded, values), 7)
    assert error_mm(bw.register(brain, moving, "rigid").transform.to_sitk(), truth, brain) < 1
    assert error_mm(bw.register(moving, brain, "rigid").inverse.to_sitk(), truth, brain) < 1


def test_a_slab_finds_its_place_in_the_head(head):
    truth = random_affine(head, 8, zoom=0)
    slab = pulled(head, truth)[:, :, 45:60]
    assert error_mm(bw.register(slab, head, "rigid").transform.to_sitk(), truth, slab) < 0.1
    assert error_mm(bw.register(head, slab, "rigid").inverse.to_sitk(), truth, slab) < 0.1


def test_initial_replaces_the_pose_search(section):
    truth = random_affine(section, 9)
    fixed = pulled(section, truth)
    result = bw.register(fixed, section, "affine", initial=random_affine(section, 9, degrees=7, shift_mm=5))
    assert "pose" not in result.summary["seconds"]
    assert error_mm(result.transform.to_sitk(), truth, fixed) < 0.01


@pytest.mark.parametrize("role", ["fixed_mask", "moving_mask", "fixed_exclude", "moving_exclude"])
def test_a_mask_decides_which_of_two_motions_is_followed(section, role):
    shift = sitk.TranslationTransform(2, (5.0, -3.0))
    front = np.indices(section.GetSize()[::-1])[0] < 100  # the smaller part
    fixed = with_values(
        section, np.where(front, sitk.GetArrayFromImage(pulled(section, shift)), sitk.GetArrayFromImage(section))
    )
    looked_at = np.indices(front.shape)[0] < 90
    mask = with_values(section, (looked_at == role.endswith("mask")).astype(np.uint8))
    found = bw.register(fixed, section, "rigid", **{role: mask}).transform.to_sitk()
    assert error_mm(found, shift, fixed) < 0.1


def test_a_strong_bias_field_is_taken_out_for_the_last_levels(section):
    truth = random_affine(section, 5)
    values = sitk.GetArrayFromImage(section)
    biased = with_values(section, values * np.geomspace(0.4, 2.5, values.shape[1], dtype=np.float32))
    fixed = pulled(section, truth)
    corrected, uncorrected = (
        error_mm(bw.register(fixed, biased, bw.Affine(correct_bias=wanted)).transform.to_sitk(), truth, fixed)
        for wanted in (True, False)
    )
    assert corrected < 0.5 * uncorrected
