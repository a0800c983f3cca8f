"""A metric's value follows what the images show, and is never made up."""

import numpy as np
import pytest
from scipy import ndimage

from brainwarp import itk

Image = itk.Image[itk.F, 2]
HISTOGRAM_METRICS = ["CorrelationRatioMetric", "NormalizedMutualInformationMetric"]
METRICS = ["SquaredDifferenceMetric", "LocalCorrelationMetric", *HISTOGRAM_METRICS]


def texture(seed, length=60):
    """Smooth noise from 0 to 1."""
    noise = ndimage.gaussian_filter(np.random.default_rng(seed).random((length, length), np.float32), 2)
    return (noise - noise.min()) / np.ptp(noise)


def metric_of(name, fixed, moving, shift=(0.0, 0.0)):
    metric = getattr(itk, name)[Image, Image].New(
        FixedImage=itk.image_from_array(fixed),
        MovingImage=itk.image_from_array(moving),
        MovingTransform=itk.TranslationTransform[itk.D, 2].New(Offset=shift),
    )
    metric.Initialize()
    return metric


@pytest.mark.parametrize("name", HISTOGRAM_METRICS)
def test_the_range_of_intensities_is_found_whatever_the_length_of_the_rows(name):
    """Every 20th voxel of the first image, which makes a sample of about 100,000, lies in its empty first column."""

    def value_with(rows):
        image = np.zeros((rows, 20), np.float32)
        image[:, 2:18] = np.resize(100 + 900 * texture(0, 16), (rows, 16))
        return metric_of(name, image, image).GetValue()

    assert value_with(rows=99_500) == pytest.approx(value_with(rows=102_000), abs=0.005)


def test_local_correlation_keeps_its_precision_in_a_flat_bright_spot():
    """Each window adds between 0 and 1 to the mean, and under 0.3 % of them touch the spot."""
    fixed, moving = texture(1, 300), texture(2, 300)
    without = metric_of("LocalCorrelationMetric", fixed, moving).GetValue()
    for level in (100.3, 300.7, 777.7, 2000.1):
        fixed[40:49, 40:49], moving[40:49, 40:49] = level, 1.07 * level
        assert metric_of("LocalCorrelationMetric", fixed, moving).GetValue() == pytest.approx(without, abs=0.003)


@pytest.mark.parametrize("name", METRICS)
def test_images_that_do_not_overlap_get_a_warning_and_the_worst_value(name, capfd):
    unrelated = metric_of(name, texture(3), texture(4)).GetValue()
    assert not capfd.readouterr().err
    assert metric_of(name, texture(3), texture(3), shift=(500.0, 0.0)).GetValue() >= unrelated
    assert "overlap" in capfd.readouterr().err


@pytest.mark.parametrize("name", METRICS)
@pytest.mark.parametrize("replaced", ["FixedImageMask", "MovingImageMask", "FixedImage", "MovingImage"])
def test_an_input_that_is_set_after_initialize_is_not_ignored(name, replaced):
    metric = metric_of(name, texture(5), texture(6))
    before = metric.GetValue()
    mask = itk.ImageMaskSpatialObject[2].New(Image=itk.image_from_array((texture(7) > 0.5).astype(np.uint8)))
    mask.Update()
    getattr(metric, f"Set{replaced}")(mask if replaced.endswith("Mask") else itk.image_from_array(texture(8)))
    with pytest.raises(RuntimeError, match="Initialize"):
        metric.GetValue()
    metric.Initialize()
    assert metric.GetValue() != before


@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_a_field_that_is_not_finite_is_not_certified_free_of_folds(value):
    warp = itk.DiffeomorphicFieldTransform[itk.D, 2].New()
    warp.SetDomainFromImage(itk.image_from_array(texture(9, 20)))
    parameters = np.array(warp.GetParameters())
    parameters[421] = value
    warp.SetParameters(parameters)
    assert not warp.GetJacobianLowerBound() > 0
