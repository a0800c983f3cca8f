"""The separable normal equations and the posterior, against dense constructions in NumPy."""

from functools import reduce

import numpy as np
import pytest
from scipy import ndimage, special

from scene import Scene, derivative_of, itk, mapped, numbers, slope_along

BOUNDARIES = ["Free", "Fixed", "Sliding", "Bending"]
COUNTS = (3, 4, 2)


def series(boundary, component, axis, t, order=0):
    """A derivative of each function along an axis, at fractions t of the box."""
    sine = {"Free": False, "Fixed": True, "Sliding": component == axis, "Bending": component != axis}[boundary]
    k = np.pi * (np.arange(COUNTS[axis]) + sine)
    return np.where(k > 0, np.sqrt(2), 1) * k**order * np.cos(np.outer(t, k) + (order - sine) * np.pi / 2)


def functions(boundary, component, fractions, orders=(0, 0, 0)):
    factors = [series(boundary, component, axis, t, orders[axis]) for axis, t in enumerate(fractions)]
    return reduce(np.kron, factors[::-1])


class Problem:
    """Unit voxels, and a moving image whose voxels lie halfway between the fixed one's."""

    def __init__(self, n, boundary, noise=0.05):
        self.n, self.boundary, self.shape = n, boundary, (10, 14, 19)[-n:]
        random = np.random.default_rng(0)
        large = ndimage.gaussian_filter(random.normal(size=np.add(self.shape, 7)), 1.5).astype(np.float32)
        large /= large.std()
        inner, halves = (slice(3, -3),) * n, [[0.5, 0.5]] * n

        def filtered(kernels):
            return reduce(
                lambda a, k: np.apply_along_axis(np.convolve, k, a, kernels[k], "valid"),
                range(n),
                large[inner].astype(float),
            ).ravel()

        self.warped = filtered(halves)
        self.slopes = [filtered([*halves[:k], [1, -1], *halves[k + 1 :]]) for k in reversed(range(n))]
        self.template = (self.warped / 2 + noise * random.normal(size=self.warped.size)).astype(np.float32)
        fixed, moving = itk.image_from_array(self.template.reshape(self.shape)), itk.image_from_array(large)
        moving.SetOrigin([-3.5] * n)
        condition = getattr(itk.DCTDeformationTransformEnums, f"BoundaryCondition_{boundary}")
        self.warp = itk.DCTDeformationTransform[itk.D, n].New(
            BoundaryCondition=condition, NumberOfBasisFunctions=COUNTS[:n]
        )
        self.warp.SetDomainFromImage(fixed)
        self.metric = itk.TemplateDifferenceMetric.New(FixedImage=fixed, MovingImage=moving, MovingTransform=self.warp)
        self.metric.Initialize()

    def dense(self):
        """A and b."""
        fractions = [(np.arange(size) + 0.5) / size for size in self.shape[::-1]]
        blocks = [slope[:, None] * functions(self.boundary, c, fractions) for c, slope in enumerate(self.slopes)]
        g = self.template.astype(float)
        return np.column_stack([*blocks, -g]), self.warped - g * (g @ self.warped) / (g @ g)

    def curvature_of(self, energy):
        """Of the mean energy, by Gauss–Legendre quadrature."""
        n, sides = self.n, np.array(self.shape[::-1], float)
        places, weights = np.polynomial.legendre.leggauss(20)
        root = np.sqrt(reduce(np.kron, [weights / 2] * n))[:, None]

        def derivative(c, *axes):
            orders = np.bincount(axes, minlength=n)
            rows = root * functions(self.boundary, c, [(places + 1) / 2] * n, orders) / np.prod(sides**orders)
            return np.kron(np.eye(n)[c], rows)

        pairs = list(np.ndindex(n, n))
        terms = {
            "MembraneEnergy": lambda: [derivative(c, d) for c, d in pairs],
            "BendingEnergy": lambda: [
                sides.prod() ** (1 / n) / 10 * derivative(c, d, e) for c, d in pairs for e in range(n)
            ],
            "LinearElastic": lambda: [
                *((derivative(c, d) + derivative(d, c)) / 2 for c, d in pairs),
                sum(derivative(c, c) for c in range(n)) / np.sqrt(2),
            ],
        }[energy]()
        return 2 * sum(term.T @ term for term in terms)


def relative(found, expected):
    return np.linalg.norm(found - expected) / np.linalg.norm(expected)


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize("n", [2, 3])
def test_the_separable_normal_equations_equal_the_dense_ones(n, boundary):
    problem = Problem(n, boundary, noise=0.5)
    design, residuals = problem.dense()
    matrix, right = problem.metric.GetNormalEquations()
    assert relative(matrix, design.T @ design) < 1e-6
    assert relative(right[:-1], (design.T @ residuals)[:-1]) < 1e-6


