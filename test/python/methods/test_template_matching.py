import numpy as np
import pytest
import SimpleITK as sitk

import brainwarp as bw
from phantoms import determinants, error_mm, other_contrast, pulled, random_warp, with_values

START = sitk.AffineTransform(2)


@pytest.fixture(scope="module")
def case(section):
    truth = random_warp(section, 6, largest_mm=7, sigma_mm=16)
    return pulled(section, truth), section, truth


def left(case, settings, moving=None):
    """The share of the known warp that is not recovered."""
    fixed, own, truth = case
    found = bw.register(fixed, own if moving is None else moving, settings, initial=START).transform.to_sitk()
    return error_mm(found, truth, fixed) / error_mm(START, truth, fixed)


@pytest.mark.parametrize("order", [0, 1])
@pytest.mark.parametrize("name", ["squared-difference", "correlation", "normalized-gradients", "mutual-information"])
def test_each_similarity_and_order_recovers_a_warp(name, order, case):
    assert left(case, bw.TemplateMatching(name, order=order)) < 0.25


def test_another_contrast_is_noticed(case):
    assert left(case, "template-matching", other_contrast(case[1])) < 1 / 3


def test_sub_voxel_refinement_helps(case):
    assert left(case, bw.TemplateMatching()) < 0.8 * left(case, bw.TemplateMatching(sub_voxel=False))


def test_a_users_similarity_drives_the_match(case):
    assert left(case, bw.TemplateMatching(lambda fixed, moving, mean: -mean(np.abs(fixed - moving)))) < 0.3


def test_an_exception_in_a_users_similarity_reaches_the_caller_intact(case):
    error = KeyError("mine")

    def similarity(fixed, moving, mean):
        raise error

    with pytest.raises(KeyError) as caught:
        left(case, bw.TemplateMatching(similarity))
    assert caught.value is error
    with pytest.raises(bw.InputError, match="one value a voxel"):
        left(case, bw.TemplateMatching(lambda fixed, moving, mean: 0.0))


def test_with_no_certainty_the_field_stays_smooth(section):
    ramp = with_values(section, np.indices(section.GetSize()[::-1], np.float32)[1])
    found = bw.register(ramp, section, "template-matching", initial=START).transform.to_sitk()
    assert determinants(found, ramp).min() > 0


def test_the_result_keeps_its_certainty(case, tmp_path):
    result = bw.register(*case[:2], "template-matching", initial=START)
    result.save(tmp_path)
    certainty = sitk.GetArrayFromImage(result.certainty)
    assert certainty.shape == case[0].GetSize()[::-1]
    assert certainty[:8].max() == 0 < 1 < certainty.max()
    np.testing.assert_allclose(sitk.GetArrayFromImage(bw.load(tmp_path).certainty), certainty, atol=1e-6)
