import numpy as np
import pytest
from scipy.interpolate import RBFInterpolator

from scene import Scene, itk, mapped, numbers, slope_along


def spline_through(scene, **settings):
    random = np.random.default_rng(0)
    sources = scene.centre + random.uniform(-20, 20, (12, scene.n))
    targets = 1.1 * sources + random.normal(size=sources.shape)
    spline = itk.ThinPlateTransform[itk.D, scene.n].New(**settings)
    spline.SetLandmarks(sources.ravel().tolist(), targets.ravel().tolist())
    return spline, sources, targets


@pytest.mark.parametrize("smoothing", [0.0, 5.0])
@pytest.mark.parametrize("n", [2, 3])
def test_the_spline_and_its_field_equal_scipys(n, smoothing):
    scene = Scene(n)
    spline, sources, targets = spline_through(scene, Smoothing=smoothing)
    kernel = "thin_plate_spline" if n == 2 else "linear"
    points = scene.points.reshape(-1, n)
    expected = RBFInterpolator(sources, targets, smoothing=smoothing, kernel=kernel, degree=1)(points)
    np.testing.assert_allclose(mapped(spline.Clone(), points[::9]), expected[::9], atol=1e-8)
    field = spline.ToDisplacementFieldTransform(scene.grid).GetDisplacementField()
    np.testing.assert_allclose(itk.array_from_image(field).reshape(-1, n), expected - points, atol=1e-5)


@pytest.mark.parametrize("n", [2, 3])
def test_the_spline_equals_itks_kernel_transform(n):
    import itk as wheel

    scene = Scene(n)
    spline, sources, targets = spline_through(scene)
    kind = wheel.ThinPlateR2LogRSplineKernelTransform if n == 2 else wheel.ThinPlateSplineKernelTransform
    stock = kind[wheel.D, n].New()
    for landmarks, points in ((stock.GetSourceLandmarks(), sources), (stock.GetTargetLandmarks(), targets)):
        for k, point in enumerate(points.tolist()):
            landmarks.SetPoint(k, point)
    stock.ComputeWMatrix()
    points = scene.points[scene.central][::11]
    np.testing.assert_allclose(mapped(spline, points), mapped(stock, points), atol=1e-4)


@pytest.mark.parametrize("n", [2, 3])
def test_a_sampled_spline_meets_its_landmarks_and_a_periodic_one_nearly_repeats(n):
    scene = Scene(n)
    spline, sources, targets = spline_through(scene, SamplingDomain=scene.grid, PeriodicDomain=scene.grid)
    np.testing.assert_allclose(mapped(spline.ToDisplacementFieldTransform(scene.grid), sources), targets, atol=1e-4)
    period = scene.direction[:, 0] * scene.extent
    face = np.array([scene.centre - period / 2])
    np.testing.assert_allclose(mapped(spline, face + period), mapped(spline, face) + period, atol=0.3)


def test_landmarks_on_a_line_are_refused():
    with pytest.raises(RuntimeError, match="no spline"):
        itk.ThinPlateTransform[itk.D, 2].New().SetLandmarks([0, 0, 1, 1, 3, 3], [0, 0, 1, 1, 3, 4])


@pytest.mark.parametrize("name", ["FourierDeformation", "BSpline"])
@pytest.mark.parametrize("n", [2, 3])
def test_the_inverse_consistency_penalty_is_the_distance_from_the_partners_inverse(n, name):
    scene = Scene(n)
    partner = itk.AffineTransform[itk.D, n].New(Center=scene.centre.tolist())
    partner.SetMatrix(itk.matrix_from_array(1.05 * np.eye(n)))
    penalty, warp = scene.regularizer("InverseConsistency", PartnerTransform=partner), scene.bent(name)
    gaps = mapped(warp, scene.points) - (scene.centre + (scene.points - scene.centre) / 1.05)
    expected = (gaps**2).sum(axis=-1).mean() / (scene.extent / 10) ** 2
    assert penalty.GetValue(warp, scene.grid) == pytest.approx(expected, rel=5e-3)
    downhill = itk.Array[itk.D](warp.GetNumberOfParameters())
    penalty.GetDerivative(warp, scene.grid, downhill)
    direction = numbers(downhill) / np.abs(numbers(downhill)).max()
    slope = slope_along(direction, lambda: penalty.GetValue(warp, scene.grid), warp, 0.1)
    assert slope == pytest.approx(-direction @ numbers(downhill), rel=1e-3)
