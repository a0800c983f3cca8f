"""BrainWarp's classes with ITK's, in ImageRegistrationMethodv4. Each cell must recover a known transform."""

import numpy as np
import pytest

from scene import ON_WHEEL, OUR_METRICS, OUR_TRANSFORMS, Scene, array, itk, mapped

STOCK_METRICS = ["MeanSquares", "MattesMutualInformation", "ANTSNeighborhoodCorrelation"]
STOCK_TRANSFORMS = ["Euler", "Affine", "BSpline", "DisplacementField"]


def field_weight(metric):
    """A membrane weight to suit the metric's scale. Gradient descent is stable for steps well under its inverse."""
    return 100 if metric.GetNameOfClass() in ("SquaredDifferenceMetric", "RegularizedMetric") else 0.6


def optimizer_of(kind, scene, name, transform, metric):
    count = transform.GetNumberOfLocalParameters()
    levers = np.where(np.arange(count) < count - scene.n, 20.0, 1.0) if name in ("Euler", "Affine") else np.ones(count)
    if kind == "Amoeba":
        optimizer = itk.AmoebaOptimizerv4.New(
            NumberOfIterations=1500, ParametersConvergenceTolerance=1e-3, FunctionConvergenceTolerance=1e-5
        )
        optimizer.SetInitialSimplexDelta(array(1 / levers))
        return optimizer
    if kind == "LBFGS":
        optimizer = itk.LBFGSOptimizerv4.New(MaximumNumberOfFunctionEvaluations=60, GradientConvergenceTolerance=1e-7)
        optimizer.SetScales(array(levers))
        return optimizer
    if kind == "GradientDescent":
        step = 0.02 if name == "DiffeomorphicField" else 0.08  # the hyperelastic energy is stiffer than a membrane
        # ITK's test for convergence mistakes the slow, steady descent of a field for the end.
        return itk.GradientDescentOptimizerv4.New(
            LearningRate=step / field_weight(metric), NumberOfIterations=1500, MinimumConvergenceValue=-1.0
        )
    optimizer = itk.RegularStepGradientDescentOptimizerv4[itk.D].New(
        LearningRate=1.0,
        MinimumStepLength=1e-2,
        RelaxationFactor=0.7,
        GradientMagnitudeTolerance=1e-12,
        NumberOfIterations=80,
    )
    optimizer.SetScales(array(levers**2))
    return optimizer


def bulge(scene):
    """For fields, whose border may not move: 2 mm in the middle, falling to nothing at the faces."""
    transform = scene.transform("DCTDeformation")
    transform.SetBoundaryCondition(itk.DCTDeformationTransformEnums.BoundaryCondition_Fixed)
    transform.SetNumberOfBasisFunctions([1, 1])
    transform.SetParameters(array([0.8, -0.6]))
    return transform


def remaining_share(scene, metric, name, kind, everything, transform=None, truth=None):
    """The share of the misalignment that a registration leaves."""
    truth = truth or (bulge(scene) if name.endswith("Field") else scene.bent(name))
    transform = transform or scene.transform(name)
    outer = scene.bent("Affine", 1.5 if everything else 0)
    registration = itk.ImageRegistrationMethodv4[scene.Image, scene.Image].New(
        FixedImage=scene.pattern(mapped(outer, mapped(truth, scene.points))),
        MovingImage=scene.pattern(scene.points),
        Metric=metric,
        Optimizer=optimizer_of(kind, scene, name, transform, metric),
        InitialTransform=transform,
    )
    registration.SetNumberOfLevels(3 if everything else 1)
    registration.SetShrinkFactorsPerLevel([2, 2, 1] if everything else [1])
    registration.SetSmoothingSigmasPerLevel([2, 1, 0] if everything else [0])
    if everything:
        metric.SetFixedImageMask(scene.ball(0.44))
        metric.SetMovingImageMask(scene.ball(0.5))
        registration.SetMovingInitialTransform(outer)
        registration.SetMetricSamplingStrategy(itk.ImageRegistrationMethodv4Enums.MetricSamplingStrategy_RANDOM)
        registration.SetMetricSamplingPercentage(0.7)
        registration.MetricSamplingReinitializeSeed(1)
    registration.Update()
    points = scene.points[scene.central][::5]
    target = mapped(truth, points)
    return (
        np.linalg.norm(mapped(transform, points) - target, axis=1).mean()
        / np.linalg.norm(target - points, axis=1).mean()
    )


def force_field_metric(scene, name, transform_name):
    metric = scene.metric(name)
    if name in ("CorrelationRatio", "NormalizedMutualInformation"):
        metric.SetNumberOfHistogramBins(16)
    if transform_name.endswith("Field"):
        metric.AddRegularizer(scene.regularizer("MembraneEnergy"), field_weight(metric))
    return metric


def stock_metric(scene, name):
    metric = scene.metric(name)
    if name == "MattesMutualInformation":
        metric.SetNumberOfHistogramBins(16)
    return metric


BOTH = pytest.mark.parametrize("everything", [False, True], ids=["plain", "masks, sampling, initial, three levels"])


@pytest.mark.slow
@BOTH
@pytest.mark.parametrize("kind", ["RegularStep", "LBFGS"])
@pytest.mark.parametrize("metric", STOCK_METRICS)
@pytest.mark.parametrize("name", OUR_TRANSFORMS)
def test_our_transforms_under_stock_metrics(name, metric, kind, everything):
    scene = Scene(2, voxels=40)  # a stock metric takes the whole Jacobian at each voxel
    assert remaining_share(scene, stock_metric(scene, metric), name, kind, everything) < 0.2


