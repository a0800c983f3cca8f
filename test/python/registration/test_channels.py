"""Lists of images, as several channels of one registration."""

import numpy as np
import pytest
import SimpleITK as sitk
from scipy import ndimage

import brainwarp as bw
from brainwarp.io.images import read_image
from brainwarp.preparation.label_maps import labels_of
from cohorts import saved
from commands import succeed
from phantoms import TEMPLATES, error_mm, oblique, other_contrast, pulled, random_warp, through, with_values

SIZE = 96
RADIUS_FROM_CENTRE = np.hypot(*(np.indices((SIZE, SIZE)) - SIZE / 2))
CORE = RADIUS_FROM_CENTRE < 22
CORE_POINTS = np.argwhere(CORE)[::7, ::-1].astype(float)
FLAT_ERROR_MM = 1.0  # the disc alone leaves more than this in its core


def image_of(values):
    return sitk.GetImageFromArray(values.astype(np.float32))


def texture(seed, sigma=2.5):
    noise = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=(SIZE, SIZE)), sigma)
    return noise / noise.std()


def core_error_mm(result, truth, points=CORE_POINTS):
    return np.linalg.norm(result.transform(points) - through(truth, points), axis=1).mean()


def with_gap(image, where):
    return with_values(image, np.where(where, np.nan, sitk.GetArrayFromImage(image)))


@pytest.fixture(scope="module")
def disc():
    """A main image whose core is flat, so that only a further channel can tell how that moves."""
    return image_of((RADIUS_FROM_CENTRE < 40) * (100 + 20 * texture(0) * (RADIUS_FROM_CENTRE > 30)))


@pytest.fixture(scope="module")
def detail():
    return image_of((RADIUS_FROM_CENTRE < 40) * (100 + 20 * texture(1)))


@pytest.fixture(scope="module")
def truth(disc):
    """Moves the core alone."""
    bump = 3 * np.exp(-((RADIUS_FROM_CENTRE / 22) ** 4))
    return sitk.DisplacementFieldTransform(sitk.GetImageFromArray(np.stack([bump, -bump / 2], axis=-1), isVector=True))


@pytest.fixture(scope="module")
def register(disc, truth):
    def with_channel(fixed_channel, moving_channel, **options):
        return bw.register([pulled(disc, truth), fixed_channel], [disc, moving_channel], **options)

    return with_channel


def test_a_further_channel_finds_what_the_main_one_does_not_show(register, disc, detail, truth):
    assert core_error_mm(bw.register(pulled(disc, truth), disc), truth) > FLAT_ERROR_MM
    result = register(pulled(detail, truth), detail)
    assert core_error_mm(result, truth) < 0.4
    assert result.summary["channels"] == [
        {"fixed": "the fixed image", "moving": "the moving image", "weight": 0.5},
        {"fixed": "fixed channel 2", "moving": "moving channel 2", "weight": 0.5},
    ]


def test_the_weights_count_in_proportion(register, detail, truth):
    assert core_error_mm(register(pulled(detail, truth), detail, channel_weights=[1, 0]), truth) > FLAT_ERROR_MM
    small, large = (register(pulled(detail, truth), detail, channel_weights=pair) for pair in ([1, 3], [100, 300]))
    np.testing.assert_array_equal(small.transform(CORE_POINTS), large.transform(CORE_POINTS))


def test_a_list_of_one_image_is_that_image(disc, truth):
    listed, plain = (
        bw.register([pulled(disc, truth)], (disc,), "affine"),
        bw.register(pulled(disc, truth), disc, "affine"),
    )
    np.testing.assert_array_equal(listed.transform(CORE_POINTS), plain.transform(CORE_POINTS))
    assert "channels" not in listed.summary


def test_a_channel_may_have_its_own_grid_and_scale(register, detail, truth):
    result = register(oblique(pulled(detail, truth), 1, -1) * 50 + 1000, oblique(detail, 2, 1))
    assert core_error_mm(result, truth) < 0.4


def test_a_channel_does_not_pull_where_it_shows_nothing(register, detail, truth):
    """Taken for zeros, the hole and the end of the field of view would be edges without partners."""
    hole = np.hypot(*(np.indices((SIZE, SIZE)) - 40)) < 5
    result = register(with_gap(pulled(detail, truth), hole), detail[:, :66])
    assert core_error_mm(result, truth, CORE_POINTS[CORE_POINTS[:, 1] < 60]) < 0.4


def test_scattered_gaps_do_not_hide_that_a_channel_has_one_contrast(register, detail, truth):
    gaps = np.zeros((SIZE, SIZE), bool)
    gaps[::2, ::2] = True
    assert register(with_gap(pulled(detail, truth), gaps), detail).summary["correspondence"]["contrast"][1] == "same"


