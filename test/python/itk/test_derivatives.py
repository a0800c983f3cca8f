"""Derivatives against finite differences, and values against plain NumPy."""

import numpy as np
import pytest
from scipy import ndimage

from scene import OUR_METRICS, OUR_TRANSFORMS, REGULARIZERS, Scene, derivative_of, itk, slope_along

TRANSFORMS = ["Euler", "Affine", "BSpline", "DisplacementField", *OUR_TRANSFORMS]


def ready(scene, metric, transform):
    """The fixed mask keeps every sample in the moving image, so that the value is smooth."""
    metric.SetFixedImage(scene.pattern(scene.points))
    metric.SetMovingImage(scene.pattern(scene.points + 0.5))
    metric.SetFixedImageMask(scene.ball(0.33))
    metric.SetMovingTransform(transform)
    metric.Initialize()
    return metric


def assert_derivative_is_downhill_slope(metric, transform, is_field=False, tolerance=0.02):
    derivative = derivative_of(metric)
    if is_field:  # ITK's convention
        derivative /= metric.GetNumberOfValidPoints()
    noise = np.random.default_rng(2).normal(size=len(derivative))
    for direction in (derivative, derivative * (1 + noise)):
        step = (2e-4 if transform.IsLinear() else 0.01) / np.abs(direction).max()
        assert -slope_along(direction, metric.GetValue, transform, step) == pytest.approx(
            derivative @ direction, rel=tolerance
        )


@pytest.mark.parametrize("n", [2, 3])
@pytest.mark.parametrize("name", TRANSFORMS)
@pytest.mark.parametrize("metric", OUR_METRICS)
def test_our_metrics(metric, name, n):
    scene = Scene(n)
    transform = scene.bent(name, 1.5)
    assert_derivative_is_downhill_slope(
        ready(scene, scene.metric(metric), transform), transform, name.endswith("Field")
    )


@pytest.mark.parametrize("n", [2, 3])
@pytest.mark.parametrize("name", OUR_TRANSFORMS)
def test_stock_mean_squares_on_our_transforms(name, n):
    # ITK's image gradient is not that of its interpolant; on a ramp they agree.
    scene = Scene(n)
    transform = scene.bent(name, 1.5)
    metric = ready(scene, scene.metric("MeanSquares", UseMovingImageGradientFilter=False), transform)
    metric.SetMovingImage(scene.image((scene.points @ [3, -2, 1][:n]).astype(np.float32)))
    metric.Initialize()
    assert_derivative_is_downhill_slope(metric, transform, tolerance=1e-3)


@pytest.mark.parametrize("outer", ["Affine", "BSpline", "DisplacementField"])
@pytest.mark.parametrize("inner", ["Euler", "WendlandRBF"])
def test_behind_a_moving_initial_transform(inner, outer):
    scene = Scene(2)
    composite = itk.CompositeTransform[itk.D, 2].New()
    transform = scene.bent(inner, 1.5)
    composite.AddTransform(scene.bent(outer))
    composite.AddTransform(transform)
    composite.SetOnlyMostRecentTransformToOptimizeOn()
    metric = ready(scene, scene.metric("SquaredDifference"), composite)
    assert metric.GetValue() == pytest.approx(ready(scene, scene.metric("MeanSquares"), composite).GetValue(), rel=1e-4)
    assert_derivative_is_downhill_slope(metric, transform)


@pytest.mark.parametrize("name", ["BSpline", "DisplacementField", "DCTDeformation", "WuRBF"])
def test_on_a_virtual_grid_that_is_oblique_to_the_transform(name):
    scene = Scene(2)
    transform = scene.bent(name, 1.5)
    virtual = itk.image_from_array(np.zeros((40, 40), np.float32))
    virtual.SetOrigin((scene.centre - 20).tolist())
    metric = scene.metric("SquaredDifference")
    metric.SetVirtualDomainFromImage(virtual)
    assert_derivative_is_downhill_slope(ready(scene, metric, transform), transform, name.endswith("Field"))


@pytest.mark.parametrize("n", [2, 3])
@pytest.mark.parametrize("name", TRANSFORMS)
@pytest.mark.parametrize("regularizer", REGULARIZERS)
@pytest.mark.parametrize("decorated", [False, True])
def test_regularizers_add_to_the_value_and_the_derivative(decorated, regularizer, name, n):
    scene = Scene(n)
    transform, energy = scene.bent(name, 1.5), scene.regularizer(regularizer)
    metric = scene.metric("LocalCorrelation")
    alone = ready(scene, metric, transform).GetValue()
    metric = scene.metric("Regularized", Metric=metric) if decorated else metric
    metric.AddRegularizer(energy, 30.0)
    ready(scene, metric, transform)
    assert metric.GetValue() == pytest.approx(alone + 30 * energy.GetValue(transform, scene.grid))
    assert_derivative_is_downhill_slope(metric, transform, name.endswith("Field"))


