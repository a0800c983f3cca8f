"""The average of scans whose mean shape is known."""

import numpy as np
import pytest
import SimpleITK as sitk

import brainwarp as bw
from cohorts import saved, stamps
from commands import run
from phantoms import centre, pulled, random_affine, random_warp, tissue_points


@pytest.fixture(scope="module")
def scans(section, tmp_path_factory):
    """In pairs of opposite warps and zooms, so that their mean shape is the section's. None has that shape."""
    folder, paths = tmp_path_factory.mktemp("scans"), []
    for seed in range(3):
        field = sitk.GetArrayFromImage(random_warp(section, seed, 5, 20).GetDisplacementField())
        for sign in (1, -1):
            vectors = sitk.GetImageFromArray(sign * field, isVector=True)
            vectors.CopyInformation(section)
            zoom = sitk.ScaleTransform(2, [1 / (1 + 0.06 * sign), 1 / (1 + 0.02 * sign * seed)])
            zoom.SetCenter(centre(section).tolist())
            pose = random_affine(section, len(paths), zoom=0)
            image = pulled(section, sitk.CompositeTransform([sitk.DisplacementFieldTransform(vectors), zoom, pose]))
            paths.append(saved(image * (1 + seed), folder / f"{len(paths)}.nii"))
    return paths


@pytest.fixture(scope="module")
def study(scans, tmp_path_factory):
    return bw.template(scans, tmp_path_factory.mktemp("template"), rounds=2)


def sharpness(path):
    values = sitk.GetArrayFromImage(sitk.ReadImage(path))
    return np.hypot(*np.gradient(values)).sum() / values.sum()


@pytest.mark.slow
def test_the_template_has_the_mean_shape_and_is_sharper_than_the_affine_average(section, study):
    points = tissue_points(section)
    there = bw.register(section, study.folder / "template.nii.gz").transform(points)
    points, there = points - points.mean(axis=0), there - there.mean(axis=0)
    left, _, right = np.linalg.svd(points.T @ there)
    assert np.linalg.norm(points @ left @ right - there, axis=1).mean() < 0.4
    assert sharpness(study.folder / "template.nii.gz") > 1.1 * sharpness(study.folder / "rounds/2.nii.gz")
    assert [row["status"] for row in study.subjects] == ["good"] * 6


@pytest.mark.slow
def test_neither_the_order_of_the_scans_nor_a_bad_one_changes_the_template(scans, study, tmp_path):
    (tmp_path / "bad.nii").write_bytes(b"no image")
    done = run("template", tmp_path / "bad.nii", *scans[::-1], "-o", tmp_path / "out", "--rounds", 2)
    assert done.returncode == 3
    assert "bad.nii" in done.stderr
    assert (tmp_path / "out/template.nii.gz").read_bytes() == (study.folder / "template.nii.gz").read_bytes()


@pytest.mark.slow
@pytest.mark.usefixtures("one_worker")
def test_a_template_goes_on_from_its_last_round(scans, study):
    before = stamps(study.folder / "rounds") | stamps(study.folder / "subjects")
    (last := max(study.folder.glob("rounds/*.nii.gz"))).unlink()
    bw.template(scans, study.folder, rounds=2)
    after = stamps(study.folder / "rounds") | stamps(study.folder / "subjects")
    assert {path for path in before if after[path] != before[path]} == {last}


def test_one_scan_is_no_template(scans, tmp_path):
    with pytest.raises(bw.InputError, match="at least two"):
        bw.template(scans[:1], tmp_path)