@pytest.mark.slow
@BOTH
@pytest.mark.parametrize("metric", OUR_METRICS)
@pytest.mark.parametrize(
    ("name", "kind"),
    [(name, "RegularStep") for name in STOCK_TRANSFORMS[:3] + OUR_TRANSFORMS]
    + [("DisplacementField", "GradientDescent")]
    + [(name, "LBFGS") for name in STOCK_TRANSFORMS[:3] + OUR_TRANSFORMS]
    + [(name, "Amoeba") for name in STOCK_TRANSFORMS[:2]],
)
def test_our_metrics_on_any_transform(name, kind, metric, everything):
    scene = Scene(2)
    assert remaining_share(scene, force_field_metric(scene, metric, name), name, kind, everything) < 0.2


@pytest.mark.slow
@pytest.mark.parametrize("metric", STOCK_METRICS)
@pytest.mark.parametrize("name", OUR_TRANSFORMS)
def test_small_basis_transforms_under_amoeba(name, metric):
    scene = Scene(2, voxels=40)

    def small():
        transform = getattr(itk, f"{name}Transform")[itk.D, 2].New()
        if name.endswith("RBF"):
            transform.AddLevel([*(scene.centre - 12), *(scene.centre + 12)], 60.0)
        else:
            transform.SetDomainFromImage(scene.grid)
            transform.SetNumberOfBasisFunctions([2, 1]) if name.startswith("DCT") else transform.SetNumberOfHarmonics(
                [1, 0]
            )
        return transform

    truth = small()
    truth.SetParameters(array([1.5, -1, 1, 1.5, -0.7, 0.5][: truth.GetNumberOfParameters()]))
    assert remaining_share(scene, stock_metric(scene, metric), name, "Amoeba", True, small(), truth) < 0.2


@pytest.mark.slow
@pytest.mark.parametrize(
    ("metric", "name"),
    [
        *zip(OUR_METRICS, ["BSpline", "Affine", "WuRBF", "Euler"], strict=True),
        ("LocalCorrelation", "DCTDeformation"),
        ("MeanSquares", "FourierDeformation"),
    ],
)
def test_in_three_dimensions(metric, name):
    scene = Scene(3, voxels=32)
    assert remaining_share(scene, scene.metric(metric), name, "LBFGS", True) < 0.2


@BOTH
def test_a_stock_metric_with_a_regularizer_under_a_line_search(everything):
    scene = Scene(2)
    metric = scene.metric("Regularized", Metric=stock_metric(scene, "MattesMutualInformation"))
    metric.AddRegularizer(scene.regularizer("BendingEnergy"), 0.1)
    assert remaining_share(scene, metric, "WendlandRBF", "LBFGS", everything) < 0.2


def test_our_field_under_a_stock_metric_and_optimizer():
    scene = Scene(2)
    metric = scene.metric("Regularized", Metric=stock_metric(scene, "MeanSquares"))
    metric.AddRegularizer(scene.regularizer("Hyperelastic"), field_weight(metric))
    transform = scene.transform("DiffeomorphicField")
    assert remaining_share(scene, metric, "DiffeomorphicField", "GradientDescent", False, transform) < 0.1
    assert transform.GetJacobianLowerBound() > 0.7


@pytest.mark.parametrize("kind", ["LBFGS", "RegularStep"])
def test_itk_itself_refuses_some_optimizers_on_a_displacement_field(kind):
    scene = Scene(2)
    with pytest.raises(RuntimeError, match=r"(?i)local.support|scales"):
        remaining_share(scene, scene.metric("SquaredDifference"), "DisplacementField", kind, False)


@pytest.mark.parametrize("name", ["WendlandRBF", "DCTDeformation"])
def test_a_basis_grows_from_level_to_level(name):
    scene = Scene(2)
    truth, fine = scene.bent(name), scene.transform(name)
    transform = getattr(itk, f"{name}Transform")[itk.D, 2].New()
    if name.endswith("RBF"):
        transform.AddGrid(scene.grid, 32.0)
    else:
        transform.SetDomainFromImage(scene.grid)
        transform.SetNumberOfBasisFunctions([2, 2])
    adaptors = [
        itk.BasisTransformParametersAdaptor[itk.D, 2].New(RequiredFixedParameters=t.GetFixedParameters())
        for t in (transform, fine, fine)
    ]
    registration = itk.ImageRegistrationMethodv4[scene.Image, scene.Image].New(
        FixedImage=scene.pattern(mapped(truth, scene.points)),
        MovingImage=scene.pattern(scene.points),
        Metric=scene.metric("LocalCorrelation"),
        Optimizer=itk.LBFGSOptimizerv4.New(),
        InitialTransform=transform,
    )
    if ON_WHEEL:  # it wraps no list of adaptors, so an observer applies them

        def adapt():
            adaptors[registration.GetCurrentLevel()].SetTransform(transform)
            adaptors[registration.GetCurrentLevel()].AdaptTransformParameters()

        registration.AddObserver(itk.MultiResolutionIterationEvent(), adapt)
    else:
        registration.SetTransformParametersAdaptorsPerLevel(adaptors)
    registration.Update()
    points = scene.points[scene.central]
    assert transform.GetNumberOfParameters() == fine.GetNumberOfParameters()
    assert np.linalg.norm(mapped(transform, points) - mapped(truth, points), axis=1).mean() < 0.1
