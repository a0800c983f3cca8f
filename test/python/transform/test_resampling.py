import nibabel
import numpy as np
import pytest
import SimpleITK as sitk
from scipy import ndimage

import brainwarp as bw
from commands import succeed
from phantoms import oblique, pulled, random_affine, random_warp, with_values


@pytest.fixture(params=["section", "brain"])
def case(request):
    """An image, a grid, and a chain in the order that the image passes through it."""
    image = request.getfixturevalue(request.param)
    image = oblique(image if image.GetDimension() == 2 else sitk.BinShrink(image, [2] * 3), 1, 1)
    grid = oblique(image, 2, -1)
    return image, grid, [random_affine(image, 1), random_warp(image, 2, 6, 20), random_warp(grid, 3, 6, 20)]


def values(image):
    return sitk.GetArrayFromImage(image)


@pytest.mark.parametrize(
    ("interpolation", "stock", "tolerance"),
    [("linear", sitk.sitkLinear, 0.02), ("cubic", sitk.sitkBSpline, 0.02), ("sinc", sitk.sitkLanczosWindowedSinc, 0.3)],
)
def test_a_chain_is_resampled_once_as_simpleitk_would(case, interpolation, stock, tolerance):
    image, grid, chain = case
    expected = sitk.Resample(image, grid, sitk.CompositeTransform(chain), stock)
    found = bw.apply(chain, image, fixed=grid, interpolation=interpolation)
    np.testing.assert_allclose(values(found), values(expected), atol=tolerance)


@pytest.mark.parametrize("kind", [np.uint8, np.int16, np.uint32, np.int64, np.float32, np.float64])
def test_labels_keep_their_values_and_type_and_the_vote_is_by_linear_weight(case, kind):
    image, grid, chain = case
    names = np.array([0, 7, 200 if np.dtype(kind).itemsize < 4 else 614454277], np.int64).astype(kind)
    codes = np.digitize(values(image), [30, 90])
    labels, whole = with_values(image, names[codes]), sitk.CompositeTransform(chain)
    weights = [values(pulled(with_values(image, np.float32(codes == k)), whole, grid)) for k in range(3)]
    for interpolation, expected in (
        ("nearest", values(sitk.Resample(labels, grid, whole, sitk.sitkNearestNeighbor))),
        ("label", names[np.argmax(weights, axis=0)]),
    ):
        found = values(bw.apply(chain, labels, fixed=grid, interpolation=interpolation))
        assert found.dtype == kind
        assert np.mean(found != expected) < 1e-4


def test_modulation_keeps_the_amount_of_tissue(case):
    image, grid, chain = case
    n = image.GetDimension()
    chain[0].SetMatrix((1.2 * np.eye(n)).ravel())
    amounts = [
        values(i).sum() * np.prod(i.GetSpacing()) for i in (image, bw.apply(chain, image, fixed=grid, modulate=True))
    ]
    assert amounts[1] == pytest.approx(amounts[0], rel=3e-3)


@pytest.mark.parametrize("interpolation", ["linear", "cubic", "sinc"])
def test_nan_stays_where_it_is_and_does_not_darken_its_neighbours(interpolation):
    flat = np.full((40, 40), 5, np.float32)
    flat[18:21, 18:21] = np.nan
    image, shift = sitk.GetImageFromArray(flat), sitk.TranslationTransform(2, (0.3, 0.3))
    found = values(bw.apply(shift, image, fixed=image, interpolation=interpolation))
    np.testing.assert_allclose(found, flat, rtol=0.01)


def test_a_series_goes_volume_by_volume_and_keeps_its_timing(brain, tmp_path):
    volumes, move = [brain, brain * 2, sitk.Sqrt(sitk.Abs(brain))], random_affine(brain, 1)
    grid = sitk.BinShrink(brain, [2] * 3)
    series = sitk.JoinSeries(volumes, 0, 2.5)
    expected = np.stack([values(pulled(volume, move, grid)) for volume in volumes])
    sitk.WriteImage(series, tmp_path / "bold.nii.gz")
    sitk.WriteImage(grid, tmp_path / "grid.nii")
    sitk.WriteTransform(move, tmp_path / "move.tfm")
    succeed(
        "apply",
        tmp_path / "move.tfm",
        tmp_path / "bold.nii.gz",
        "--fixed",
        tmp_path / "grid.nii",
        "-o",
        tmp_path / "o.nii.gz",
    )
    for found in (sitk.ReadImage(tmp_path / "o.nii.gz"), bw.apply(move, series, fixed=grid)):
        np.testing.assert_allclose(values(found), expected, atol=0.02)
        np.testing.assert_allclose(found.GetSpacing(), (*grid.GetSpacing(), 2.5))
    found = bw.apply(move, nibabel.load(tmp_path / "bold.nii.gz"), fixed=grid)
    np.testing.assert_allclose(found.get_fdata().T, expected, atol=0.02)
    assert found.header.get_zooms()[3] == 2.5


def test_sharper_kernels_lose_less_on_a_round_trip(section):
    shift, kept = sitk.TranslationTransform(2, (0.5, 0.5)), {}
    smooth = with_values(section, ndimage.gaussian_filter(values(section), 0.7))
    for kind in ("linear", "cubic", "sinc"):
        there = bw.apply(shift, smooth, fixed=smooth, interpolation=kind)
        back = bw.apply(shift, there, to="moving", moving=smooth, interpolation=kind)
        kept[kind] = np.abs(values(back) - values(smooth)).mean()
    assert max(kept["cubic"], kept["sinc"]) < 0.3 * kept["linear"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"interpolation": "spline"}, "Choose from linear"),
        ({"labels": True, "modulate": True}, "Labels cannot be blended"),
        ({"fixed": None}, "Give the fixed image"),
        ({"to": "template"}, "Choose from fixed and moving"),
    ],
)
def test_bad_arguments_are_refused(section, arguments, message):
    with pytest.raises(bw.InputError, match=message):
        bw.apply(sitk.AffineTransform(2), section, **{"fixed": section} | arguments)
