"""Scans that are not an ordinary T1 get a sound intensity scale and foreground. All are made from Colin27."""

import numpy as np
import pytest
import SimpleITK as sitk
from scipy import ndimage

from brainwarp.io.images import read_image
from brainwarp.preparation.prepare import prepare
from phantoms import with_values

voxels = sitk.GetArrayFromImage


def prepared(image, values):
    return prepare(read_image(with_values(image, values.astype(np.float32)), "the scan"))


def points_of(image, mask):
    return read_image(with_values(image, mask.astype(np.uint8)), "the mask").volume.points()


def distance_mm(image):
    """From the middle of the grid."""
    offsets = np.moveaxis(np.indices(image.GetSize()[::-1]), 0, -1) - np.array(image.GetSize()[::-1]) / 2
    return 2.5 * np.linalg.norm(offsets, axis=-1)


@pytest.fixture(scope="module")
def layers(brain):
    """Masks of a brain, a skull of 7.5 mm and a scalp of 7.5 mm."""
    cavity = ndimage.binary_fill_holes(ndimage.binary_closing(voxels(brain) > 30, iterations=3))
    depth = ndimage.distance_transform_edt(~cavity)
    return cavity, (depth > 0) & (depth <= 3), (depth > 3) & (depth <= 6)


@pytest.fixture(scope="module")
def hounsfield(brain, layers):
    tissue = np.interp(voxels(brain), [30, 80, 115], [8, 40, 28])
    return np.select(layers, [tissue, 1100, 45], -1000) + np.random.default_rng(0).normal(0, 3, tissue.shape)


def padded(hounsfield):
    return np.where((hounsfield < -900) & (np.abs(np.indices(hounsfield.shape)[0] - 40) > 30), -3024, hounsfield)


CT_FORMS = {
    "hounsfield": lambda hu: hu,
    "rescaled": lambda hu: (hu + 1024) / 3000,
    "padded": padded,
    "padded and rescaled": lambda hu: (padded(hu) + 3024) / 5000,
    "clamped": lambda hu: hu.clip(0, 80),
}


@pytest.mark.parametrize("form", CT_FORMS)
def test_a_ct_is_shown_in_a_brain_window_with_dark_bone(form, brain, layers, hounsfield):
    cavity, skull, _ = layers
    ct = prepared(brain, CT_FORMS[form](hounsfield))
    assert ct.is_ct
    assert ct.image.at(points_of(brain, skull)).max() < 0.01
    assert ct.image.at(points_of(brain, cavity & (hounsfield > 30))).mean() > 0.6
    assert ct.image.at(points_of(brain, cavity & (hounsfield < 12))).mean() < 0.3
    assert ct.foreground.at(points_of(brain, skull | cavity), order=0).mean() > 0.99


def test_a_slice_of_a_ct_is_recognised(brain, hounsfield):
    assert prepared(brain[:, :, 42], hounsfield[42]).is_ct


def test_other_scans_are_not_taken_for_a_ct_or_an_mp2rage(head, brain, layers):
    t1 = voxels(head)
    others = {
        "T1": t1,
        "T1 with saturated fat": np.select(layers, [voxels(brain), 8, 255]),
        "T2 with saturated fluid": np.interp(t1, [0, 8, 20, 45, 80, 115], [0, 0, 200, 200, 110, 60]),
        "PET": ndimage.gaussian_filter(voxels(brain), 1.5),
        "labels": np.select(layers, [100 + (voxels(brain) > 90), 200, 102]),
    }
    assert [name for name, values in others.items() if prepared(head, values).note] == []


def test_the_noise_about_an_mp2rage_becomes_background(head, layers):
    t1 = voxels(head) / voxels(head).max()
    air = t1 < 0.05
    image = prepared(head, np.where(air, np.random.default_rng(0).uniform(size=t1.shape), t1))
    assert np.abs(image.image.at(points_of(head, ndimage.binary_erosion(air, iterations=2)))).mean() < 0.01
    cavity = layers[0]
    assert np.corrcoef(image.image.at(points_of(head, cavity)), t1[cavity])[0, 1] > 0.95


def test_a_hot_spot_sets_neither_the_scale_nor_the_foreground(brain, layers):
    cavity = layers[0]
    image = prepared(brain, np.where(distance_mm(brain) < 20, 20, cavity))
    assert np.median(image.image.at(points_of(brain, cavity))) > 0.4
    assert image.foreground.at(points_of(brain, cavity), order=0).mean() > 0.99


def test_a_strong_bias_field_loses_no_dim_part_and_clips_no_bright_one(head):
    shaded = voxels(head) * 0.5 ** (distance_mm(head) / 60) ** 2
    image = prepared(head, shaded)
    assert image.foreground.at(points_of(head, voxels(head) > 60), order=0).mean() > 0.95
    assert np.mean(image.image.values == image.image.values.max()) < 1e-4
