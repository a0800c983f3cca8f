from itertools import permutations, product

import nibabel
import numpy as np
import pytest
import SimpleITK as sitk

import brainwarp as bw
from phantoms import error_mm, oblique, pulled, random_affine, tissue_points, with_values
from scanfiles import write_dicom, write_enhanced_dicom, write_minc1, write_minc2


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
        sitk.WriteImage(image, folder / name.lower())
        return (folder / name.lower()).rename(folder / name)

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


def rounded_cosines(image):
    return nibabel.Nifti1Image(image.get_fdata(), image.affine + np.eye(4, k=1) * [0, 2e-4, -3e-4, 0])


def in_microns(image):
    image = nibabel.Nifti1Image(image.get_fdata(), np.diag([1e3, 1e3, 1e3, 1]) @ image.affine)
    image.header.set_xyzt_units("micron")
    return image


def ct_padding(image, _):
    """Air at -1000, and -3024 beyond a round field of view."""
    values = sitk.GetArrayFromImage(image).astype(np.int16) * 8 - 1000
    y, x = np.ogrid[-1 : 1 : values.shape[1] * 1j, -1 : 1 : values.shape[2] * 1j]
    values[:, (x**2 + y**2 > 1) & (values == -1000).all(axis=0)] = -3024
    return with_values(image, values)


FORMATS = {
    "Analyze": written("scan.img", lambda i: nibabel.Spm2AnalyzeImage(i.get_fdata(), i.affine)),
    "a NIfTI pair": written("scan.hdr.gz", nibabel.Nifti1Pair.from_image),
    "MINC 1": lambda image, folder: write_minc1(image, folder / "scan.mnc"),
    "MINC 2": lambda image, folder: write_minc2(image, folder / "scan.mnc"),
    "DICOM": lambda image, folder: write_dicom(image, folder / "é 1")[0].parent,
    "compressed DICOM": lambda image, folder: write_dicom(image, folder, compressed=True)[0].parent,
    "enhanced DICOM": lambda image, folder: write_enhanced_dicom(image, folder / "scan.dcm"),
    "NRRD in upper case": by_simpleitk("É SCAN.NRRD"),
    "MetaImage in upper case": by_simpleitk("SCAN.MHA"),
    "NIfTI-2": written("two.nii.gz", nibabel.Nifti2Image.from_image),
    "MGZ": written("scan.mgz", nibabel.MGHImage.from_image),
    "upper case": written("SCAN.NII.GZ"),
    "qform differs": written("q.nii", wrong_qform),
    "one volume of 4-D": written("4d.nii", lambda i: nibabel.Nifti1Image(i.get_fdata()[..., None], i.affine)),
    "NRRD": by_simpleitk("scan.nrrd"),
    "MetaImage": by_simpleitk("scan.mha"),
}
OTHER_NUMBERS = {
    "64-bit integers": lambda image, _: sitk.Cast(image, sitk.sitkInt64),
    "rounded cosines": written("r.nii", rounded_cosines),
    "microns": written("um.nii", in_microns),
    "zero mean": rescaled(0.02, -0.4),
    "CT padding": ct_padding,
    "axis order": reordered,
    "big-endian, with a slope": written("é big.nii", big_endian),
    "tiny values": rescaled(1e-8, 0),
    "huge, negative values": rescaled(1e7, -1e9),
    "NaN background": nan_background,
    "hot voxels": hot_voxels,
}
SPELLINGS = FORMATS | OTHER_NUMBERS


@pytest.mark.slow
@pytest.mark.parametrize("spelling", SPELLINGS)
def test_the_same_scan_spelled_another_way_gives_the_same_transform(head, clean, spelling, tmp_path):
    # Another format gives the pose search the same numbers, so the search is not repeated for each.
    initial = sitk.AffineTransform(3) if spelling in FORMATS else None
    result = bw.register(head, SPELLINGS[spelling](clean[0], tmp_path), "affine", initial=initial)
    assert error_mm(result.transform.to_sitk(), clean[1], head) < 0.1
    assert bool(result.summary["warnings"]) == (spelling == "qform differs")
    assert (result.summary["moving"]["non_finite_voxels"] > 0) == (spelling == "NaN background")


