import numpy as np
import pytest
import SimpleITK as sitk

import brainwarp as bw
from phantoms import determinants, error_mm, other_contrast, pulled, random_warp, through, tissue_points, with_values


@pytest.fixture(scope="module")
def planar(section):
    truth = random_warp(section, 1, largest_mm=6, sigma_mm=14)
    return pulled(section, truth), section, truth


def field_grid(transform):
    """The exported field's grid, with a rim beyond it."""
    field = transform.to_sitk().GetNthTransform(1).Downcast().GetDisplacementField()
    return sitk.ConstantPad(sitk.VectorMagnitude(field), [3] * field.GetDimension(), [3] * field.GetDimension())


def test_a_known_warp_is_recovered_to_a_third_of_a_voxel(warped_case):
    fixed, moving, truth, result = warped_case
    assert error_mm(bw.register(fixed, moving, "affine").transform.to_sitk(), truth, fixed) > 1.5
    assert error_mm(result.transform.to_sitk(), truth, fixed) < 2.5 / 3


def test_the_exported_field_neither_folds_nor_ends_in_a_seam(warped_case):
    transform = warped_case[3].transform
    values = determinants(transform.to_sitk(), field_grid(transform))
    assert values.min() >= warped_case[3].summary["jacobian"]["lower_bound"] > 0
    vectors = sitk.GetArrayFromImage(transform.to_sitk().GetNthTransform(1).Downcast().GetDisplacementField())
    assert all(not vectors.take([0, -1], axis).any() for axis in range(3))


def test_the_exported_inverse_undoes_the_map_in_both_orders(warped_case):
    fixed, moving, _, result = warped_case
    forward, inverse = result.transform.to_sitk(), result.inverse.to_sitk()
    for first, second, image in ((forward, inverse, fixed), (inverse, forward, moving)):
        points = tissue_points(image)
        assert np.linalg.norm(through(second, through(first, points)) - points, axis=1).mean() < 0.1


def test_the_exported_inverse_does_not_fold_between_its_nodes_either(section):
    mirrored = with_values(section, sitk.GetArrayFromImage(section)[::-1])
    inverse = bw.register(section, mirrored, bw.Diffeo(smoothness=0.01), initial=sitk.AffineTransform(2)).inverse
    between_nodes = sitk.Expand(field_grid(inverse), (4, 4))
    assert 0 < determinants(inverse.to_sitk(), between_nodes).min() < 0.1


@pytest.mark.slow
def test_a_small_growth_is_measured_by_the_jacobian(brain):
    middle = np.array(brain.TransformContinuousIndexToPhysicalPoint([n / 2 for n in brain.GetSize()]))
    grid = brain.GetSize(), brain.GetOrigin(), brain.GetSpacing(), brain.GetDirection()
    offsets = sitk.GetArrayFromImage(sitk.PhysicalPointSource(sitk.sitkVectorFloat64, *grid)) - middle
    distances_mm = np.linalg.norm(offsets, axis=-1)
    field = sitk.GetImageFromArray(0.03 * offsets * np.exp(-((distances_mm / 30) ** 2))[..., None])
    field.CopyInformation(brain)
    truth = sitk.DisplacementFieldTransform(field)
    earlier = sitk.Resample(brain, brain, truth, sitk.sitkBSpline)
    core = distances_mm < 20
    found = determinants(bw.register(earlier, brain).transform.to_sitk(), brain)[core].mean()
    assert found - 1 == pytest.approx(determinants(truth, brain)[core].mean() - 1, rel=0.25)


@pytest.mark.parametrize("method", ["diffeo", "diffeo-fast"])
def test_slices_are_registered_too(planar, method):
    fixed, moving, truth = planar
    result = bw.register(fixed, moving, method)
    assert result.summary["method"] == method
    assert error_mm(result.transform.to_sitk(), truth, fixed) < 0.4


def test_the_warp_of_the_brain_holds_between_contrasts(planar):
    fixed, moving, truth = planar
    brain = sitk.Cast(sitk.BinaryErode(sitk.BinaryFillhole(fixed > 10), (20, 20)), sitk.sitkFloat32)
    assert error_mm(bw.register(fixed, other_contrast(moving)).transform.to_sitk(), truth, brain) < 0.6