def test_the_numbers_of_labels_are_only_names(register, truth):
    """As intensities, the small numbers would vanish beside the large one."""
    patches = np.digitize(texture(2, sigma=4), [-0.6, 0, 0.6])
    numbers = np.where(RADIUS_FROM_CENTRE < 30, np.array([2, 3, 41, 42])[patches], 60_000) * (RADIUS_FROM_CENTRE < 40)
    labels = sitk.GetImageFromArray(numbers.astype(np.uint16))
    assert core_error_mm(register(sitk.Resample(labels, truth, sitk.sitkNearestNeighbor), labels), truth) < 0.6


def test_label_maps_are_told_from_scans_and_probability_maps_of_whole_numbers(section):
    def is_label_map(image):
        return labels_of(read_image(image, "the image").volume) is not None

    atlas = sitk.ReadImage(f"{TEMPLATES}/aal.nii.gz")[:, :, 85]
    blurred = sitk.Round(sitk.SmoothingRecursiveGaussian(section, 8))
    probability = sitk.Round(255 * sitk.SmoothingRecursiveGaussian(sitk.Cast(section > 90, sitk.sitkFloat32), 1))
    enlarged = sitk.Expand(section, (3, 3), sitk.sitkNearestNeighbor)
    assert all(map(is_label_map, [atlas, atlas[::2, ::2], sitk.Cast(atlas, sitk.sitkFloat32), section > 90]))
    assert not any(map(is_label_map, [section, blurred, probability, enlarged]))


def test_channels_follow_a_non_linear_initial_map(register, disc, detail, truth):
    initial = random_warp(disc, 5, largest_mm=2, sigma_mm=12)
    assert core_error_mm(register(pulled(detail, truth), detail, initial=initial), truth) < 0.4


def test_the_command_takes_channels_and_weights(disc, detail, truth, tmp_path):
    images = {"a": pulled(disc, truth), "b": disc, "c": pulled(detail, truth), "d": detail}
    a, b, c, d = (saved(image, tmp_path / f"{name}.nii.gz") for name, image in images.items())
    channels = ["--channel", c, d, "--channel", a, b]
    succeed("register", a, b, *channels, "--channel-weights", "1,2,1", "-o", tmp_path / "out")

    result = bw.load(tmp_path / "out")
    assert core_error_mm(result, truth) < 0.4
    assert result.summary["channels"][1] == {"fixed": str(c), "moving": str(d), "weight": 0.5}
    warped = sitk.GetArrayFromImage(sitk.ReadImage(tmp_path / "out/warped.nii.gz"))
    np.testing.assert_allclose(warped[RADIUS_FROM_CENTRE < 15], 100, atol=0.01)
    for words, message in ([["--channel", c], "lacks a file"], [["--channel-weights", "1;2"], "commas"]):
        with pytest.raises(bw.InputError, match=message):
            succeed("register", a, b, "-o", tmp_path / "out", *words)


@pytest.mark.slow
def test_a_second_contrast_of_a_brain_does_no_harm(brain):
    truth = random_warp(brain, 3, largest_mm=6, sigma_mm=14)
    moving = [brain, other_contrast(brain)]
    result = bw.register([pulled(image, truth) for image in moving], [brain, oblique(moving[1], 1, -1)])
    alone = bw.register(pulled(brain, truth), brain)
    assert error_mm(result.transform.to_sitk(), truth, brain) < 1.05 * error_mm(alone.transform.to_sitk(), truth, brain)
    assert result.verdict == "good"


@pytest.mark.parametrize("weights", [[1], [1, 2, 3], [1, -1], [0, 0], [1, np.nan], [1, np.inf], "12", 2])
def test_bad_weights_are_refused(register, detail, weights):
    with pytest.raises(bw.InputError, match="channel_weights"):
        register(detail, detail, channel_weights=weights)


@pytest.mark.parametrize(("method", "remedy"), [("affine", "one pair"), ("wendland", "one pair"), ("dct", "pairs")])
def test_a_method_that_cannot_use_channels_refuses_them(register, detail, method, remedy):
    with pytest.raises(bw.InputError, match=f"{method} takes no list.*{remedy}"):
        register(detail, detail, method=method)


def test_channels_that_do_not_belong_are_refused(register, disc, detail):
    elsewhere = sitk.Image(detail)
    elsewhere.SetOrigin((500, 0))
    volume = sitk.JoinSeries([detail] * 4)
    for channel, message in ((elsewhere, "lies outside"), (volume, "is 3-D"), (0 * detail, "is empty")):
        with pytest.raises(bw.InputError, match=f"moving channel 2: {message}"):
            register(detail, channel)
    with pytest.raises(bw.InputError, match="2 in fixed, and 1 in moving"):
        bw.register([disc, detail], disc)
    with pytest.raises(bw.InputError, match="empty list"):
        bw.register([], [])
