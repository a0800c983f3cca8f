"""Colin27 is in MNI space, so its midline is the plane x = 0."""

import numpy as np
import pytest
import SimpleITK as sitk

import brainwarp as bw
from phantoms import TEMPLATES, error_mm, other_contrast, reposed, through


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("kind", ["head", "brain", "other contrast"])
def test_the_midsagittal_plane_is_found_in_any_pose(kind, seed, head, brain):
    image, move = reposed({"head": head, "brain": brain, "other contrast": other_contrast(brain)}[kind], seed)
    plane = bw.midsagittal_plane(image)
    commissure, beside = through(move, [[0, 0, 0], [1, 0, 0]])
    assert np.degrees(np.arccos(abs(plane.normal @ (beside - commissure)))) < 2
    assert abs(plane.distance(commissure)) < 2


def test_the_callosum_runs_from_genu_to_splenium():
    callosum = bw.corpus_callosum(f"{TEMPLATES}/ch2bet.nii.gz")
    for genu_or_splenium in ([0, -26, 6], [0, 36, 12]):
        assert np.linalg.norm(callosum.points - genu_or_splenium, axis=1).min() < 3
    assert callosum.points[:, 2].min() > -10  # no brainstem
    assert 400 < callosum.area_mm2 < 900
    assert abs(callosum.direction[1]) > 0.95


def test_the_brain_mask_agrees_with_the_stripped_copy():
    mask = bw.brain_mask(f"{TEMPLATES}/ch2.nii.gz")
    found, stripped = (sitk.GetArrayFromImage(m) > 0 for m in (mask, sitk.ReadImage(f"{TEMPLATES}/ch2bet.nii.gz")))
    assert 2 * (found & stripped).sum() / (found.sum() + stripped.sum()) > 0.95


@pytest.mark.slow
@pytest.mark.parametrize("optimizer", ["gradient", "simplex"])
def test_the_papers_initializer_alone_finds_the_pose(optimizer):
    brain = sitk.BinShrink(sitk.ReadImage(f"{TEMPLATES}/ch2bet.nii.gz", sitk.sitkFloat32), (2, 2, 2))
    moving, truth = reposed(brain, 3)
    result = bw.register(brain, moving, bw.Rigid(initializer="midsagittal", optimizer=optimizer))
    assert result.summary["notes"] == []
    assert error_mm(result.transform.to_sitk(), truth, brain) < 0.2


def test_a_slab_has_no_plane_and_the_summary_says_so(head):
    slab = head[:, :, 45:55]
    with pytest.raises(bw.InputError, match="no mid-sagittal plane"):
        bw.midsagittal_plane(slab)
    result = bw.register(slab, head, bw.Rigid(initializer="midsagittal"))
    assert "No mid-sagittal plane" in result.summary["notes"][0]
    assert error_mm(result.transform.to_sitk(), sitk.Transform(), slab) < 0.1


@pytest.mark.parametrize("function", [bw.brain_mask, bw.midsagittal_plane, bw.corpus_callosum])
def test_a_slice_is_refused(function, section):
    with pytest.raises(bw.InputError, match="2-D"):
        function(section)
