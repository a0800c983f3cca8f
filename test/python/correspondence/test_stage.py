"""Each step of the correspondence stage, on Colin27. Where a setting switches a step off, the result must be worse."""

import numpy as np
import pytest
import SimpleITK as sitk
from scipy import ndimage

import brainwarp as bw
from brainwarp.correspondence.bias import without_bias
from brainwarp.correspondence.detail import blur_sigma_mm
from brainwarp.io.images import read_image
from brainwarp.preparation.prepare import prepare
from phantoms import centre, determinants, error_mm, other_contrast, pulled, random_warp, shrunk, through, with_values

values = sitk.GetArrayFromImage
IDENTITY = sitk.AffineTransform(3)
CAVITY_LPS = (-42.0, 25.0, 25.0)


def positions(image):
    grid = image.GetSize(), image.GetOrigin(), image.GetSpacing(), image.GetDirection()
    return values(sitk.PhysicalPointSource(sitk.sitkVectorFloat64, *grid))


def distances_mm(image, point):
    return np.linalg.norm(positions(image) - point, axis=-1)


def prepared(image):
    return prepare(read_image(image, "the image"))


def shaded(image):
    """Twice as bright at a point off the centre as 75 mm from it."""
    return with_values(image, values(image) * 0.5 ** (distances_mm(image, centre(image) + 15) / 75) ** 2)


def like_flair(image):
    """Fluid stays dark, and grey matter becomes brighter than white."""
    return with_values(image, np.interp(values(image), [0, 35, 80, 115], [0, 15, 110, 80]).astype(np.float32))


def decided(result):
    return result.summary["correspondence"]


@pytest.fixture(scope="module")
def bent(brain):
    """(fixed, truth): the brain under a known warp."""
    truth = random_warp(brain, 2, largest_mm=6, sigma_mm=16)
    return pulled(brain, truth), truth


@pytest.fixture(scope="module")
def cavity(brain):
    return (distances_mm(brain, CAVITY_LPS) < 24) & (values(brain) > 1)


@pytest.fixture(scope="module")
def hurt(brain, cavity):
    return with_values(brain, np.where(cavity, 25, values(brain)).astype(np.float32))


@pytest.mark.slow
def test_a_scalp_that_has_slid_does_not_pull_on_the_brain(head, brain):
    near_brain = ndimage.binary_dilation(values(brain) > 1, iterations=2)
    slid = pulled(head, sitk.Euler3DTransform(centre(head).tolist(), np.radians(8), 0, 0))
    moving = with_values(head, np.where(near_brain, values(head), values(slid)))
    found = bw.register(head, moving)
    whole = bw.register(head, moving, bw.Diffeo(find_brain=False))
    brain_ml = np.count_nonzero(values(brain) > 40) * 2.5**3 / 1000
    assert decided(found)["moving"]["brain_ml"] == pytest.approx(brain_ml, rel=0.15)
    assert decided(whole)["moving"]["brain_ml"] is None
    error = error_mm(found.transform.to_sitk(), IDENTITY, brain)
    assert error < min(0.3, 0.7 * error_mm(whole.transform.to_sitk(), IDENTITY, brain))


@pytest.mark.slow
@pytest.mark.parametrize("change", [other_contrast, like_flair, shaded])
def test_the_brain_mask_holds_in_any_contrast(head, brain, change):
    found, truth = values(bw.brain_mask(change(head))) > 0, ndimage.binary_fill_holes(values(brain) > 20)
    assert 2 * np.sum(found & truth) / (found.sum() + truth.sum()) > 0.94


def test_a_bias_field_is_taken_out(brain):
    plain, corrected = (without_bias(prepared(image)) for image in (brain, shaded(brain)))
    tissue = plain.image.image.values > 0.5
    assert np.std(corrected.image.image.values[tissue] / plain.image.image.values[tissue]) < 0.02
    assert corrected.ratio > 1.5 * plain.ratio


@pytest.mark.slow
def test_a_bias_field_does_not_move_the_warp(brain, bent):
    plain = bw.register(bent[0], brain).transform.to_sitk()
    corrected = bw.register(bent[0], shaded(brain))
    uncorrected = bw.register(bent[0], shaded(brain), bw.Diffeo(correct_bias=False))
    assert any("bias field" in note for note in corrected.summary["notes"])
    moved = error_mm(corrected.transform.to_sitk(), plain, bent[0])
    assert moved < min(0.15, 0.7 * error_mm(uncorrected.transform.to_sitk(), plain, bent[0]))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("change", "stated", "expected"),
    [
        (sitk.Sqrt, "auto", "same"),
        (other_contrast, "auto", "different"),
        (like_flair, "auto", "different"),
        (like_flair, "same", "same"),
        (sitk.Sqrt, "different", "different"),
    ],
)
def test_the_contrast_is_told_by_grey_and_white_matter(brain, bent, change, stated, expected):
    settings = bw.Diffeo(iterations=(0,), spacing_mm=5, contrast=stated)
    assert decided(bw.register(bent[0], change(sitk.Abs(brain)), settings))["contrast"] == [expected]


@pytest.mark.parametrize("sigma_mm", [3, 5])
def test_a_blur_is_measured(brain, sigma_mm):
    own_mm = blur_sigma_mm(prepared(brain))
    blurred = sitk.Mask(sitk.SmoothingRecursiveGaussian(brain, sigma_mm), brain > 20)
    assert blur_sigma_mm(prepared(blurred)) == pytest.approx(np.hypot(own_mm, sigma_mm), rel=0.25)


