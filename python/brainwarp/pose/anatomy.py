"""Parts of one brain: its mid-sagittal plane and its corpus callosum."""

from typing import Any

from .._support.errors import InputError
from ..io.images import read_3d_image
from ..preparation.prepare import prepare
from .callosum import Callosum, find_callosum
from .midsagittal import NotFoundError, Plane, find_midline


def midsagittal_plane(image: Any) -> Plane:
    """The plane between the hemispheres, of a head or a stripped brain in any pose.

    Raises:
        InputError: If the image has none.
    """
    scan = read_3d_image(image)
    try:
        return find_midline(prepare(scan)).plane
    except NotFoundError as cause:
        raise InputError(f"{scan.name}: has no mid-sagittal plane, as {cause}. Give a whole brain.") from None


def corpus_callosum(image: Any) -> Callosum:
    """The corpus callosum on the mid-sagittal plane. It is clearest in a T1 scan.

    Raises:
        InputError: If the image has none.
    """
    scan = read_3d_image(image)
    subject = prepare(scan)
    try:
        return find_callosum(subject, find_midline(subject))
    except NotFoundError as cause:
        raise InputError(f"{scan.name}: shows no corpus callosum, as {cause}. Give a whole brain.") from None
