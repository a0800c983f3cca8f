from pathlib import Path

import numpy as np
import pytest
import SimpleITK as sitk

from phantoms import error_mm, pulled, random_warp
from scene import ON_WHEEL

EXAMPLES = Path(__file__).parents[3] / "examples"


@pytest.fixture
def slices(section, tmp_path, monkeypatch):
    truth = random_warp(section, 1, largest_mm=6, sigma_mm=20)
    fixed = pulled(section, truth)
    sitk.WriteImage(fixed, tmp_path / "fixed.nii")
    sitk.WriteImage(section, tmp_path / "moving.nii")
    monkeypatch.chdir(tmp_path)
    return fixed, truth


def run(script):
    names = {}
    exec(script.replace("from brainwarp import itk", "import itk") if ON_WHEEL else script, names)
    return names


@pytest.mark.parametrize("optimizer", ["LBFGSOptimizerv4"] if ON_WHEEL else ["LBFGSOptimizerv4", "LBFGSBOptimizerv4"])
def test_the_rbf_script_recovers_a_known_warp(slices, optimizer):
    names = run((EXAMPLES / "rbf_registration.py").read_text().replace("LBFGSOptimizerv4", optimizer))
    assert error_mm(names["transform"], slices[1], slices[0]) < 0.5


def test_the_simpleitk_script_aligns_the_images_and_leaves_no_shift(slices):
    names = run((EXAMPLES / "with_simpleitk.py").read_text())
    assert np.corrcoef(*(sitk.GetArrayFromImage(image).ravel() for image in (names["warped"], slices[0])))[0, 1] > 0.99
    assert np.linalg.norm(names["method"].GetOptimizerPosition()) < 0.3