@pytest.mark.parametrize("energy", ["MembraneEnergy", "BendingEnergy", "LinearElastic"])
@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize("n", [2, 3])
def test_the_posterior_is_the_prior_plus_the_data_over_the_noise(n, boundary, energy):
    problem = Problem(n, boundary)
    settings = {"Mu": 1.0, "Lambda": 1.0} if energy == "LinearElastic" else {}
    problem.metric.AddRegularizer(getattr(itk, f"{energy}Regularizer")[itk.D, n].New(**settings), 1e6)
    optimizer = itk.MAPGaussNewtonOptimizer.New(Metric=problem.metric, NumberOfIterations=0)
    optimizer.StartOptimization()
    design, residuals = problem.dense()
    assert optimizer.GetNoiseVariance() * optimizer.GetDegreesOfFreedom() == pytest.approx(
        residuals @ residuals, rel=1e-5
    )
    prior = np.linalg.inv(optimizer.GetPosteriorCovariance()) - design.T @ design / optimizer.GetNoiseVariance()
    assert relative(prior[:-1, :-1], 1e6 * problem.curvature_of(energy)) < 1e-6


@pytest.mark.parametrize("sigma", [1.5, 3.0])
def test_smooth_residuals_have_fewer_degrees_of_freedom(sigma):
    random = np.random.default_rng(0)
    fixed, moving = (ndimage.gaussian_filter(random.normal(size=(300, 300)), sigma, mode="wrap") for _ in range(2))
    images = {
        "FixedImage": itk.image_from_array(np.float32(fixed)),
        "MovingImage": itk.image_from_array(np.float32(moving)),
    }
    metric = itk.TemplateDifferenceMetric.New(**images, MovingTransform=itk.TranslationTransform[itk.D, 2].New())
    metric.Initialize()
    optimizer = itk.MAPGaussNewtonOptimizer.New(Metric=metric, NumberOfIterations=0)
    optimizer.StartOptimization()
    assert optimizer.GetDegreesOfFreedom() == pytest.approx(300**2 * special.erf(2**-1.5 / sigma) ** 2, rel=0.1)


MODELS = [{}, {"UseLinearModulation": True}, {"NumberOfModulationFunctions": 3}, {"UsePowerLaw": True}]


def metric_on(scene, transform, truth, **model):
    fixed, moving = scene.pattern(mapped(truth, scene.points)), scene.pattern(scene.points)
    metric = itk.TemplateDifferenceMetric.New(
        FixedImage=fixed, MovingImage=moving, MovingTransform=transform, FixedImageMask=scene.ball(0.35), **model
    )
    metric.AddTemplate(scene.image(np.float32(scene.fractions[..., 0])))
    metric.Initialize()
    return metric


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("n", [2, 3])
def test_the_derivative_agrees_with_differences_under_each_intensity_model(n, model):
    scene = Scene(n)
    transform = scene.bent("DCTDeformation", 1.0)
    metric = metric_on(scene, transform, scene.bent("Affine"), **model)
    downhill = derivative_of(metric)
    direction = downhill / np.abs(downhill).max()
    assert slope_along(direction, metric.GetValue, transform, 0.001) == pytest.approx(-direction @ downhill, rel=0.02)


@pytest.mark.parametrize("name", ["Euler", "Affine", "BSpline", "DCTDeformation", "FourierDeformation"])
@pytest.mark.parametrize("n", [2, 3])
def test_the_optimizer_recovers_stock_and_basis_transforms(n, name):
    scene = Scene(n)
    transform, truth = scene.transform(name), scene.bent(name, 1.5)
    metric = metric_on(scene, transform, truth)
    metric.AddRegularizer(scene.regularizer("MembraneEnergy"), 100)
    optimizer = itk.MAPGaussNewtonOptimizer.New(Metric=metric)
    optimizer.StartOptimization()
    points = scene.points[scene.central][::3]
    assert (
        np.linalg.norm(mapped(transform, points) - mapped(truth, points), axis=1).mean() < 0.15 * scene.spacing.mean()
    )
    assert len(optimizer.GetPosteriorCovariance()) == len(numbers(transform.GetParameters())) + 2


def test_misuse_raises():
    scene = Scene(2)
    optimizer = itk.MAPGaussNewtonOptimizer.New()
    with pytest.raises(RuntimeError, match="no posterior"):
        optimizer.GetPosteriorCovariance()
    optimizer.SetMetric(metric_on(scene, scene.transform("WuRBF"), scene.bent("Affine")))
    with pytest.raises(RuntimeError, match="linear transform, or a series"):
        optimizer.StartOptimization()
    optimizer.SetGaussianPrior([0.0], [[1.0]])
    with pytest.raises(RuntimeError, match="over 1 parameters"):
        optimizer.StartOptimization()
