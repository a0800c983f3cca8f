"""Parts of one brain: its mid-sagittal plane and its corpus callosum."""

from .._support.errors import InputError
from ..io.images import ImageLike, read_3d_image
from ..preparation.prepare import prepare
from .callosum import Callosum, find_callosum
from .midsagittal import NotFoundError, Plane, find_midline


def midsagittal_plane(image: ImageLike) -> Plane:
    """Finds the plane between the hemispheres.

    It is the plane that holds most of the fluid between them, as in Liu, Chen and Chen (2010), "Determination of Brain
    MSP". The fluid may be dark or bright.

    Args:
        image: A 3-D image of a head or a stripped brain in any pose, or its path.

    Returns:
        The plane, in LPS mm. Its point is the one nearest to the brain's centre, and the largest component of its
        normal is positive.

    Raises:
        InputError: If the image cannot be read, is 2-D, or has no such plane, as a thin slab has not.

    Example:
        >>> plane = bw.midsagittal_plane("t1.nii.gz")  # doctest: +SKIP
        >>> plane.distance([10.0, 0.0, 0.0])  # doctest: +SKIP
    """
    loaded = read_3d_image(image)
    try:
        return find_midline(prepare(loaded)).plane
    except NotFoundError as cause:
        raise InputError(f"{loaded.name}: has no mid-sagittal plane, as {cause}. Give a whole brain.") from None


def corpus_callosum(image: ImageLike) -> Callosum:
    """Segments the corpus callosum on the mid-sagittal plane.

    It is the long band of white matter near the brain's centre, found by thresholding as in Liu, Chen and Chen (2010),
    "Alignment on the Overlapped MSPs". It is clearest in a T1 scan.

    Args:
        image: A 3-D image of a head or a stripped brain in any pose, or its path.

    Returns:
        The callosum's section: its points in LPS mm, its area in mm², its direction, and the plane.

    Raises:
        InputError: If the image cannot be read, is 2-D, or shows no mid-sagittal plane with such a band.

    Example:
        >>> callosum = bw.corpus_callosum("t1.nii.gz")  # doctest: +SKIP
        >>> print(f"{callosum.area_mm2:.0f} mm²")  # doctest: +SKIP
    """
    loaded = read_3d_image(image)
    prepared = prepare(loaded)
    try:
        return find_callosum(prepared, find_midline(prepared))
    except NotFoundError as cause:
        raise InputError(f"{loaded.name}: shows no corpus callosum, as {cause}. Give a whole brain.") from None
