"""What `register` takes, whichever the method, and what it refuses."""

import numpy as np
import pytest
import SimpleITK as sitk

import brainwarp as bw
from phantoms import error_mm, pulled, random_affine

METHODS = ["rigid", "affine", "bayes-affine", "diffeo", "wendland", "adaptive-bases", "dct", "consistent"]


METHODS += ["template-matching"]


@pytest.mark.slow
@pytest.mark.parametrize("method", ["diffeo", "wendland", "adaptive-bases", "dct", "consistent", "template-matching"])
def test_every_method_is_blind_to_axis_order_and_intensity_scale(section, method):
    fixed = pulled(section, random_affine(section, 1))
    other = sitk.Flip(sitk.PermuteAxes(section * 1024.0 - 4096.0, [1, 0]), [True, False])
    plain, respelled = (bw.register(fixed, moving, method).transform.to_sitk() for moving in (section, other))
    assert error_mm(plain, respelled, fixed) < 0.1


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("slices", [2, 3])
def test_a_volume_of_very_few_slices_works(head, slices, method):
    moving = head[:, :, 40 : 40 + slices]
    truth = sitk.TranslationTransform(3, (4, -3, 0))
    fixed = pulled(moving, truth)
    assert error_mm(bw.register(fixed, moving, method).transform.to_sitk(), truth, fixed) < 1


def test_thick_slices_work(head):
    truth = random_affine(head, 2)
    fixed = sitk.BinShrink(pulled(head, truth), (1, 1, 2))
    assert error_mm(bw.register(fixed, head).transform.to_sitk(), truth, fixed) < 0.5 * min(fixed.GetSpacing())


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
