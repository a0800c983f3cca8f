import numpy as np
import pytest

from scene import OUR_TRANSFORMS, Scene, array, itk, mapped, numbers

EACH = pytest.mark.parametrize(("name", "n"), [(name, n) for name in OUR_TRANSFORMS for n in (2, 3)])
CONDITIONS = {"Free": ("cos", "cos"), "Fixed": ("sin", "sin"), "Sliding": ("sin", "cos"), "Bending": ("cos", "sin")}


def some_points(scene):
    return scene.points.reshape(-1, scene.n)[::53] + 0.123


@pytest.mark.parametrize("n", [2, 3])
@pytest.mark.parametrize(
    ("name", "profile"),
    [
        ("Wendland", lambda r: (1 - r) ** 4 * (4 * r + 1)),
        ("Wu", lambda r: (1 - r) ** 4 * (3 * r**3 + 12 * r**2 + 16 * r + 4) / 4),
    ],
)
def test_radial_transforms_are_their_formula(name, profile, n):
    scene, random = Scene(n), np.random.default_rng(0)
    transform = getattr(itk, f"{name}RBFTransform")[itk.D, n].New()
    centres, supports = random.uniform(-30, 30, (45, n)), np.repeat([40.0, 13.0], [5, 40])
    transform.AddLevel(centres[:5].ravel().tolist(), 40.0)
    transform.AddLevel(centres[5:].ravel().tolist(), 13.0)
    weights, points = random.normal(size=centres.shape), some_points(scene)
    transform.SetParameters(array(weights.ravel()))
    values = profile(np.minimum(np.linalg.norm(points[:, None] - centres, axis=-1) / supports, 1))
    np.testing.assert_allclose(mapped(transform, points), points + values @ weights, atol=1e-12)
    assert (transform.GetNumberOfLevels(), transform.GetSupport(1)) == (2, 13)
    np.testing.assert_array_equal(transform.GetCentres(0), centres[:5].ravel())


def series(kind, count, t):
    t, m = t[..., None], np.arange(count)
    if kind == "sin":
        return np.sqrt(2) * np.sin(np.pi * (m + 1) * t)
    waves = (
        np.cos(np.pi * m * t) if kind == "cos" else np.where(m % 2, np.cos(np.pi * (m + 1) * t), np.sin(np.pi * m * t))
    )
    return np.where(m == 0, 1, np.sqrt(2) * waves)


