import numpy as np
import SimpleITK as sitk

from brainwarp.correspondence.field_of_view import within_view
from brainwarp.io.images import read_image
from brainwarp.preparation.prepare import prepare
from phantoms import with_values


def usable_after_zeroing(image, where):
    """What is left of the moving image when it is the fixed one with those voxels set to zero."""
    zeroed = with_values(image, np.where(where, 0, sitk.GetArrayFromImage(image)))
    fixed, moving = (prepare(read_image(i, "the image"), None, None) for i in (image, zeroed))
    return within_view(moving, fixed, np.eye(4)).usable


def test_the_zeros_beyond_a_resampled_slab_are_left_out(brain):
    z = np.indices(brain.GetSize()[::-1])[0]
    usable = usable_after_zeroing(brain, z > 32).values
    assert not usable[35:].any()
    assert usable[30][sitk.GetArrayFromImage(brain)[30] > 1].all()


def test_zeroed_ventricles_that_open_outwards_do_not_make_a_brain_a_slab(brain):
    z, y, x = np.indices(brain.GetSize()[::-1])
    ventricles = (np.hypot(np.hypot(z - 34, y - 42), x - 36) < 6) | ((np.hypot(y - 42, x - 36) < 3) & (z < 34))
    assert usable_after_zeroing(brain, ventricles) is None
