import numpy as np
import pytest
import SimpleITK as sitk
from scipy import linalg

import brainwarp as bw
from phantoms import centre, error_mm, other_contrast, pulled, random_affine, random_warp, tissue_points, with_values

START = sitk.AffineTransform(2)


@pytest.fixture(scope="module")
def case(section):
    truth = random_warp(section, 5, largest_mm=6, sigma_mm=22)
    return pulled(section, truth), section, truth


def error_of(case, settings, moving=None, **arguments):
    fixed, own, truth = case
    result = bw.register(fixed, own if moving is None else moving, settings, initial=START, **arguments)
    return error_mm(result.transform.to_sitk(), truth, fixed)


def mapped(image, function):
    return with_values(image, function(sitk.GetArrayFromImage(image)).astype(np.float32))


def test_bayes_affine_recovers_a_known_map_and_reports_its_zooms(head):
    truth = random_affine(head, 5)
    fixed = pulled(head, truth)
    result = bw.register(fixed, head * 3.0, "bayes-affine")
    assert error_mm(result.transform.to_sitk(), truth, fixed) < 0.3
    stretch, posterior = linalg.polar(np.reshape(truth.GetMatrix(), (3, 3)))[1], result.summary["posterior"]
    np.testing.assert_allclose(
        posterior["zooms_and_shears"], [*np.diag(stretch), *stretch[np.triu_indices(3, 1)]], atol=0.005
    )
    assert len(posterior["sd"]) == 13
    assert 0 < max(posterior["zooms_and_shears_sd"]) < 0.005


def test_a_tight_prior_wins_and_the_automatic_one_gives_way(head):
    truth = sitk.AffineTransform(np.diag([0.62, 1.0, 1.3]).ravel().tolist(), (0, 0, 0), centre(head).tolist())
    fixed = pulled(sitk.ConstantPad(head, (25, 0, 0), (25, 0, 0)), truth)
    free = bw.register(fixed, head, "bayes-affine", initial=truth).summary
    np.testing.assert_allclose(free["posterior"]["zooms_and_shears"][:3], [0.62, 1.0, 1.3], atol=0.02)
    assert any("contradict" in note for note in free["notes"])
    mean = [0.7, 1.05, 1.2, 0, 0, 0]
    held = bw.register(fixed, head, bw.BayesAffine(prior=bw.AffinePrior(mean, 1e-12 * np.eye(6))), initial=truth)
    np.testing.assert_allclose(held.summary["posterior"]["zooms_and_shears"], mean, atol=1e-3)


def test_priors_are_estimated_from_results(section):
    zooms = [0.9, 1.0, 1.04, 1.1]
    scaled = [pulled(section, sitk.Similarity2DTransform(1 / z, 0, (0, 0), centre(section).tolist())) for z in zooms]
    prior = bw.AffinePrior.estimate(bw.register(section, image, bw.BayesAffine(prior=None)) for image in scaled)
    np.testing.assert_allclose(prior.mean, [np.mean(zooms), np.mean(zooms), 0], atol=0.005)
    np.testing.assert_allclose(np.diag(prior.covariance)[:2], np.var(zooms, ddof=1), rtol=0.1)

    results = [bw.register(section, image, bw.DCT(basis=(4, 4)), initial=START) for image in scaled]
    warps = bw.WarpPrior.estimate(results)
    held = bw.register(
        section,
        section,
        bw.DCT(basis=(4, 4), prior=bw.WarpPrior(warps.mean, 1e-9 * warps.covariance)),
        initial=sitk.TranslationTransform(2, (1, 1)),
    )
    points = tissue_points(section)
    np.testing.assert_allclose(
        held.to_moving(points) - 1, np.mean([r.to_moving(points) for r in results], axis=0), atol=0.05
    )
    with pytest.raises(bw.InputError, match="32 parameters"):
        bw.register(section, section, bw.DCT(prior=warps))
    with pytest.raises(bw.InputError, match="three results, all of bayes-affine"):
        bw.AffinePrior.estimate(results)


