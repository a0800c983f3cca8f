"""`apply`: an image or points through any tool's transform."""

from .._support.errors import InputError
from .._support.geometry import Array
from ..io.images import ImageLike, ImageObject, is_image
from ..io.points.document import Side
from ..transform.points import Points, PointsLike, is_point_file
from ..transform.resampling import Interpolation, Sampling
from ..transform.spaces import TransformWithSpaces
from .given_transforms import TransformLike
from .reading import transform_between


def apply(
    transform: TransformLike,
    image_or_points: ImageLike | PointsLike,
    *,
    to: Side = "fixed",
    fixed: ImageLike | None = None,
    moving: ImageLike | None = None,
    labels: bool = False,
    interpolation: Interpolation | None = None,
    modulate: bool = False,
) -> ImageObject | Points | Array:
    """Carries an image, a series or points from one space of a transform to the other.

    However long a chain of transforms is, each voxel is interpolated once.

    Args:
        transform: A map from fixed to moving points: anything that `read_transform` takes.
        image_or_points: An image or a series of them, an N × D array in LPS mm, `Points` or a point file.
        to: The space to carry it to, "fixed" or "moving". It comes from the other one.
        fixed: An image of the fixed space. It gives the grid of an image that is carried there, and is not needed if
            the transform has a grid of its own, as a result or a field does.
        moving: The same for the moving space.
        labels: Short for the interpolation "nearest".
        interpolation: "linear" (the default), "cubic" and "sinc" give 32-bit floats. "nearest" keeps the values and
            their type, and so does "label", which takes the value with the greatest linear weight.
        modulate: Multiplies by the Jacobian determinant, so that the amount of a tissue is kept.

    Returns:
        For an image, the kind of object that went in (SimpleITK's for a path), with 0 beyond its field of view.
        For an array, an array. For `Points` or a point file, `Points`.

    Raises:
        InputError: If an input cannot be used, no grid is known to carry an image to, or labels would be blended.

    Example:
        >>> import SimpleITK as sitk
        >>> shift = sitk.TranslationTransform(3, (5, 0, 0))
        >>> bw.apply(shift, [[1, 2, 3]], to="moving").tolist()
        [[6.0, 2.0, 3.0]]
        >>> atlas_on_t1 = bw.apply("out", "atlas.nii.gz", to="moving", labels=True)  # doctest: +SKIP
    """
    sampling = Sampling.of(interpolation, labels, modulate)
    carrier = transform_for_carrying(transform, image_or_points, to, fixed, moving)
    return carrier.carry(image_or_points, to, sampling)


def transform_for_carrying(
    transform: TransformLike,
    carried: ImageLike | PointsLike,
    to: Side,
    fixed: ImageLike | None,
    moving: ImageLike | None,
    form: str | None = None,
) -> TransformWithSpaces:
    """As `transform_between`, but an image that is carried stands in for a missing image of its own space."""
    if to not in ("fixed", "moving"):
        raise InputError(f"to is {to!r}. Choose from fixed and moving.")
    if is_image(carried) and not is_point_file(carried):
        if to == "moving" and fixed is None:
            fixed = carried
        if to == "fixed" and moving is None:
            moving = carried
    return transform_between(transform, fixed, moving, form)
