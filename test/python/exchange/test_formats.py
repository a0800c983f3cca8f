"""Each format against its own tool's reader or writer, on oblique, anisotropic grids of both handednesses."""

import platform
import sys
from dataclasses import dataclass
from pathlib import Path

import nibabel
import nitransforms
import numpy as np
import pytest
import SimpleITK as sitk
from fsl.data.image import Image
from fsl.transform import affine as fsl_affine
from fsl.transform import flirt, fnirt, nonlinear

import brainwarp as bw
from commands import run, succeed
from phantoms import grid_about, oblique, pulled, random_affine, random_warp, through, tissue_points, turn, with_values

RAS = np.array([-1, -1, 1])
TOLERANCE = {"atol": 1e-3, "rtol": 0}


@dataclass
class Case:
    folder: Path
    grid: sitk.Image
    affine: sitk.Transform
    field: sitk.Transform
    warp: sitk.Transform
    voxels: np.ndarray
    points: np.ndarray

    @property
    def images(self):
        return {"fixed": self.folder / "fixed.nii", "moving": self.folder / "moving.nii"}

    @property
    def fsl_images(self):
        return Image(self.images["moving"]), Image(self.images["fixed"])

    def positions(self, transform):
        """The moving point of each fixed voxel, in RAS, indexed [x, y, z]."""
        voxels = np.indices(self.grid.GetSize()).reshape(3, -1).T
        points = [self.grid.TransformIndexToPhysicalPoint(voxel) for voxel in voxels.tolist()]
        return (through(transform, points) * RAS).reshape(*self.grid.GetSize(), 3)

    def agrees(self, found, truth):
        np.testing.assert_allclose(found, through(truth, self.points), **TOLERANCE)


@pytest.fixture(params=[(1, -1), (-1, 1)], ids=["right-left", "left-right"])
def case(request, tmp_path):
    grids = []
    for seed, (name, handedness) in enumerate(zip(("fixed", "moving"), request.param, strict=True)):
        direction = (turn(3, seed, 25) * [1, handedness, 1])[:, [[0, 1, 2], [2, 0, 1]][seed]]
        grid = grid_about(np.array([9.0, -20, 31]) * (seed + 1), (60, 70, 64), np.roll([2, 2.6, 3.3], seed), direction)
        noise = np.random.default_rng(seed).normal(size=grid.GetSize()[::-1]).astype(np.float32)
        sitk.WriteImage(sitk.SmoothingRecursiveGaussian(with_values(grid, noise), 5), tmp_path / f"{name}.nii")
        grids.append(sitk.ReadImage(tmp_path / f"{name}.nii"))
    grid = grids[0]
    affine, field = random_affine(grid, 3, degrees=30, shift_mm=20), random_warp(grid, 4, 3, 9)
    voxels = np.random.default_rng(0).integers(2, np.array(grid.GetSize()) - 2, (60, 3))
    points = np.array([grid.TransformIndexToPhysicalPoint(voxel) for voxel in voxels.tolist()])
    return Case(tmp_path, grid, affine, field, sitk.CompositeTransform([affine, field]), voxels, points)


@pytest.fixture
def by_ants():
    if platform.machine() == "aarch64" and sys.version_info >= (3, 13):
        pytest.xfail("ANTsPy has no wheel for this platform")
    import ants
    import pandas

    def carry(points, files, inverted=None):
        table = pandas.DataFrame(points, columns=list("xyz")[: points.shape[1]])
        flags = inverted or [False] * len(files)
        return ants.apply_transforms_to_points(points.shape[1], table, list(map(str, files)), flags).to_numpy()

    return carry


@pytest.mark.parametrize("name", ["a.mat", "a.tfm", "a.txt", "a.h5", "warp.h5", "warp.nii.gz", "warp.nrrd", "warp.mha"])
def test_simpleitk_and_ants_read_what_we_write_for_itk(case, name, by_ants):
    truth, path = case.affine if name.startswith("a.") else case.warp, case.folder / name
    bw.convert(truth, path, **case.images)
    is_field = name.endswith(("gz", "nrrd", "mha"))
    read = sitk.DisplacementFieldTransform(sitk.ReadImage(path, sitk.sitkVectorFloat64)) if is_field else None
    case.agrees(through(read or sitk.ReadTransform(path), case.points), truth)
    case.agrees(by_ants(case.points, [path]), truth)
    case.agrees(bw.read_transform(path)(case.points), truth)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["a.mat", "a.tfm", "warp.h5"])
