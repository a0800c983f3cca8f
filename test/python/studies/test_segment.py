"""Labels from atlases whose truth is known."""

import nibabel
import numpy as np
import pytest
import SimpleITK as sitk
from scipy import ndimage, stats

import brainwarp as bw
from brainwarp.studies.fusion import elect
from cohorts import person, saved, table
from commands import succeed
from phantoms import TEMPLATES, oblique, with_values


@pytest.fixture(scope="module")
def labels():
    """AAL on the section, with FreeSurfer's large numbers."""
    aal = sitk.ConstantPad(sitk.ReadImage(f"{TEMPLATES}/aal.nii.gz", sitk.sitkInt32)[:, :, 85], (16, 16), (16, 16))
    return aal * 1000


def atlas(section, labels, seed):
    image, truth = person(section, seed)
    return image, sitk.Resample(labels, image, truth, sitk.sitkNearestNeighbor)


@pytest.mark.slow
def test_the_command_labels_an_oblique_scan_and_tables_the_volumes(section, labels, tmp_path):
    scan = oblique(section, seed=1, handedness=-1)
    options = []
    for seed in range(3):
        files = [saved(image, tmp_path / f"{seed}-{k}.nii") for k, image in enumerate(atlas(section, labels, seed))]
        options += ["--atlas", *files]
    succeed("segment", saved(scan, tmp_path / "scan.nii"), *options, "-o", tmp_path / "labels.nii.gz")

    found = sitk.ReadImage(tmp_path / "labels.nii.gz")
    assert found.GetDirection() == pytest.approx(scan.GetDirection(), abs=1e-5)
    elected = sitk.GetArrayFromImage(found)
    truth = sitk.GetArrayFromImage(sitk.Resample(labels, scan, sitk.Transform(), sitk.sitkNearestNeighbor))
    assert np.mean(elected[truth > 0] == truth[truth > 0]) > 0.93
    volumes = {int(row["label"]): float(row["volume_mm2"]) for row in table(tmp_path / "labels_volumes.tsv")}
    assert volumes == pytest.approx({k: (elected == k).sum() * 1.2 for k in volumes}, rel=1e-4)
    assert set(volumes) >= set(np.unique(elected)) - {0}
    assert not list(tmp_path.glob(".brainwarp*"))


@pytest.mark.slow
@pytest.mark.usefixtures("one_worker")
def test_one_atlas_that_looks_right_outvotes_two_that_do_not(section, tmp_path):
    values = sitk.GetArrayFromImage(section)
    spot = np.hypot(*(np.indices(values.shape) - 110)) < 9
    lesioned = with_values(section, np.where(spot, 200, values).astype(np.float32))
    healthy = section, with_values(section, np.ones(values.shape, np.uint8))
    atlases = [healthy, healthy, (lesioned * 0.5, with_values(section, (1 + spot).astype(np.uint8)))]
    scan = nibabel.load(saved(lesioned, tmp_path / "scan.nii"))

    weighted, majority = (bw.segment(scan, atlases, method="rigid", voting=v) for v in ("weighted", "majority"))
    assert isinstance(weighted.labels, nibabel.Nifti1Image)
    assert weighted.volumes[2] == pytest.approx(spot.sum(), rel=0.05)
    assert majority.volumes[2] == 0


def test_the_election_matches_scipy():
    random, known = np.random.default_rng(0), np.array([-3, 0, 7, 2035])
    labels, weights = random.choice(known, (5, 6, 7)), random.random((5, 6, 7))
    labels[:, 2, 3] = 7
    cross = [[[0, 0.35, 0], [0.35, 1, 0.35], [0, 0.35, 0]]]
    shares = [ndimage.convolve((labels == label) * 1.0, cross, mode="nearest") for label in known]
    expected = known[np.argmax((weights * shares).sum(axis=1), axis=0)]
    expected[2, 3] = 7
    assert np.array_equal(elect(list(labels), list(weights), known), expected)
    assert np.array_equal(elect(list(labels), None, known), stats.mode(labels).mode)


@pytest.mark.usefixtures("one_worker")
def test_an_atlas_that_cannot_be_registered_is_left_out(section, labels):
    blank = section * 0, labels
    with pytest.warns(UserWarning, match="without atlas 2"):
        found = bw.segment(section, [(section, labels), blank], method="rigid")
    assert "empty" in found.left_out["atlas 2"]
    assert np.array_equal(sitk.GetArrayFromImage(found.labels), sitk.GetArrayFromImage(labels))
    with pytest.raises(bw.InputError, match="No atlas"):
        bw.segment(section, [blank])


def test_atlases_that_are_not_pairs_of_an_image_and_labels_are_refused(section, labels):
    for atlases, cause in (
        ([], "at least one"),
        ([section, labels], "pair"),
        ([(labels, section / 7)], "whole-number"),
    ):
        with pytest.raises(bw.InputError, match=cause):
            bw.segment(section, atlases)
