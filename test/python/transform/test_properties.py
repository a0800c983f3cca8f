"""Laws that hold for any geometry and any transform."""

import nibabel
import numpy as np
import SimpleITK as sitk
from hypothesis import given, settings
from hypothesis import strategies as st

import brainwarp as bw
from phantoms import grid_about, random_affine, random_warp, through, turn, with_values

seeded = settings(derandomize=True, deadline=None, max_examples=30, database=None)
seeds = st.integers(0, 2**31)


@st.composite
def images(draw):
    spacing = draw(st.sampled_from([0.05, 1.0, 10.0])) * np.array(draw(st.tuples(*[st.floats(0.5, 4)] * 3)))
    size = np.array(draw(st.tuples(*[st.integers(2, 9)] * 3)))
    direction = turn(3, draw(seeds), 180) * [draw(st.sampled_from([1, -1])), 1, 1]
    middle = spacing * draw(st.tuples(*[st.floats(-90, 90)] * 3))
    grid = grid_about(middle, (size - 0.5) * spacing, spacing, direction)
    return with_values(grid, np.arange(1, size.prod() + 1, dtype=np.float32).reshape(size[::-1]))


SPACE = grid_about(np.zeros(3), (120, 120, 120), np.array([6.0, 5, 7]), turn(3, 0, 20))
POINTS = np.random.default_rng(0).uniform(-10, 10, (20, 3))
transforms = st.one_of(
    seeds.map(lambda seed: random_affine(SPACE, seed, degrees=180, shift_mm=5, zoom=0.15)),
    seeds.map(lambda seed: random_warp(SPACE, seed, 4, 20)),
)


@seeded
@given(images(), st.sampled_from(["nii.gz", "nrrd", "mha"]))
def test_a_grid_survives_a_file_and_a_library(tmp_path_factory, image, suffix):
    folder, still = tmp_path_factory.mktemp("grid"), sitk.AffineTransform(3)
    sitk.WriteImage(image, folder / f"a.{suffix}")
    sitk.WriteImage(image, folder / "b.nii")
    nibabel.save(
        bw.apply(still, nibabel.load(folder / "b.nii"), fixed=folder / f"a.{suffix}", labels=True), folder / "c.nii"
    )
    back = sitk.ReadImage(folder / "c.nii")
    np.testing.assert_array_equal(sitk.GetArrayFromImage(back), sitk.GetArrayFromImage(image))
    corner = back.TransformIndexToPhysicalPoint(image.GetSize())
    np.testing.assert_allclose(image.TransformPhysicalPointToContinuousIndex(corner), image.GetSize(), atol=1e-2)


@seeded
@given(images(), images(), seeds, st.sampled_from(["flirt", "fnirt-relative", "fnirt-absolute", "spm", "ants", "itk"]))
def test_an_affine_map_survives_any_format_between_any_grids(tmp_path_factory, fixed, moving, seed, form):
    path = tmp_path_factory.mktemp("format") / {"flirt": "a.mat", "itk": "a.h5"}.get(form, "a.nii")
    affine, point = random_affine(fixed, seed, degrees=180), fixed.TransformIndexToPhysicalPoint((1, 1, 1))
    bw.convert(affine, path, form, fixed=fixed, moving=moving)
    found = bw.read_transform(path, fixed=fixed, moving=moving)(point)
    np.testing.assert_allclose(found, affine.TransformPoint(point), atol=1e-3)


@seeded
@given(transforms, transforms, transforms)
def test_composition_is_associative_and_as_in_itk(a, b, c):
    expected = through(sitk.CompositeTransform([a, b, c]), POINTS)
    x, y, z = map(bw.read_transform, (a, b, c))
    for whole in ((x @ y) @ z, x @ (y @ z), bw.read_transform([a, b, c])):
        np.testing.assert_allclose(whole(POINTS), expected, atol=1e-5)


@seeded
@given(transforms, transforms)
def test_the_inverse_undoes_a_composition(a, b):
    whole, there = bw.read_transform([a, b]), through(sitk.CompositeTransform([a, b]), POINTS)
    np.testing.assert_allclose(whole.inverted()(there), POINTS, atol=0.25)  # a twentieth of a cell
    np.testing.assert_allclose(whole.inverted().inverted()(POINTS), there, atol=0.25)
    np.testing.assert_allclose(bw.apply(whole, there), POINTS, atol=1e-4)
