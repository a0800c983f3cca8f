import numpy as np
import pytest
from scipy import ndimage

from scene import Scene, itk, mapped


def run(name, image, output, **settings):
    process = getattr(itk, f"{name}ImageFilter")[type(image), output].New(Input=image, **settings)
    process.Update()
    return process


def values_of(image):
    return itk.array_from_image(image)


def vectors(n):
    return itk.Image[itk.Vector[itk.D, n], n]


@pytest.mark.parametrize("n", [2, 3])
def test_the_thresholded_difference_of_gaussians(n):
    scene = Scene(n, voxels=48)
    image = scene.pattern(scene.points)
    process = run(
        "ThresholdedDifferenceOfGaussians", image, itk.Image[itk.UC, n], WideFWHM=6, NarrowFWHM=4, Threshold=1
    )
    wide, narrow = (ndimage.gaussian_filter(values_of(image), w / 2.35482 / scene.spacing[::-1]) for w in (6, 4))
    clear = scene.central & (np.abs(wide - narrow - 1) > 0.05)
    np.testing.assert_array_equal(values_of(process.GetOutput())[clear], (wide - narrow > 1)[clear])


@pytest.mark.parametrize("n", [2, 3])
def test_the_structure_of_a_bowl(n):
    """Its gradient is x, so its tensor is x x' + σ² I."""
    scene, sigma = Scene(n, voxels=48), 3.0
    x = scene.points - scene.centre
    process = run("LocalStructure", scene.image((x**2).sum(axis=-1).astype(np.float32) / 2), scene.Image, Sigma=sigma)
    tensor = (x[..., None] * x[..., None, :] + sigma**2 * np.eye(n))[scene.central]
    np.testing.assert_allclose(values_of(process.GetTensorComponent(0, 1))[scene.central], tensor[:, 0, 1], atol=0.05)
    expected = np.linalg.det(tensor) / np.trace(tensor, axis1=1, axis2=2)
    np.testing.assert_allclose(values_of(process.GetOutput())[scene.central], expected, rtol=0.02)


@pytest.mark.parametrize("radius", [1, 4, 11])
@pytest.mark.parametrize("similarity", ["SquaredDifference", "Correlation"])
@pytest.mark.parametrize("n", [2, 3])
def test_matching_picks_the_best_neighbour_as_a_direct_search_does(n, similarity, radius):
    scene, random = Scene(n, voxels=30), np.random.default_rng(0)
    fixed, moving = random.random((2, *scene.size[::-1]), np.float32)
    shifts = np.indices((3,) * n).reshape(n, -1).T - 1
    costs = []
    for shift in shifts:
        shifted = np.roll(moving, -shift, range(n))
        f, m, ff, mm, fm = (
            ndimage.uniform_filter(a.astype(float), 2 * radius + 1)
            for a in (fixed, shifted, fixed**2, shifted**2, fixed * shifted)
        )
        costs.append(
            ff + mm - 2 * fm if similarity != "Correlation" else (f * m - fm) / np.sqrt((ff - f * f) * (mm - m * m))
        )
    kind = getattr(itk.TemplateMatchingImageFilterEnums, f"Similarity_{similarity}")
    settings = {
        "MovingImage": scene.image(moving),
        "Radius": radius,
        "Similarity": kind,
        "UseSubVoxelRefinement": False,
    }
    found = values_of(run("TemplateMatching", scene.image(fixed), vectors(n), **settings).GetOutput())
    least, second = np.sort(costs, axis=0)[:2]
    clear = np.zeros(fixed.shape, bool)
    clear[(slice(radius + 1, -radius - 1),) * n] = True
    clear &= second - least > (1.5e-3 if similarity == "Correlation" else 1e-5)
    expected = shifts[np.argmin(costs, axis=0)][..., ::-1] * scene.spacing @ scene.direction.T
    assert clear.any()
    np.testing.assert_allclose(found[clear], expected[clear], atol=1e-4)


@pytest.mark.parametrize("n", [2, 3])
def test_matching_refines_a_shift_of_part_of_a_voxel(n):
    scene = Scene(n, voxels=40)
    shift = scene.direction @ (scene.spacing * [0.3, -0.2, 0.1][:n])
    process = run(
        "TemplateMatching",
        scene.pattern(scene.points + shift),
        vectors(n),
        MovingImage=scene.pattern(scene.points),
        Radius=6,
    )
    found = values_of(process.GetOutput())[scene.central].mean(axis=0)
    assert np.linalg.norm(found - shift) < 0.25 * scene.spacing.mean() < np.linalg.norm(shift)


@pytest.mark.parametrize("n", [2, 3])
def test_normalized_convolution_fills_a_field(n):
    scene = Scene(n)
    known = np.random.default_rng(0).random(scene.size[::-1]) < 0.3
    settings = {"CertaintyImage": scene.image(known.astype(np.float32)), "Sigma": 6.0, "Order": 1}
    process = run("NormalizedConvolution", scene.field(scene.points * known[..., None]), vectors(n), **settings)
    np.testing.assert_allclose(values_of(process.GetOutput()), scene.points, atol=0.01)


@pytest.mark.parametrize("n", [2, 3])
def test_the_inverse_field_undoes_the_field(n):
    scene = Scene(n)
    warp = scene.bent("DisplacementField")
    inverse = values_of(run("InverseField", warp.GetDisplacementField(), vectors(n)).GetOutput())
    points = scene.points[scene.central][::5]
    np.testing.assert_allclose(mapped(warp, points + inverse[scene.central][::5]), points, atol=0.01)
