import signal

import pytest
import SimpleITK as sitk

import brainwarp as bw
from phantoms import TEMPLATES, oblique, pulled, random_affine, random_warp, shrunk


@pytest.fixture(scope="session")
def head():
    """Colin27 with its skull, at 2.5 mm."""
    return shrunk(sitk.ReadImage(f"{TEMPLATES}/ch2.nii.gz"), 2.5)


@pytest.fixture(scope="session")
def brain():
    return shrunk(sitk.ReadImage(f"{TEMPLATES}/ch2bet.nii.gz"), 2.5)


@pytest.fixture(scope="session")
def section():
    """An axial slice of Colin27, at 1 mm."""
    return sitk.ConstantPad(sitk.ReadImage(f"{TEMPLATES}/ch2.nii.gz", sitk.sitkFloat32)[:, :, 85], (16, 16), (16, 16))


@pytest.fixture(scope="session")
def warped_case(head):
    """(fixed, moving, truth, result) for a known warp between oblique, anisotropic grids of opposite handedness."""
    moving = oblique(head, seed=1, handedness=1)
    grid = oblique(head, seed=2, handedness=-1)
    truth = sitk.CompositeTransform([random_affine(head, 3), random_warp(grid, 4, largest_mm=8, sigma_mm=14)])
    fixed = pulled(moving, truth, grid)
    return fixed, moving, truth, bw.register(fixed, moving)


@pytest.fixture
def one_worker(monkeypatch):
    """For a study whose subject is not the sharing of work. Each further worker would spend a second on imports."""
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")


@pytest.fixture(scope="session", autouse=True)
def _interruptible():
    """A shell starts background jobs with Ctrl-C ignored, and the commands under test would inherit that."""
    signal.signal(signal.SIGINT, signal.default_int_handler)
