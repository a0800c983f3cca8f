"""Normalized convolution, against weighted least squares."""

import numpy as np
import pytest
import SimpleITK as sitk

import brainwarp as bw


@pytest.mark.parametrize("order", [0, 1])
@pytest.mark.parametrize("shape", [(13, 17), (7, 9, 11)])
def test_normalized_convolution_is_weighted_least_squares(shape, order):
    random, spacing = np.random.default_rng(0), np.array([1.5, 1.0, 0.8][: len(shape)])
    values, certainty = random.normal(size=shape), random.random(shape) * (random.random(shape) < 0.6)
    image = sitk.GetImageFromArray(np.where(certainty > 0, values, np.nan))
    image.SetSpacing(spacing[::-1].tolist())
    points, expected = np.indices(shape).reshape(len(shape), -1).T * spacing, []
    for offsets in points - points[:, None]:
        root = np.sqrt(certainty.ravel() * np.exp(-(offsets**2).sum(axis=1) / (2 * 2.0**2)))
        design = np.column_stack([np.ones(len(points)), offsets])[:, : None if order else 1]
        expected.append(np.linalg.lstsq(design * root[:, None], values.ravel() * root, rcond=None)[0][0])
    found = sitk.GetArrayFromImage(bw.normalized_convolution(image, certainty, 2.0, order))
    np.testing.assert_allclose(found.ravel(), expected, atol=2e-4)


def test_order_one_restores_a_linear_field_from_a_twentieth_of_its_samples():
    random = np.random.default_rng(0)
    field = np.moveaxis(np.indices((24, 25, 26)), 0, -1) @ random.normal(size=(3, 3)) / 10 + 2
    known = random.random(field.shape[:3]) < 0.05
    np.testing.assert_allclose(bw.normalized_convolution(field * known[..., None], known, 3.0, 1), field, atol=2e-4)


def test_gaps_beyond_reach_are_filled_and_no_certainty_gives_zero():
    values = np.full((60, 60), np.nan)
    values[0, 0] = 7
    np.testing.assert_allclose(bw.normalized_convolution(values), 7, rtol=1e-5)
    assert not bw.normalized_convolution(values, np.zeros((60, 60))).any()