def test_the_itk_wheel_reads_our_files_and_we_read_its(case, name):
    import itk

    truth = case.affine if name.startswith("a.") else case.warp
    bw.convert(truth, case.folder / name)
    (in_itk,) = itk.transformread(str(case.folder / name))
    case.agrees(through(in_itk, case.points), truth)
    itk.transformwrite([in_itk], str(case.folder / f"itk_{name}"))
    case.agrees(bw.read_transform(case.folder / f"itk_{name}")(case.points), truth)


@pytest.mark.parametrize("name", ["a.mat", "a.tfm", "a.h5", "warp.h5", "warp.tfm", "rigid.h5", "spline.h5"])
def test_we_read_what_simpleitk_writes(case, name):
    spline = sitk.BSplineTransformInitializer(case.grid, [2, 2, 2])
    spline.SetParameters(np.random.default_rng(0).normal(size=spline.GetNumberOfParameters()))
    rigid = sitk.Euler3DTransform((1, 2, 3), 0.1, -0.2, 0.3, (4, 5, 6))
    truth = {"a": case.affine, "warp": case.warp, "rigid": rigid, "spline": spline}[name.split(".")[0]]
    sitk.WriteTransform(truth, case.folder / name)
    case.agrees(bw.read_transform(case.folder / name, fixed=case.grid)(case.points), truth)


def test_ants_reads_its_three_files_even_between_the_voxels(case, by_ants):
    prefix, case.points = f"{case.folder}/sub_", case.points + 0.7
    bw.convert(case.warp, prefix, "ants")
    there = by_ants(case.points, [prefix + "1Warp.nii.gz", prefix + "0GenericAffine.mat"])
    case.agrees(there, case.warp)
    back = by_ants(there, [prefix + "0GenericAffine.mat", prefix + "1InverseWarp.nii.gz"], [True, False])
    assert np.linalg.norm(back - case.points, axis=1).mean() < 0.05
    case.agrees(bw.read_transform(prefix)(case.points), case.warp)


@pytest.mark.slow
@pytest.mark.parametrize("handedness", [1, -1])
def test_we_read_a_registration_by_ants(brain, handedness, by_ants, tmp_path):
    import ants

    fixed = pulled(brain, random_warp(brain, 1, 6, 15), oblique(brain, 1, handedness))
    for name, image in (("fixed.nii", fixed), ("moving.nii", oblique(brain, 2, -handedness))):
        sitk.WriteImage(sitk.BinShrink(image, [2] * 3), tmp_path / name)
    images = (ants.image_read(str(tmp_path / name)) for name in ("fixed.nii", "moving.nii"))
    warp, affine = ants.registration(*images, "SyN", outprefix=f"{tmp_path}/")["fwdtransforms"]
    points = tissue_points(fixed, 50)
    for source in ([affine, warp], f"{tmp_path}/"):
        np.testing.assert_allclose(bw.read_transform(source)(points), by_ants(points, [warp, affine]), **TOLERANCE)


def test_a_2d_field_goes_to_ants_and_back(section, by_ants, tmp_path):
    truth, points = random_warp(section, 1, 5, 20), np.array([[20.0, 30], [-11.3, 40.6]])
    bw.convert(truth, tmp_path / "field.nii.gz", "ants")
    np.testing.assert_allclose(by_ants(points, [tmp_path / "field.nii.gz"]), through(truth, points), **TOLERANCE)
    np.testing.assert_allclose(
        bw.read_transform(tmp_path / "field.nii.gz")(points), through(truth, points), **TOLERANCE
    )


def test_nitransforms_reads_our_files_and_we_read_its(case):
    bw.convert(case.warp, case.folder / "field.nii.gz", "ants")
    field = nitransforms.nonlinear.DenseFieldTransform.from_filename(case.folder / "field.nii.gz", fmt="itk")
    np.testing.assert_allclose(field._field, case.positions(case.warp), **TOLERANCE)
    images = {"reference": nibabel.load(case.images["fixed"]), "moving": nibabel.load(case.images["moving"])}
    for form, nitransforms_form, name in (("itk", "itk", "a.tfm"), ("flirt", "fsl", "a.mat")):
        bw.convert(case.affine, case.folder / name, form, **case.images)
        linear = nitransforms.linear.Affine.from_filename(case.folder / name, nitransforms_form, **images)
        case.agrees(linear.map(case.points * RAS) * RAS, case.affine)
        linear.to_filename(case.folder / f"nitransforms_{name}", nitransforms_form, moving=images["moving"])
        case.agrees(bw.read_transform(case.folder / f"nitransforms_{name}", **case.images)(case.points), case.affine)


