"""What only `brainwarp.itk` does: conversions, observers, and guards against misuse."""

import gc
import re
from pathlib import Path

import numpy as np
import pytest
import SimpleITK as sitk

import brainwarp as bw
from brainwarp import itk
from scene import OUR_TRANSFORMS, Scene, mapped

ROOT = Path(__file__).parents[3]


def registration_of(scene, **settings):
    defaults = {
        "FixedImage": scene.pattern(scene.points + 1),
        "MovingImage": scene.pattern(scene.points),
        "Metric": scene.metric("CorrelationRatio"),
        "Optimizer": itk.LBFGSOptimizerv4.New(),
        "InitialTransform": scene.transform("WendlandRBF"),
    }
    return itk.ImageRegistrationMethodv4[scene.Image, scene.Image].New(
        **{k: v for k, v in (defaults | settings).items() if v is not None}
    )


def test_every_public_class_is_on_both_python_routes():
    for header in (ROOT / "include").glob("itk*.h"):
        name = header.stem.removeprefix("itk")
        assert re.search(rf"\b{name}\b", (ROOT / "wrapping" / f"{header.stem}.wrap").read_text())
        assert hasattr(itk, name)


@pytest.mark.parametrize(
    "name",
    [
        "GradientDescent",
        "ConjugateGradientLineSearch",
        "RegularStepGradientDescent",
        "LBFGS",
        "LBFGSB",
        "Amoeba",
        "Powell",
    ],
)
def test_each_stock_optimizer_finds_a_shift(name):
    scene = Scene(2)
    metric, optimizer, shift = (
        scene.metric("CorrelationRatio"),
        getattr(itk, f"{name}Optimizerv4").New(),
        itk.TranslationTransform[itk.D, 2].New(),
    )
    if "Gradient" in name:
        optimizer.SetScalesEstimator(itk.RegistrationParameterScalesFromPhysicalShift[type(metric)].New(Metric=metric))
        optimizer.SetMaximumStepSizeInPhysicalUnits(0.2)
    if name == "Powell":
        optimizer = itk.PowellOptimizerv4[itk.D].New(StepLength=1, MaximumIteration=9, MaximumLineIteration=20)
    if name == "Amoeba":
        optimizer.SetInitialSimplexDelta([1, 1])
    registration_of(scene, Metric=metric, Optimizer=optimizer, InitialTransform=shift, NumberOfLevels=1).Update()
    np.testing.assert_allclose(shift.GetParameters(), [1, 1], atol=0.2)


@pytest.mark.parametrize("name", OUR_TRANSFORMS)
def test_both_jacobians(name):
    scene = Scene(3)
    transform, point = scene.bent(name), scene.centre + 3
    by_parameters = transform.ComputeJacobianWithRespectToParameters(point)
    np.testing.assert_allclose(point + by_parameters @ transform.GetParameters(), transform.TransformPoint(point))
    differences = (mapped(transform, point + 1e-5 * np.eye(3)) - mapped(transform, point - 1e-5 * np.eye(3))).T / 2e-5
    np.testing.assert_allclose(transform.ComputeJacobianWithRespectToPosition(point), differences, atol=1e-7)


@pytest.mark.parametrize("library", ["sitk", pytest.param("itk", marks=pytest.mark.slow)])
@pytest.mark.parametrize("n", [2, 3])
def test_images_and_transforms_cross_by_value(library, n):
    scene, there, back = Scene(n), getattr(itk, f"to_{library}"), getattr(itk, f"from_{library}")
    image, corner = scene.pattern(scene.points), [3] * n
    for copy in (there(image), back(there(image))):
        assert copy.GetPixel(corner) == image.GetPixel(corner)
        np.testing.assert_allclose(tuple(copy.TransformIndexToPhysicalPoint(corner)), scene.points[tuple(corner)])
    composite, points = itk.CompositeTransform[itk.D, n].New(), scene.points[scene.central][::40]
    for name in ("Euler", "Affine", "BSpline", "DisplacementField"):
        composite.AddTransform(scene.bent(name))
    for copy in (there(composite), back(there(composite))):
        np.testing.assert_allclose(mapped(copy, points), mapped(composite, points), atol=1e-9)


