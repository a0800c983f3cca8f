import nibabel
import numpy as np
import pytest
import SimpleITK as sitk

import brainwarp as bw
from phantoms import error_mm, pulled, random_affine, tissue_points, with_values


@pytest.fixture(scope="module")
def clean(head):
    moving = sitk.Cast(sitk.Clamp(pulled(head, random_affine(head, 1)), lowerBound=0), sitk.sitkUInt8)
    return moving, bw.register(head, moving, "affine").transform.to_sitk()


def as_nibabel(image, folder):
    sitk.WriteImage(image, folder / "plain.nii")
    return nibabel.load(folder / "plain.nii", mmap=False)


def reordered(image, folder):
    return as_nibabel(image, folder).as_reoriented([[2, -1], [0, 1], [1, -1]])


def written(name, convert=lambda image: image):
    def make(image, folder):
        nibabel.save(convert(as_nibabel(image, folder)), folder / name)
        return folder / name

    return make


def by_simpleitk(name):
    def make(image, folder):
        sitk.WriteImage(image, folder / name)
        return folder / name

    return make


def big_endian(image):
    return nibabel.Nifti1Image(image.get_fdata(), image.affine, image.header.as_byteswapped(">"), dtype=">i2")


def wrong_qform(image):
    image.set_qform(np.eye(4), 1)
    image.set_sform(image.header.get_sform(), 2)
    return image


def rescaled(scale, offset):
    return lambda image, _: with_values(image, sitk.GetArrayFromImage(image) * float(scale) + offset)


def nan_background(image, _):
    values = sitk.GetArrayFromImage(image).astype(np.float32)
    values[values == 0] = np.nan
    values[40, 40:43, 40] = np.inf
    return with_values(image, values)


def hot_voxels(image, _):
    values = sitk.GetArrayFromImage(image).astype(np.float32)
    values[30:50:5, 40, 40] = 1e7
    return with_values(image, values)


SPELLINGS = {
    "axis order": reordered,
    "NIfTI-2": written("two.nii.gz", nibabel.Nifti2Image.from_image),
    "MGZ": written("scan.mgz", nibabel.MGHImage.from_image),
    "big-endian, with a slope": written("é big.nii", big_endian),
    "upper case": written("SCAN.NII.GZ"),
    "qform differs": written("q.nii", wrong_qform),
    "one volume of 4-D": written("4d.nii", lambda i: nibabel.Nifti1Image(i.get_fdata()[..., None], i.affine)),
    "NRRD": by_simpleitk("scan.nrrd"),
    "MetaImage": by_simpleitk("scan.mha"),
    "tiny values": rescaled(1e-8, 0),
    "huge, negative values": rescaled(1e7, -1e9),
    "NaN background": nan_background,
    "hot voxels": hot_voxels,
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_the_same_scan_spelled_another_way_gives_the_same_transform(head, clean, spelling, tmp_path):
    result = bw.register(head, SPELLINGS[spelling](clean[0], tmp_path), "affine")
    assert error_mm(result.transform.to_sitk(), clean[1], head) < 0.1
    assert bool(result.summary["warnings"]) == (spelling == "qform differs")
    assert (result.summary["moving"]["non_finite_voxels"] > 0) == (spelling == "NaN background")


def test_a_sheared_header_is_honoured(head, tmp_path):
    plain = as_nibabel(head, tmp_path)
    shear = np.eye(4)
    shear[1, 2] = 0.15
    result = bw.register(nibabel.Nifti1Image(plain.get_fdata(), shear @ plain.affine), plain, "affine")
    points = tissue_points(head)
    np.testing.assert_allclose(result.to_fixed(points), points - 0.15 * points[:, [2]] * [0, 1, 0], atol=0.02)


def test_a_colour_picture_and_a_one_slice_volume_are_2d(section, tmp_path):
    grey = sitk.GetImageFromArray(sitk.GetArrayFromImage(section).astype(np.uint8))
    sitk.WriteImage(sitk.Compose(grey, grey, grey), tmp_path / "colour.png")
    volume = sitk.JoinSeries(grey)
    volume.SetOrigin((3, 4, 50))
    np.testing.assert_allclose(
        bw.register(tmp_path / "colour.png", volume, "rigid").to_moving([100, 100]), [103, 104], atol=0.02
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"method": "syn"}, "no method 'syn'"),
        ({"threads": 0}, "threads is 0"),
        ({"moving": np.zeros((9, 9))}, "no geometry"),
        ({"fixed_mask": sitk.Image(9, 9, sitk.sitkUInt8)}, "mask is empty"),
        ({"moving_mask": sitk.Image(9, 9, 9, sitk.sitkUInt8) + 1}, "is 3-D"),
        ({"initial": sitk.AffineTransform(3)}, "initial is 3-D"),
        ({"initial": sitk.TranslationTransform(2, (900, 0))}, "outside the moving"),
        ({"initial": sitk.AffineTransform([1, 0, 0, 0], [0, 0])}, "no inverse"),
        ({"initial": "absent.tfm"}, "absent.tfm: there is no such file"),
        ({"method": bw.Diffeo(spacing_mm=0.001), "initial": sitk.AffineTransform(2)}, "Raise it"),
    ],
)
def test_bad_arguments_are_refused_with_their_cause(section, arguments, message):
    with pytest.raises(bw.InputError, match=message):
        bw.register(**{"fixed": section, "moving": section} | arguments)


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