@pytest.mark.slow
def test_a_blurred_image_gets_a_warp_as_smooth_as_its_content(brain):
    pet = sitk.SmoothingRecursiveGaussian(like_flair(brain), 5)
    result = bw.register(brain, pet)
    assert decided(result)["fixed"]["blur_mm"] > 3
    assert decided(result)["moving"]["blur_mm"] == 0
    assert np.log(determinants(result.transform.to_sitk(), brain)[values(brain) > 40]).std() < 0.06
    assert decided(bw.register(pet, brain, bw.Diffeo(blur_mm=(0, 2))))["moving"]["blur_mm"] == 2


@pytest.mark.slow
def test_noise_in_coarse_voxels_is_not_matched(brain):
    """As in SPECT. The noise hides the blur, so only the size of the voxels tells that there are no gyri."""
    uptake = np.interp(values(brain), [0, 40, 80, 110], [0, 0, 150, 50]).astype(np.float32)
    blurred = shrunk(sitk.SmoothingRecursiveGaussian(with_values(brain, uptake), 4), 4.5)
    counts = np.random.default_rng(0).poisson(values(blurred).clip(0)).astype(np.float32)
    result = bw.register(brain, with_values(blurred, counts))
    assert np.log(determinants(result.transform.to_sitk(), brain)[values(brain) > 40]).std() < 0.06


@pytest.mark.slow
def test_an_unmasked_cavity_is_reported_and_does_limited_harm(brain, cavity, hurt):
    found = bw.register(brain, hurt)
    ignored = bw.register(brain, hurt, bw.Diffeo(find_lesions=False))
    (lesion,) = decided(found)["moving"]["lesions"]
    assert np.linalg.norm(np.subtract(lesion["centre_lps"], CAVITY_LPS)) < 6
    assert lesion["volume_ml"] == pytest.approx(cavity.sum() * 2.5**3 / 1000, rel=0.3)
    assert any("no partner" in warning for warning in found.summary["warnings"])
    inside = with_values(brain, cavity.astype(np.float32))
    error = error_mm(found.inverse.to_sitk(), IDENTITY, inside)
    assert error < min(1, 0.1 * error_mm(ignored.inverse.to_sitk(), IDENTITY, inside))


@pytest.mark.slow
def test_a_cavity_that_both_scans_show_is_no_lesion(hurt, bent):
    decisions = decided(bw.register(pulled(hurt, bent[1]), hurt, bw.Diffeo(iterations=(0,), spacing_mm=5)))
    assert decisions["fixed"]["lesions"] == decisions["moving"]["lesions"] == []


@pytest.mark.slow
def test_large_ventricles_are_no_lesion_and_are_filled(brain):
    fluid = ndimage.binary_opening((values(brain) < 50) & (distances_mm(brain, (0, 15, 15)) < 40))
    large = ndimage.binary_dilation(fluid, iterations=4)
    patient = with_values(brain, np.where(large, 30, values(brain)).astype(np.float32))
    result = bw.register(patient, brain)
    assert decided(result)["fixed"]["lesions"] == []
    grown = values(result.to_fixed(with_values(brain, fluid.astype(np.uint8)), labels=True)) > 0
    assert np.sum(grown & large) > 2 * fluid.sum()


@pytest.mark.slow
def test_an_excluded_region_keeps_its_volume_though_its_mask_is_the_exact_outline(brain, cavity, hurt):
    """The other brain is squeezed about it, and would take the cavity along."""
    points = positions(brain) - CAVITY_LPS
    squeeze = sitk.GetImageFromArray(0.2 * points * np.exp(-((distances_mm(brain, CAVITY_LPS) / 25) ** 2))[..., None])
    squeeze.CopyInformation(brain)
    fixed = pulled(brain, sitk.DisplacementFieldTransform(squeeze))
    result = bw.register(fixed, hurt, moving_exclude=with_values(brain, cavity.astype(np.uint8)))
    volumes = determinants(result.inverse.to_sitk(), brain)[ndimage.binary_erosion(cavity)]
    assert volumes.mean() == pytest.approx(1, abs=0.08)
    assert volumes.std() < 0.05


@pytest.mark.slow
def test_swapping_the_images_swaps_the_maps(brain, bent):
    there, back = bw.register(bent[0], brain), bw.register(brain, bent[0])
    points = centre(brain) + np.random.default_rng(0).uniform(-40, 40, (500, 3))
    np.testing.assert_allclose(through(there.transform.to_sitk(), points), back.inverse(points), atol=0.05)
    assert decided(there)["fixed"] == decided(back)["moving"]


@pytest.mark.parametrize(
    "settings", [{"find_brain": "yes"}, {"contrast": "t1"}, {"blur_mm": 2}, {"blur_mm": (1, -1)}, {"find_lesions": 1}]
)
def test_a_bad_choice_is_refused_by_name(settings):
    for method in (bw.Diffeo, bw.Affine, bw.DCT, bw.Consistent, bw.Wendland, bw.AdaptiveBases, bw.TemplateMatching):
        with pytest.raises(bw.InputError, match=next(iter(settings))):
            method(**settings)
