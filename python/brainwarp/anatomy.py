"""Parts of one brain: its mask, its mid-sagittal plane and its corpus callosum."""

from typing import Any

import numpy as np

from .errors import InputError
from .geometry import Volume
from .io.images import as_image, read_image
from .io.scan import Scan
from .methods.callosum import Callosum, find_callosum
from .methods.extraction import brain_of
from .methods.midsagittal import NotFoundError, Plane, find_midline
from .subject import prepare


def _read_volume(image: Any) -> Scan:
    scan = read_image(image, "the image")
    if scan.volume.grid.dimension != 3:
        raise InputError(f"{scan.name}: is 2-D. Give a volume that holds a whole brain.")
    return scan


def brain_mask(image: Any) -> Any:
    """1 in the brain of a human head and 0 elsewhere, on its grid and as its kind of object."""
    scan = _read_volume(image)
    mask = brain_of(prepare(scan), scan.volume.grid)
    return as_image(Volume(mask.values.astype(np.uint8), mask.grid), scan.library)


def midsagittal_plane(image: Any) -> Plane:
    """The plane between the hemispheres, of a head or a stripped brain in any pose.

    Raises:
        InputError: If the image has none.
    """
    scan = _read_volume(image)
    try:
        return find_midline(prepare(scan)).plane
    except NotFoundError as cause:
        raise InputError(f"{scan.name}: has no mid-sagittal plane, as {cause}. Give a whole brain.") from None


def corpus_callosum(image: Any) -> Callosum:
    """The corpus callosum on the mid-sagittal plane. It is clearest in a T1 scan.

    Raises:
        InputError: If the image has none.
    """
    scan = _read_volume(image)
    subject = prepare(scan)
    try:
        return find_callosum(subject, find_midline(subject))
    except NotFoundError as cause:
        raise InputError(f"{scan.name}: shows no corpus callosum, as {cause}. Give a whole brain.") from None
