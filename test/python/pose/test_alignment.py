"""The linear alignment of images that differ in size, extent or contrast. All are made from Colin27."""

import numpy as np
import pytest
import SimpleITK as sitk
from scipy import ndimage

from brainwarp._support.geometry import apply_affine
from brainwarp._support.monitor import Monitor
from brainwarp.io.images import read_image
from brainwarp.pose.alignment import Alignment, affine_for_warp, align
from brainwarp.pose.fat import without_bright_fat
from brainwarp.preparation.pair import Pair
from brainwarp.preparation.prepare import prepare
from phantoms import other_contrast, pulled, random_affine, tissue_points, with_values

voxels = sitk.GetArrayFromImage
ALIGNERS = {
    "rigid": lambda pair: align(pair, Monitor(), Alignment(rigid=True)),
    "affine": lambda pair: align(pair, Monitor(), Alignment()),
    "for a warp": lambda pair: affine_for_warp(pair, Monitor()),
}


def pair_of(fixed, moving):
    return Pair(prepare(read_image(fixed, "fixed")), prepare(read_image(moving, "moving")))


def rescaled(image, zoom):
    """With its header zoomed and shifted; and the true map from old points to new."""
    truth = np.diag([zoom, zoom, zoom, 1.0])
    truth[:3, 3] = (90, -70, 120)
    result = sitk.Image(image)
    result.SetSpacing(np.multiply(image.GetSpacing(), zoom))
    result.SetOrigin(apply_affine(truth, image.GetOrigin()))
    return result, truth


def gap_mm(found, truth, image):
    points = tissue_points(image)
    return np.linalg.norm(apply_affine(found, points) - apply_affine(truth, points), axis=1).mean()


@pytest.mark.parametrize("aligner", ALIGNERS)
def test_an_image_is_aligned_to_itself_by_the_identity(aligner, section):
    assert gap_mm(ALIGNERS[aligner](pair_of(section, section)), np.eye(3), section) < 1e-6


@pytest.mark.parametrize("aligner", ALIGNERS)
def test_swapping_the_images_inverts_the_map(aligner, section):
    pair = pair_of(section, other_contrast(pulled(section, random_affine(section, 1))))
    there, back = ALIGNERS[aligner](pair), ALIGNERS[aligner](pair.swapped())
    np.testing.assert_allclose(there @ back, np.eye(3), atol=1e-9)


@pytest.mark.slow
def test_a_brain_of_half_the_size_is_scaled_up(brain):
    small, truth = rescaled(other_contrast(brain), 0.5)
    assert gap_mm(affine_for_warp(pair_of(brain, small), Monitor()), truth, brain) < 0.5


@pytest.mark.slow
def test_a_brain_is_found_in_a_head_that_is_smaller_than_it(brain, head):
    infant, truth = rescaled(head, 0.6)
    assert gap_mm(affine_for_warp(pair_of(brain, infant), Monitor()), truth, brain) < 1


@pytest.mark.slow
def test_a_small_part_is_found_far_from_the_middle_of_a_head(brain, head):
    cerebellum = brain[12:70, 10:40, 5:28]
    part, truth = rescaled(cerebellum, 1)
    assert gap_mm(affine_for_warp(pair_of(head, part), Monitor()), truth, cerebellum) < 2


@pytest.mark.slow
def test_a_scan_that_shows_only_the_outline_of_the_brain_lands_on_the_brain(brain, head):
    cavity = ndimage.binary_fill_holes(ndimage.binary_closing(voxels(brain) > 30, iterations=2))
    signal = ndimage.gaussian_filter(np.select([cavity, voxels(head) > 40], [1, 0.1]), 0.7)
    noisy = signal + np.random.default_rng(0).normal(0, 0.02, signal.shape)
    flat, truth = rescaled(with_values(brain, noisy), 1)
    assert gap_mm(ALIGNERS["rigid"](pair_of(head, flat)), truth, brain) < 1


def test_fat_that_outshines_the_brain_is_clipped_to_it(brain, head):
    scalp = ~ndimage.binary_dilation(ndimage.binary_fill_holes(voxels(brain) > 1), iterations=2)
    fatty = with_values(head, voxels(head) * np.where(scalp, 3, 1))
    pair = pair_of(brain, fatty)
    points = tissue_points(brain)
    assert np.median(pair.moving.image.at(points)) < 0.4
    clipped = without_bright_fat(pair).moving.image
    assert np.median(clipped.at(points)) > 0.7 * clipped.values.max()