def test_resampling_equals_simpleitk_and_files_keep_the_geometry(tmp_path):
    scene = Scene(2)
    image, transform = scene.pattern(scene.points), scene.bent("WuRBF")
    itk.imwrite(image, tmp_path / "image.mha")
    resampled = itk.resample_image_filter(
        itk.imread(tmp_path / "image.mha", itk.F), transform=transform, use_reference_image=True, reference_image=image
    )
    expected = sitk.Resample(itk.to_sitk(image), itk.to_sitk(transform.ToDisplacementFieldTransform(image)))
    np.testing.assert_allclose(itk.array_from_image(resampled), sitk.GetArrayFromImage(expected), atol=1e-2)


def test_our_classes_serve_as_input_to_register():
    scene = Scene(2)
    image, transform = scene.pattern(scene.points), scene.bent("DCTDeformation")
    result = bw.register(image, image, bw.Diffeo(iterations=(0,)), initial=transform)
    np.testing.assert_allclose(
        result.to_moving(scene.points[scene.central]), mapped(transform, scene.points[scene.central]), atol=1e-4
    )
    assert isinstance(result.to_fixed(image), scene.Image)


def test_observers_see_each_level_and_their_exceptions_reach_the_caller():
    registration, levels = registration_of(Scene(2)), []
    registration.AddObserver(itk.MultiResolutionIterationEvent(), lambda: levels.append(registration.GetCurrentLevel()))
    registration.Update()
    assert levels == [0, 1, 2]
    failing = registration_of(Scene(2))
    failing.GetOptimizer().AddObserver(itk.IterationEvent(), lambda: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        failing.Update()


def test_an_iteration_observer_sees_the_field_as_it_moves_and_can_stop_it():
    scene, seen = Scene(2), []
    transform, optimizer = scene.transform("DiffeomorphicField"), itk.DiffeomorphicOptimizer.New()

    def observe():
        seen.append(transform.TransformPoint(scene.centre))
        if len(seen) == 3:
            optimizer.StopOptimization()

    optimizer.AddObserver(itk.IterationEvent(), observe)
    registration_of(scene, Optimizer=optimizer, InitialTransform=transform, NumberOfLevels=1).Update()
    assert len(set(seen)) == 3
    assert seen[-1] == transform.TransformPoint(scene.centre)


def test_dropped_references_stay_alive_for_whoever_needs_them():
    scene = Scene(2)
    registration = registration_of(
        scene, FixedImage=scene.place(itk.image_view_from_array(itk.array_from_image(scene.pattern(scene.points + 1))))
    )
    registration.GetMetric().AddRegularizer(scene.regularizer("BendingEnergy"), 0.1)
    view = itk.array_view_from_image(scene.image(np.full((500, 500), 7, np.float32)))
    gc.collect()
    registration.Update()
    transform = registration.GetTransform()
    del registration
    gc.collect()
    np.testing.assert_allclose(transform.TransformPoint(scene.centre), scene.centre + 1, atol=0.3)
    assert (view == 7).all()


MISUSES = {
    "no images": lambda s: s.metric("CorrelationRatio").Initialize(),
    "force field metric, not initialized": lambda s: s.metric(
        "LocalCorrelation", FixedImage=s.grid, MovingImage=s.grid
    ).GetValue(),
    "stock, not initialized": lambda s: s.metric("MattesMutualInformation").GetValueAndDerivative(),
    "update that is not flat": lambda s: s.transform("Affine").UpdateTransformParameters(np.zeros((2, 3))),
    "decorator of nothing": lambda s: s.metric("Regularized", FixedImage=s.grid, MovingImage=s.grid).Initialize(),
    "image without voxels": lambda s: s.metric(
        "CorrelationRatio", FixedImage=s.Image.New(), MovingImage=s.Image.New()
    ).Initialize(),
    "None for an image": lambda s: s.metric("MeanSquares", FixedImage=None),
    "empty mask": lambda s: s.metric(
        "CorrelationRatio", FixedImage=s.grid, MovingImage=s.grid, FixedImageMask=s.ball(0)
    ).Initialize(),
    "mask without an image": lambda s: s.metric("MeanSquares", FixedImageMask=itk.ImageMaskSpatialObject[2].New()),
    "another interpolator": lambda s: s.metric(
        "CorrelationRatio",
        FixedImage=s.grid,
        MovingImage=s.grid,
        MovingInterpolator=itk.NearestNeighborInterpolateImageFunction[s.Image, itk.D].New(),
    ).Initialize(),
    "one bin": lambda s: s.metric("CorrelationRatio", NumberOfHistogramBins=1),
    "parameter count, basis": lambda s: s.transform("WuRBF").SetParameters([1, 2, 3]),
    "parameter count, stock": lambda s: s.transform("Affine").SetParameters([1]),
    "fixed parameter count": lambda s: s.transform("BSpline").SetFixedParameters([1]),
    "update count": lambda s: s.transform("DiffeomorphicField").UpdateTransformParameters([1.0]),
    "point dimension": lambda s: s.transform("DCTDeformation").TransformPoint((1, 2, 3)),
    "image dimension": lambda s: s.transform("WuRBF").AddGrid(Scene(3).grid, 5),
    "centre dimension": lambda s: s.transform("WuRBF").AddLevel(np.zeros((2, 3)), 5),
    "metric dimension": lambda s: registration_of(s, Metric=Scene(3).metric("CorrelationRatio")),
    "transform dimension": lambda s: registration_of(s, InitialTransform=Scene(3).transform("Affine")),
    "regularizer dimension": lambda s: s.metric("CorrelationRatio").AddRegularizer(
        Scene(3).regularizer("BendingEnergy"), 1
    ),
    "no regularizer": lambda s: s.metric("CorrelationRatio").AddRegularizer(None, 1),
    "zero spacing": lambda s: s.transform("WuRBF").AddGrid(s.grid, 0),
    "tiny spacing": lambda s: s.transform("WuRBF").AddGrid(s.grid, 1e-6),
    "no such level": lambda s: s.transform("WuRBF").GetCentres(4),
    "no functions": lambda s: s.transform("DCTDeformation").SetNumberOfBasisFunctions([0, 3]),
    "no field": lambda s: itk.DiffeomorphicFieldTransform[itk.D, 2].New().GetInverseTransform(),
    "registration without images": lambda s: registration_of(s, MovingImage=None).Update(),
    "registration without parameters": lambda s: registration_of(
        s, InitialTransform=itk.WuRBFTransform[itk.D, 2].New()
    ).Update(),
    "too few sigmas": lambda s: registration_of(s, SmoothingSigmasPerLevel=[1]).Update(),
    "too few factors": lambda s: registration_of(s, ShrinkFactorsPerLevel=[1]),
    "estimator without a metric": lambda s: registration_of(
        s,
        Optimizer=itk.GradientDescentOptimizerv4.New(
            ScalesEstimator=itk.RegistrationParameterScalesFromJacobian[s.Image, s.Image].New()
        ),
    ).Update(),
    "optimizer without a metric": lambda s: itk.LBFGSBOptimizerv4.New().StartOptimization(),
    "value before any metric": lambda s: itk.AmoebaOptimizerv4.New().GetValue(),
    "our optimizer on another transform": lambda s: registration_of(
        s, Optimizer=itk.DiffeomorphicOptimizer.New()
    ).Update(),
    "adaptor on a stock transform": lambda s: itk.BasisTransformParametersAdaptor[itk.D, 2].New(
        Transform=s.transform("Affine")
    ),
    "four dimensions": lambda s: itk.WuRBFTransform[itk.D, 4],
    "pixel outside": lambda s: s.grid.GetPixel((0, 999)),
}


@pytest.mark.parametrize("misuse", MISUSES)
def test_misuse_raises(misuse):
    with pytest.raises((RuntimeError, TypeError, ValueError, IndexError)):
        MISUSES[misuse](Scene(2))