@pytest.mark.parametrize("n", [2, 3])
@pytest.mark.parametrize("condition", [*CONDITIONS, "Periodic"])
def test_series_are_their_formula_point_by_point_and_rendered(condition, n):
    scene, counts = Scene(n), [3, 5, 1][:n]
    transform = scene.transform("FourierDeformation" if condition == "Periodic" else "DCTDeformation")
    if condition == "Periodic":
        transform.SetNumberOfHarmonics([count // 2 for count in counts])
    else:
        transform.SetNumberOfBasisFunctions(counts)
        transform.SetBoundaryCondition(getattr(itk.DCTDeformationTransformEnums, f"BoundaryCondition_{condition}"))
    weights = np.random.default_rng(0).normal(size=(n, *counts[::-1]))
    transform.SetParameters(array(weights.ravel()))

    own, others = CONDITIONS.get(condition, ("fourier", "fourier"))
    expected = np.zeros(scene.points.shape)
    for c in range(n):
        factors = [series(own if axis == c else others, counts[axis], scene.fractions[..., axis]) for axis in range(n)]
        component = np.einsum("ba,...a,...b" if n == 2 else "cba,...a,...b,...c", weights[c], *factors)
        expected += component[..., None] * scene.direction[:, c]
    np.testing.assert_allclose(mapped(transform, scene.points[::3]) - scene.points[::3], expected[::3], atol=1e-10)
    field = transform.ToDisplacementFieldTransform(scene.grid)
    np.testing.assert_allclose(itk.array_view_from_image(field.GetDisplacementField()), expected, atol=1e-4)


@EACH
def test_the_displacement_field_is_stock_and_agrees_at_its_nodes(name, n):
    scene = Scene(n)
    transform = scene.bent(name)
    field = transform.ToDisplacementFieldTransform(scene.grid)
    assert field.GetNameOfClass() == "DisplacementFieldTransform"
    np.testing.assert_allclose(mapped(field, scene.points[::3]), mapped(transform, scene.points[::3]), atol=1e-4)


@EACH
def test_vectors_follow_the_jacobian_by_position(name, n):
    scene = Scene(n)
    transform, vector = scene.bent(name), np.array([0.3, -1.0, 0.5][:n])
    points = some_points(scene)
    expected = (mapped(transform, points + 1e-5 * vector) - mapped(transform, points - 1e-5 * vector)) / 2e-5
    found = [tuple(transform.TransformVector(vector.tolist(), point)) for point in points.tolist()]
    np.testing.assert_allclose(found, expected, atol=1e-6)


@EACH
def test_a_clone_is_equal_and_independent(name, n):
    scene = Scene(n)
    transform, points = scene.bent(name), some_points(scene)
    expected, clone = mapped(transform, points), transform.Clone()
    transform.SetIdentity()
    np.testing.assert_array_equal(mapped(clone, points), expected)
    np.testing.assert_array_equal(mapped(transform, points), points)


@EACH
@pytest.mark.parametrize("suffix", ["h5", "tfm", "mat"])
def test_a_transform_file_gives_the_same_map_back(name, n, suffix, tmp_path):
    scene, path = Scene(n), str(tmp_path / f"warp.{suffix}")
    transform, points = scene.bent(name), some_points(scene)
    itk.BrainWarpTransformFactory.RegisterTransforms()
    itk.transformwrite([transform], path)
    (read,) = itk.transformread(path)
    assert read.GetNameOfClass() == f"{name}Transform"
    np.testing.assert_allclose(mapped(read, points), mapped(transform, points), atol=1e-12)


@pytest.mark.parametrize(
    ("name", "fixed", "parameters", "expected"),
    [
        ("WendlandRBF", "1 1 8 1 1 2", "4 -2", (5 + 4 * 3 / 16, 2 - 2 * 3 / 16)),
        ("DCTDeformation", "1 2 1 0 0 20 4 1 0 0 1 0", "3 1 0 2", (9, 4)),
        ("FourierDeformation", "1 3 1 0 0 20 4 1 0 0 1", "1 7 2 0 0 0", (6 + 2 * 2**0.5, 2)),
    ],
)
def test_files_of_format_version_1_keep_their_meaning(name, fixed, parameters, expected, tmp_path):
    path = tmp_path / "stored.tfm"
    path.write_text(
        f"#Insight Transform File V1.0\n#Transform 0\nTransform: {name}Transform_double_2_2\n"
        f"Parameters: {parameters}\nFixedParameters: {fixed}\n"
    )
    itk.BrainWarpTransformFactory.RegisterTransforms()
    np.testing.assert_allclose(tuple(itk.transformread(str(path))[0].TransformPoint([5.0, 2.0])), expected, atol=1e-12)


@EACH
def test_fixed_parameters_that_are_newer_or_damaged_are_refused_and_change_nothing(name, n):
    scene = Scene(n)
    transform, points = scene.bent(name), some_points(scene)
    expected, fixed = mapped(transform, points), numbers(transform.GetFixedParameters())
    for damaged, message in (
        ([2, *fixed[1:]], "version"),
        (fixed[:-1], "fixed parameters"),
        ([1, 1e18, *fixed[2:]], "fixed parameters"),
    ):
        with pytest.raises(RuntimeError, match=message):
            transform.SetFixedParameters(array(damaged))
    np.testing.assert_array_equal(mapped(transform, points), expected)


@EACH
def test_the_adaptor_keeps_the_map(name, n):
    scene = Scene(n)
    transform, finer, points = scene.bent(name), scene.transform(name), some_points(scene)
    expected = mapped(transform, points)
    if name.endswith("RBF"):
        finer.AddGrid(scene.grid, 8.0)
    else:
        finer.SetNumberOfBasisFunctions([6] * n) if name.startswith("DCT") else finer.SetNumberOfHarmonics([3] * n)
    adaptor = itk.BasisTransformParametersAdaptor[itk.D, n].New(RequiredFixedParameters=finer.GetFixedParameters())
    adaptor.SetTransform(transform)
    adaptor.AdaptTransformParameters()
    assert transform.GetNumberOfParameters() == finer.GetNumberOfParameters()
    np.testing.assert_allclose(mapped(transform, points), expected, atol=1e-10)


def test_a_finer_grid_in_place_of_a_coarser_is_fitted_to_it():
    scene = Scene(2)
    transform, finer, points = (
        scene.bent("WendlandRBF"),
        itk.WendlandRBFTransform[itk.D, 2].New(),
        scene.points[scene.central],
    )
    expected = mapped(transform, points)
    finer.AddGrid(scene.grid, 7.0)
    transform.AdaptToFixedParameters(finer.GetFixedParameters())
    assert np.linalg.norm(mapped(transform, points) - expected, axis=1).mean() < 0.1


@pytest.mark.parametrize("n", [2, 3])
def test_wild_updates_never_fold_a_diffeomorphic_field(n):
    scene, random = Scene(n, voxels=12), np.random.default_rng(0)
    transform = scene.transform("DiffeomorphicField")
    for _ in range(5):
        transform.UpdateTransformParameters(
            itk.Array[itk.D](array(random.normal(size=transform.GetNumberOfParameters()) * 10)), 1.0
        )
    points = scene.centre + random.uniform(-18, 18, (3000, n))
    columns = [(mapped(transform, points + 1e-6 * axis) - mapped(transform, points)) / 1e-6 for axis in np.eye(n)]
    assert 0.049 < transform.GetJacobianLowerBound() <= np.linalg.det(np.stack(columns, axis=-1)).min() < 0.3
    expected = mapped(transform, points)
    np.testing.assert_allclose(
        [tuple(transform.InverseTransformPoint(point)) for point in expected.tolist()], points, atol=1e-5
    )
    transform.Subdivide(2)
    np.testing.assert_allclose(mapped(transform, points), expected, atol=1e-4)