@pytest.mark.parametrize("n", [2, 3])
@pytest.mark.parametrize("name", TRANSFORMS)
def test_squared_difference_equals_stock_mean_squares_with_both_masks(name, n):
    scene = Scene(n)
    transform = scene.bent(name, 4)
    metrics = [
        scene.metric(kind, MovingImageMask=scene.mask(scene.fractions[..., 0] > 0.4))
        for kind in ("SquaredDifference", "MeanSquares")
    ]
    squared_difference, stock = (ready(scene, metric, transform) for metric in metrics)
    assert squared_difference.GetValue() == pytest.approx(stock.GetValue(), rel=1e-4)
    assert squared_difference.GetNumberOfValidPoints() == stock.GetNumberOfValidPoints()


def value_of(scene, name, fixed, moving, **settings):
    metric = scene.metric(
        name,
        FixedImage=scene.image(fixed.astype(np.float32)),
        MovingImage=scene.image(moving.astype(np.float32)),
        **settings,
    )
    metric.Initialize()
    return metric.GetValue()


@pytest.mark.parametrize("n", [2, 3])
def test_values_equal_their_definitions(n):
    scene, random = Scene(n), np.random.default_rng(0)
    fixed = random.integers(0, 5, scene.size[::-1]) / 4
    moving = np.where(random.random(fixed.shape) < 0.6, (3 * fixed) % 1.25, random.integers(0, 5, fixed.shape) / 4)

    within = sum(moving[fixed == value].var() * (fixed == value).mean() for value in np.unique(fixed))
    assert value_of(scene, "CorrelationRatio", fixed, moving) == pytest.approx(within / moving.var(), rel=1e-4)

    def entropy(p):
        return -(p[p > 0] * np.log(p[p > 0])).sum()

    joint = np.histogram2d(fixed.ravel(), moving.ravel(), 5)[0] / fixed.size
    spread = entropy(np.array([1, 4, 1]) / 6)  # of each value over its three bins
    expected = -(entropy(joint.sum(0)) + entropy(joint.sum(1)) + spread) / (entropy(joint) + spread)
    assert value_of(scene, "NormalizedMutualInformation", fixed, moving, NumberOfHistogramBins=19) == pytest.approx(
        expected, rel=1e-4
    )

    def mean(values):
        return ndimage.uniform_filter(values, 5, mode="constant") / ndimage.uniform_filter(
            np.ones_like(values), 5, mode="constant"
        )

    variances = [mean(values**2) - mean(values) ** 2 + 2e-5 for values in (fixed, moving)]
    expected = 1 - ((mean(fixed * moving) - mean(fixed) * mean(moving)) ** 2 / variances[0] / variances[1]).mean()
    assert value_of(scene, "LocalCorrelation", fixed, moving) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("name", OUR_METRICS)
@pytest.mark.parametrize("side", ["Fixed", "Moving"])
def test_what_a_mask_hides_has_no_effect(name, side):
    scene = Scene(2)
    images = {
        "Fixed": itk.array_from_image(scene.pattern(scene.points)),
        "Moving": itk.array_from_image(scene.pattern(scene.points + 2)),
    }
    masks = {f"{side}ImageMask": scene.mask(~scene.central)}
    clean = value_of(scene, name, *images.values(), **masks)
    images[side][scene.central] = 400
    assert value_of(scene, name, *images.values(), **masks) == pytest.approx(clean, rel=1e-4)
    images[side][scene.central] = np.nan
    assert value_of(scene, name, *images.values()) == pytest.approx(clean, rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["Affine", "BSpline", "WendlandRBF", "DCTDeformation"])
@pytest.mark.parametrize("metric", OUR_METRICS)
def test_any_number_of_work_units_gives_identical_numbers(metric, name):
    scene, results = Scene(3, voxels=72), []
    transform = scene.bent(name)
    fixed, moving = (
        scene.image(scene.points[..., 0].astype(np.float32) % 9),
        scene.image(scene.points[..., 1].astype(np.float32) % 7),
    )
    for units in (1, 2, 5):
        one = scene.metric(
            metric, FixedImage=fixed, MovingImage=moving, MovingTransform=transform, MaximumNumberOfWorkUnits=units
        )
        one.AddRegularizer(scene.regularizer("Hyperelastic"), 1.0)
        one.Initialize()
        results.append([one.GetValue(), *derivative_of(one)])
    assert results[0] == results[1] == results[2]


def test_no_overlap_gives_the_worst_value_and_no_force():
    scene = Scene(2)
    far = itk.TranslationTransform[itk.D, 2].New(Offset=[1e4, 0.0])
    metric = ready(scene, scene.metric("CorrelationRatio"), far)
    assert (metric.GetValue(), metric.GetNumberOfValidPoints()) == (1, 0)
    assert not derivative_of(metric).any()