def test_all_48_axis_orders_give_the_same_voxels(head, tmp_path):
    image, still = as_nibabel(oblique(head, 1, 1)[20:40, 30:55, 30:45], tmp_path), sitk.AffineTransform(3)
    for axes, signs in product(permutations(range(3)), product((1, -1), repeat=3)):
        nibabel.save(image.as_reoriented(np.column_stack([axes, signs])), tmp_path / "turned.nii")
        found = bw.apply(still, tmp_path / "turned.nii", fixed=image, labels=True)
        np.testing.assert_array_equal(sitk.GetArrayFromImage(found).T, image.get_fdata())


def test_an_output_has_one_geometry_in_its_qform_and_sform(head, tmp_path):
    image = wrong_qform(as_nibabel(oblique(head, 1, -1), tmp_path))
    header = bw.apply(sitk.AffineTransform(3), image, fixed=image).header
    for matrix, code in (header.get_qform(coded=True), header.get_sform(coded=True)):
        assert code > 0
        np.testing.assert_allclose(matrix, image.header.get_sform(), atol=1e-4)


def test_a_tilted_gantry_shears_the_grid(head, tmp_path):
    image = oblique(head, 1, 1)[20:40, 30:55, 30:45]
    write_dicom(image, tmp_path / "ct", tilt=0.7)
    like = bw.apply(sitk.AffineTransform(3), as_nibabel(image, tmp_path), fixed=tmp_path / "ct")
    last = image.TransformIndexToPhysicalPoint([3, 4, 14]) + 0.7 * 14 * np.reshape(image.GetDirection(), (3, 3))[:, 1]
    np.testing.assert_allclose((like.affine @ [3, 4, 14, 1])[:3] * [-1, -1, 1], last, atol=1e-3)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda image, files: files[5].unlink(), r"IM1_\d+ and IM1_\d+ are 5 mm apart, and the usual gap is 2.5"),
        (lambda image, files: write_dicom(image, files[0].parent, 2), r"2 DICOM series: 1 scan1 \(12 .*; 2 scan2"),
        (lambda image, files: (files[0].parent / "copy").write_bytes(files[3].read_bytes()), "at one position"),
        (lambda image, files: files[-1].write_bytes(files[-1].read_bytes()[:-99]), r"IM1_\d+: cannot be read"),
        (lambda image, files: files[-1].write_bytes(files[-1].read_bytes()[:420]), r"IM1_\d+: cannot be read"),
    ],
)
def test_a_dicom_folder_that_is_not_one_even_volume_is_refused(head, spoil, message, tmp_path):
    spoil(head[:, :, 30:42], write_dicom(head[:, :, 30:42], tmp_path))
    with pytest.raises(bw.InputError, match=message):
        bw.register(head, tmp_path)


def test_a_gap_between_the_frames_of_one_dicom_file_is_refused(head, tmp_path):
    with pytest.raises(bw.InputError, match="unevenly placed"):
        bw.register(head, write_enhanced_dicom(head, tmp_path / "scan.dcm", [30, 31, 32, 34, 35]))


def test_a_header_of_a_whole_head_at_0_4_mm_is_within_the_limits(tmp_path):
    fine = nibabel.Nifti1Image(np.broadcast_to(np.int16(0), (640, 640, 640)), np.diag([0.4, 0.4, 0.4, 1]))
    bw.convert(sitk.AffineTransform(3), tmp_path / "a.mat", "flirt", fixed=fine, moving=fine)
    np.testing.assert_allclose(np.loadtxt(tmp_path / "a.mat"), np.eye(4), atol=1e-9)


@pytest.mark.parametrize("name", ["A.PNG", "a.jpeg", "A.JPG", "a.tif", "A.TIFF"])
def test_a_picture_in_any_format_gives_the_same_transform(section, name, tmp_path):
    grey = sitk.GetImageFromArray(sitk.GetArrayFromImage(section).astype(np.uint8))
    result = bw.register(grey, by_simpleitk(name)(sitk.Compose(grey, grey, grey), tmp_path), "affine")
    assert error_mm(result.transform.to_sitk(), sitk.AffineTransform(2), grey) < 0.1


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