@pytest.mark.parametrize(("intent", "signs"), [(1007, RAS), (1006, 1)])
def test_the_intent_of_an_ants_field_gives_its_frame(case, intent, signs):
    vectors = (case.positions(case.warp) - case.positions(sitk.Transform())) * signs
    image = nibabel.Nifti1Image(vectors[:, :, :, None], nibabel.load(case.images["fixed"]).affine)
    image.header["intent_code"] = intent
    nibabel.save(image, case.folder / "field.nii")
    case.agrees(bw.read_transform(case.folder / "field.nii", format="ants")(case.points), case.warp)


def test_fslpy_reads_our_flirt_matrix_and_we_read_its(case):
    bw.convert(case.affine, case.folder / "exported.mat", "flirt", **case.images)
    to_fixed = flirt.fromFlirt(flirt.readFlirt(case.folder / "exported.mat"), *case.fsl_images, "world", "world")
    case.agrees(fsl_affine.transform(case.points * RAS, np.linalg.inv(to_fixed)) * RAS, case.affine)
    flirt.writeFlirt(flirt.toFlirt(to_fixed, *case.fsl_images, "world", "world"), case.folder / "by_fslpy.mat")
    case.agrees(bw.read_transform(case.folder / "by_fslpy.mat", **case.images)(case.points), case.affine)


@pytest.mark.parametrize("kind", ["relative", "absolute"])
def test_fslpy_reads_our_fnirt_field_and_we_read_its(case, kind):
    bw.convert(case.warp, case.folder / "exported.nii.gz", f"fnirt-{kind}", **case.images)
    exported = fnirt.readFnirt(str(case.folder / "exported.nii.gz"), *case.fsl_images, defType=kind)
    case.agrees(exported.transform(case.points * RAS, "world", "world") * RAS, case.warp)

    moving, fixed = case.fsl_images
    spaces = {"src": moving, "ref": fixed, "srcSpace": "world", "refSpace": "world"}
    by_fslpy = fnirt.toFnirt(
        nonlinear.DeformationField(case.positions(case.warp), header=fixed.header, defType="absolute", **spaces)
    )
    vectors = by_fslpy.data if by_fslpy.deformationType == kind else nonlinear.convertDeformationType(by_fslpy, kind)
    Image(vectors, header=by_fslpy.header).save(case.folder / "by_fslpy.nii.gz")
    with pytest.raises(bw.InputError, match="--from fnirt-relative or --from fnirt-absolute"):
        bw.read_transform(case.folder / "by_fslpy.nii.gz", **case.images)
    read = bw.read_transform(case.folder / "by_fslpy.nii.gz", format=f"fnirt-{kind}", moving=case.images["moving"])
    case.agrees(read(case.points), case.warp)


def test_fsl_measures_in_the_headers_own_voxel_sizes(case):
    image = nibabel.load(case.images["moving"], mmap=False)
    image.header["pixdim"][1:4] = 1.5, 2.5, 4
    nibabel.save(nibabel.Nifti1Image(image.get_fdata(), None, image.header), case.images["moving"])
    bw.register(*case.images.values(), bw.Diffeo(iterations=(0,)), initial=case.affine).save(case.folder / "out")
    bw.convert(case.folder / "out", case.folder / "field.nii", "fnirt-relative")
    exported = fnirt.readFnirt(str(case.folder / "field.nii"), *case.fsl_images, defType="relative")
    case.agrees(exported.transform(case.points * RAS, "world", "world") * RAS, case.affine)


def test_spm_fields_hold_ras_positions_and_are_never_taken_for_ants(case):
    bw.convert(case.warp, case.folder / "y_exported.nii", "spm", **case.images)
    exported = nibabel.load(case.folder / "y_exported.nii")
    assert exported.get_data_dtype() == np.float32
    np.testing.assert_allclose(exported.affine, nibabel.load(case.images["fixed"]).affine, atol=1e-5)
    np.testing.assert_allclose(exported.get_fdata(), case.positions(case.warp)[:, :, :, None], **TOLERANCE)

    positions = case.positions(case.warp)[:, :, :, None]
    positions[0] = np.nan  # as in SPM's inverse deformations
    for name in ("y_by_hand.nii", "unnamed.nii"):
        nibabel.save(nibabel.Nifti1Image(positions, exported.affine), case.folder / name)
    case.agrees(bw.read_transform(case.folder / "y_by_hand.nii")(case.points), case.warp)
    case.agrees(bw.read_transform(case.folder / "unnamed.nii", format="spm")(case.points), case.warp)
    with pytest.raises(bw.InputError, match="--from ants or --from spm"):
        bw.read_transform(case.folder / "unnamed.nii")