def test_unrelated_images_and_no_smoothness_still_give_no_fold(section):
    noise = np.random.default_rng(0).uniform(0, 100, section.GetSize()[::-1]) * (sitk.GetArrayFromImage(section) > 0)
    result = bw.register(
        section, with_values(section, noise), bw.Diffeo(smoothness=0.01), initial=sitk.AffineTransform(2)
    )
    assert 0 < determinants(result.transform.to_sitk(), field_grid(result.transform)).min() < 0.3
    points = tissue_points(section, 20_000) + 0.37
    np.testing.assert_allclose(result.to_fixed(result.to_moving(points)), points, atol=1e-3)


def test_more_smoothness_gives_a_gentler_warp(section):
    mirrored = with_values(section, sitk.GetArrayFromImage(section)[:, ::-1])
    results = [bw.register(section, mirrored, bw.Diffeo(smoothness=s)) for s in (1, 5, 25)]
    roughness = [np.log(determinants(result.transform.to_sitk(), section)).std() for result in results]
    assert roughness[0] > 1.3 * roughness[1] > 1.3**2 * roughness[2]


@pytest.mark.parametrize("scale", [0.05, 10])
def test_the_size_of_the_head_needs_no_settings(planar, scale):
    fixed, moving, truth = planar
    small = [sitk.Image(image) for image in (fixed, moving)]
    for image in small:
        image.SetSpacing([scale * s for s in image.GetSpacing()])
        image.SetOrigin([scale * o for o in image.GetOrigin()])
    points = tissue_points(fixed)
    gaps = bw.register(*small).to_moving(scale * points) / scale - through(truth, points)
    assert np.linalg.norm(gaps, axis=1).mean() < 0.4


@pytest.mark.slow
def test_any_number_of_threads_gives_identical_numbers(warped_case):
    fixed, moving, _, result = warped_case
    points = tissue_points(fixed)
    for threads in (1, 3):
        np.testing.assert_array_equal(
            bw.register(fixed, moving, threads=threads).to_moving(points), result.to_moving(points)
        )


@pytest.mark.parametrize("stripped_is_fixed", [True, False])
def test_a_skull_does_not_pull_on_a_stripped_brain(brain, head, stripped_is_fixed):
    result = bw.register(*((brain, head) if stripped_is_fixed else (head, brain)))
    identity = sitk.AffineTransform(3)
    skull = with_values(head, sitk.GetArrayFromImage(head) * (sitk.GetArrayFromImage(brain) < 1))
    assert error_mm(result.transform.to_sitk(), identity, brain) < 1
    assert error_mm(result.transform.to_sitk(), identity, skull) < head.GetSpacing()[0]


def test_an_excluded_lesion_does_not_pull(planar):
    fixed, moving, truth = planar
    y, x = np.indices(moving.GetSize()[::-1])
    lesion = np.hypot(x - 70, y - 120) < 14
    damaged = with_values(moving, np.where(lesion, 20, sitk.GetArrayFromImage(moving)))
    near = with_values(moving, (np.hypot(x - 70, y - 120) < 24).astype(np.float32))
    masked = bw.register(
        fixed, damaged, moving_exclude=with_values(moving, (np.hypot(x - 70, y - 120) < 16).astype(np.uint8))
    )
    unmasked = bw.register(fixed, damaged)
    assert error_mm(masked.transform.to_sitk(), truth, near) < 0.5 * error_mm(unmasked.transform.to_sitk(), truth, near)


def test_a_warp_can_be_the_initial_transform(planar):
    fixed, moving, truth = planar
    result = bw.register(fixed, moving, initial=random_warp(moving, 1, largest_mm=4, sigma_mm=14))
    assert error_mm(result.transform.to_sitk(), truth, fixed) < 0.4
    points = tissue_points(fixed)
    assert np.linalg.norm(result.inverse(result.transform(points)) - points, axis=1).mean() < 0.1


def test_progress_reaches_a_function_whose_exception_stops_the_run(planar):
    seen = []

    def interrupt(stage, done):
        seen.append(stage)
        if stage == "warp" and done > 0.5:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        bw.register(*planar[:2], progress=interrupt)
    assert list(dict.fromkeys(seen)) == ["read", "pose", "affine", "correspondence", "warp"]


@pytest.mark.parametrize(
    "settings",
    [
        {"smoothness": 0},
        {"smoothness": np.nan},
        {"smoothness": "2"},
        {"iterations": ()},
        {"iterations": (5, -1)},
        {"spacing_mm": -1},
    ],
)
def test_settings_check_themselves(settings):
    with pytest.raises(bw.InputError, match=next(iter(settings))):
        bw.Diffeo(**settings)
