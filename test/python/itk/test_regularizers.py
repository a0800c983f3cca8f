import numpy as np
import pytest

from scene import OUR_TRANSFORMS, REGULARIZERS, Scene, array, itk, mapped, numbers


def densities(transform, scene, step=0.02):
    """The four energies from their definitions, by differences of TransformPoint, with the midpoint rule."""
    n, points, axes = scene.n, scene.points.reshape(-1, scene.n), np.eye(scene.n) * step

    def gradient(at):
        return np.stack(
            [(mapped(transform, at + a) - mapped(transform, at - a)) / (2 * step) for a in axes], axis=-1
        ) - np.eye(n)

    first = gradient(points)
    second = np.stack([(gradient(points + a) - first) / step for a in axes], axis=-1)
    strain, jacobian = (first + first.swapaxes(1, 2)) / 2, np.linalg.det(np.eye(n) + first)
    membrane = (first**2).sum() / len(points)
    return {
        "MembraneEnergy": membrane,
        "BendingEnergy": (scene.extent / 10) ** 2 * (second**2).sum() / len(points),
        "LinearElastic": (2 * (strain**2).sum() + 3 / 2 * (np.trace(strain, axis1=1, axis2=2) ** 2).sum())
        / len(points),
        "Hyperelastic": 2 / 2 * membrane + 3 / 2 * (jacobian + 1 / jacobian - 2).mean(),
    }


SETTINGS = {"LinearElastic": {"Mu": 2.0, "Lambda": 3.0}, "Hyperelastic": {"ShearModulus": 2.0, "BulkModulus": 3.0}}


def energies(transform, scene):
    return {
        name: scene.regularizer(name, **SETTINGS.get(name, {})).GetValue(transform, scene.grid) for name in REGULARIZERS
    }


@pytest.mark.parametrize("n", [2, 3])
@pytest.mark.parametrize("name", ["Affine", "BSpline", *OUR_TRANSFORMS])
def test_energies_equal_their_definitions(name, n):
    scene = Scene(n, voxels={2: 40, 3: 16}[n])
    transform = scene.bent(name, 1)
    sampled = name.endswith("RBF")  # these have no closed form
    expected, found = densities(transform, scene), energies(transform, scene)
    for kind in REGULARIZERS:
        assert found[kind] == pytest.approx(expected[kind], rel=0.15 if sampled else 0.04, abs=1e-9), kind


@pytest.mark.parametrize("condition", ["Free", "Fixed", "Sliding", "Bending"])
def test_the_closed_forms_hold_for_each_boundary_condition(condition):
    scene = Scene(2, voxels=100)
    transform = scene.transform("DCTDeformation")
    transform.SetBoundaryCondition(getattr(itk.DCTDeformationTransformEnums, f"BoundaryCondition_{condition}"))
    transform.SetParameters(array(np.random.default_rng(0).normal(size=32) * 0.1))
    expected, found = densities(transform, scene, step=1e-3), energies(transform, scene)
    for kind in REGULARIZERS[:3]:
        assert found[kind] == pytest.approx(expected[kind], rel=1e-3), kind


@pytest.mark.parametrize("n", [2, 3])
def test_a_sampled_field_has_the_energy_of_the_map_that_it_samples(n):
    scene = Scene(n, voxels=80)
    transform = scene.bent("FourierDeformation", 1)
    assert energies(transform.ToDisplacementFieldTransform(scene.grid), scene) == pytest.approx(
        energies(transform, scene),
        rel=4 / 80,  # the nodes, and their second differences, stop short of the box
    )


@pytest.mark.parametrize("name", ["BSpline", *OUR_TRANSFORMS])
def test_a_weight_means_the_same_at_any_size_and_resolution(name):
    human, mouse = Scene(2), Scene(2, voxels=23, scale=0.05)
    large, small = human.bent(name), mouse.transform(name)
    (getattr(small, "SetParametersByValue", small.SetParameters))(array(0.05 * numbers(large.GetParameters())))
    assert energies(small, mouse) == pytest.approx(energies(large, human), rel=1e-3)