@pytest.mark.parametrize("prior", ["membrane", "bending", "elastic"])
@pytest.mark.parametrize("boundary", ["free", "fixed", "sliding", "bending"])
def test_every_boundary_and_prior_recovers_a_warp(boundary, prior, case):
    assert error_of(case, bw.DCT(boundary=boundary, prior=prior, basis=(12, 12))) < 0.5


def test_without_a_prior_the_fit_is_closer_and_the_warp_rougher(section):
    mirrored = with_values(section, sitk.GetArrayFromImage(section)[:, ::-1].copy())
    held, free = (bw.register(section, mirrored, bw.DCT(prior=p, basis=(12, 12))).summary for p in ("membrane", None))
    assert free["posterior"]["mean_squared_difference"] < held["posterior"]["mean_squared_difference"]
    assert free["jacobian"]["sd_log"] > 1.5 * held["jacobian"]["sd_log"]


@pytest.mark.parametrize("modulation", ["linear", "dct"])
def test_modulation_absorbs_a_bias_field(modulation, case):
    biased = mapped(case[1], lambda values: values * np.linspace(0.6, 1.4, values.shape[1]))
    uncorrected = {"correct_bias": False, "contrast": "different"}
    modulated = error_of(case, bw.DCT(modulation=modulation, **uncorrected), biased)
    assert modulated < 0.5 * error_of(case, bw.DCT(**uncorrected), biased)


@pytest.mark.slow
def test_the_power_law_finds_its_exponent(case):
    fixed, moving, _ = case
    result = bw.register(fixed, mapped(moving, np.square), bw.DCT(power_law=True, fwhm_mm=1), initial=START)
    assert result.summary["posterior"]["intensity_parameters"][-1] == pytest.approx(2, abs=0.15)


def test_tissue_maps_combine_to_match_another_contrast(case):
    fixed, moving, _ = case
    knots = [0, 8, 35, 80, 115, 200]
    maps = [mapped(fixed, lambda v, k=k: np.interp(v, knots, np.eye(6)[k])) for k in range(2, 5)]
    other = other_contrast(moving)
    assert error_of(case, bw.DCT(templates=maps), other) < 0.6 < 2 < error_of(case, bw.DCT(), other)


def test_a_second_pair_shows_what_the_first_cannot(case):
    fixed, moving, truth = case
    outline = [mapped(image, lambda values: 1.0 * (values > 5)) for image in (fixed, moving)]
    alone, both = (error_of((*outline, truth), settings) for settings in (bw.DCT(), bw.DCT(pairs=[(fixed, moving)])))
    assert both < 0.5 * alone


@pytest.mark.parametrize("feature", ["gradient", "laplacian", "deviation"])
def test_moment_images_alone_recover_a_warp(feature, case):
    assert error_of(case, bw.DCT(features=feature)) < 0.5 * error_mm(START, case[2], case[0])


def test_an_excluded_lesion_does_not_pull(case):
    moving = case[1]
    y, x = np.indices(moving.GetSize()[::-1])
    lesion = np.hypot(x - 80, y - 130) < 15
    damaged = mapped(moving, lambda values: values * ~lesion)
    masked = error_of(case, bw.DCT(), damaged, moving_exclude=with_values(moving, lesion.astype(np.uint8)))
    assert masked < 0.5 * error_of(case, bw.DCT(), damaged)


def test_a_singular_system_gives_a_finite_warp(section):
    stripes = mapped(section, lambda values: 2 + np.sin(np.indices(values.shape)[1] / 6))
    result = bw.register(
        stripes, stripes, bw.DCT(prior=None, basis=(8, 8)), initial=sitk.TranslationTransform(2, (1, 0))
    )
    assert np.isfinite(result.summary["posterior"]["sd"]).all()
    assert np.isfinite(result.to_moving(tissue_points(section))).all()


def test_a_basis_too_large_is_refused_at_once_with_the_estimate():
    with pytest.raises(bw.InputError, match=r"375,000 parameters need about 5,625 GB"):
        bw.DCT(basis=(50, 50, 50))