@pytest.mark.parametrize(("right", "wrong"), [("spm", "ants"), ("ants", "spm")])
def test_a_field_in_another_format_than_stated_is_refused(case, right, wrong):
    bw.convert(case.field, case.folder / "exported.nii", right)
    image = nibabel.load(case.folder / "exported.nii")
    nibabel.save(nibabel.Nifti1Image(image.get_fdata(), image.affine), case.folder / "bare.nii")
    with pytest.raises(bw.InputError, match=f"read as {wrong}, it flattens space"):
        bw.read_transform(case.folder / "bare.nii", format=wrong)


@pytest.mark.parametrize("form", ["ants", "fnirt-relative", "spm"])
def test_a_field_that_includes_its_affine_map_is_inverted(case, form):
    bw.convert(case.warp, path := case.folder / "field.nii", form, **case.images)
    there = through(case.warp, case.points)
    np.testing.assert_allclose(bw.apply(path, there, **case.images), case.points, **TOLERANCE)
    bw.convert(path, case.folder / "back.h5", invert=True, **case.images)
    back = through(sitk.ReadTransform(case.folder / "back.h5"), there)
    assert np.linalg.norm(back - case.points, axis=1).mean() < 0.05


def test_the_commands_take_any_format_and_chains(case):
    folder, (fixed, moving) = case.folder, case.images.values()
    both = ("--fixed", fixed, "--moving", moving)
    sitk.WriteTransform(case.affine, folder / "a.tfm")
    sitk.WriteImage(case.field.GetDisplacementField(), folder / "u.nii")
    chain = (folder / "a.tfm", "--then", folder / "u.nii", "--from", "ants")
    succeed("convert", *chain, "-o", folder / "w.nii", "--format", "fnirt-relative", *both)
    expected = sitk.GetArrayFromImage(pulled(sitk.ReadImage(moving), case.warp, case.grid))
    for first, *rest in (chain, [folder / "w.nii"]):
        succeed("apply", first, moving, *rest, "-o", folder / "o.nii")
        np.testing.assert_allclose(sitk.GetArrayFromImage(sitk.ReadImage(folder / "o.nii")), expected, atol=1e-5)
    least = bw.evaluate(case.warp, fixed=fixed).measures["jacobian_min"]
    assert f"{least:.3f}"[:4] in succeed("evaluate", folder / "w.nii", *both).stdout
    run("register", fixed, moving, "-o", folder / "r", "--initial", folder / "w.nii", "--set", "iterations=[0]")
    case.agrees(bw.load(folder / "r").transform(case.points), case.warp)


@pytest.mark.parametrize(
    ("name", "form", "message"),
    [
        ("w.mat", "flirt", "affine map only"),
        ("w.tfm", "itk", "affine map only"),
        ("w.h5", "spm", "End it in one of .nii"),
        ("w.nii", "fnirt-relative", "Give the moving image"),
        ("w.nii", "fsl", "no transform format 'fsl'"),
    ],
)
def test_what_a_format_cannot_hold_is_refused(case, name, form, message):
    with pytest.raises(bw.InputError, match=message):
        bw.convert(case.warp, case.folder / name, form)
    assert sorted(path.name for path in case.folder.iterdir()) == ["fixed.nii", "moving.nii"]


@pytest.mark.parametrize("name", ["a.tfm", "a.mat", "a.h5", "flirt.mat"])
def test_a_truncated_transform_is_refused_or_whole(case, name):
    path = case.folder / name
    if name == "flirt.mat":
        bw.convert(case.affine, path, "flirt", **case.images)
    else:
        sitk.WriteTransform(case.affine, path)
    content = path.read_bytes()
    for length in range(0, len(content) - 20, len(content) // 40):
        path.write_bytes(content[:length])
        with pytest.raises(bw.InputError, match=name):
            bw.read_transform(path, **case.images)


def test_a_bare_matrix_is_not_taken_for_flirts_by_guess(case):
    np.savetxt(case.folder / "niftyreg.txt", np.eye(4))
    with pytest.raises(bw.InputError, match="--from flirt"):
        bw.read_transform(case.folder / "niftyreg.txt", **case.images)


def test_a_wild_field_is_refused_rather_than_searched_for_an_inverse():
    vectors = np.zeros((4, 5, 6, 3))
    vectors[0, 0, 0] = 1e30
    with pytest.raises(bw.InputError, match="no inverse"):
        bw.read_transform(sitk.GetImageFromArray(vectors)).inverted()
