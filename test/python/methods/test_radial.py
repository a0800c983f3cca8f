from itertools import product

import numpy as np
import pytest
import SimpleITK as sitk

import brainwarp as bw
from brainwarp import itk
from brainwarp.methods.radial_bases.adaptive_bases import coefficient_bound, disjoint
from phantoms import determinants, error_mm, other_contrast, pulled, random_warp, tissue_points, with_values


@pytest.fixture(scope="module")
def case(section):
    truth = random_warp(section, 2, largest_mm=7, sigma_mm=16)
    return pulled(section, truth), section, truth


def bases(result):
    return [level["bases"] for level in result.summary["history"] if "bases" in level]


def test_each_octree_level_and_the_simplex_reduce_the_error(case):
    fixed, moving, truth = case
    errors = [
        error_mm(
            bw.register(fixed, moving, bw.Wendland(levels=n, optimizer="simplex")).transform.to_sitk(), truth, fixed
        )
        for n in (1, 3, 5)
    ]
    assert errors[0] > errors[1] > errors[2]
    assert errors[2] < 0.5


def test_functions_are_placed_only_where_there_is_structure(case):
    fixed, moving, _ = case
    many, few = (bases(bw.register(fixed, moving, bw.Wendland(threshold=t))) for t in (0, 0.03))
    assert all(count <= 4**level + 2 ** (level + 3) for level, count in enumerate(many, 1))
    assert few[-1] < 0.7 * many[-1]


@pytest.mark.slow
def test_a_users_mask_takes_the_place_of_the_brain_mask(head):
    def functions(settings, **mask):
        return bases(bw.register(head, head, settings, initial=sitk.AffineTransform(3), **mask))[-1]

    whole_head = functions(bw.Wendland(levels=2, find_brain=False))
    everywhere = head > -1
    assert functions(bw.Wendland(levels=2), fixed_mask=everywhere) == whole_head
    assert functions(bw.Wendland(levels=2)) != whole_head


@pytest.mark.slow
@pytest.mark.parametrize("variant", ["adsm", "adpm", "am", "regular"])
def test_each_variant_holds_between_contrasts(variant, case):
    fixed, moving, truth = case
    found = bw.register(fixed, other_contrast(moving), bw.AdaptiveBases(variant=variant)).transform.to_sitk()
    assert error_mm(found, truth, fixed) < 0.3 * error_mm(sitk.AffineTransform(2), truth, fixed)


def test_regions_are_taken_in_order_and_never_adjacent():
    assert disjoint(np.array([[1, 1], [0, 0], [2, 1], [3, 1], [1, 3], [2, 2]])).tolist() == [[1, 1], [3, 1], [1, 3]]


@pytest.mark.parametrize("support", [1.5, 2.0])
@pytest.mark.parametrize("n", [2, 3])
def test_coefficients_at_the_bound_keep_the_jacobian_positive_even_at_their_worst(n, support):
    centres = np.array(list(product(range(-2, 4), repeat=n)), float)
    warp = itk.WuRBFTransform[itk.D, n].New()
    warp.AddLevel(centres, support)
    bound, largest = coefficient_bound(0.99, support, n), 0
    for place in np.random.default_rng(0).random((100, n)):
        # Every function squeezes this place along the diagonal.
        warp.SetParameters(np.repeat(bound * np.sign((place - centres).sum(axis=1)), n))
        jacobian = np.asarray(warp.ComputeJacobianWithRespectToPosition(place.tolist()))
        assert np.linalg.det(jacobian) > 0
        largest = max(largest, np.linalg.norm(jacobian - np.eye(n), 2))
    assert 0.45 < largest < 0.99


def test_the_bound_limits_the_warp_between_unrelated_images(section):
    noise = with_values(section, np.random.default_rng(0).random(section.GetSize()[::-1], np.float32))
    settings = bw.AdaptiveBases(bound=0.5, smoothness=0)
    forward = bw.register(section, noise, settings, initial=sitk.AffineTransform(2)).transform
    points = tissue_points(section)
    assert 0 < np.linalg.norm(forward(points + 1) - forward(points) - 1, axis=1).max() < 0.5 * np.sqrt(2)
    assert determinants(forward.to_sitk(), section).min() > 0.25
