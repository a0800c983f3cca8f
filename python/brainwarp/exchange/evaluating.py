"""`evaluate`: the measures of any tool's transform."""

from .._support.errors import InputError
from .._support.geometry import Grid, Volume
from ..evaluation.measures import Evaluation, GivenImages, measure_transform
from ..io.images import ImageLike, read_image
from ..io.transforms.steps import Spaces
from ..transform.points import PointsLike
from .given_transforms import TransformLike, as_transform_with_spaces


def evaluate(
    transform: TransformLike,
    inverse: TransformLike | None = None,
    *,
    fixed: ImageLike | None = None,
    moving: ImageLike | None = None,
    fixed_labels: ImageLike | None = None,
    moving_labels: ImageLike | None = None,
    fixed_landmarks: PointsLike | None = None,
    moving_landmarks: PointsLike | None = None,
    mask: ImageLike | None = None,
) -> Evaluation:
    """Measures a registration, this package's or another tool's, in every way that the arguments allow.

    The Jacobian determinant is always measured. That needs a fixed grid: a result's, a field's own, or that of `fixed`,
    `fixed_labels` or `mask`.

    Args:
        transform: The map from fixed to moving points: a `Result` or its folder, or anything else that
            `read_transform` takes.
        inverse: The map from moving to fixed points, for the measures of consistency. A result brings its own.
        fixed: The fixed image. With `moving`, it gives the intensity difference.
        moving: The moving image, before registration.
        fixed_labels: A label map of the fixed image. With `moving_labels`, it gives Dice and surface distances.
        moving_labels: A label map of the moving image, with the same numbering.
        fixed_landmarks: An N × D array in LPS mm, `Points` or a point file, for the landmark error.
        moving_landmarks: The corresponding points of the moving image. One file of pairs may stand for both sides.
        mask: Where to measure, in the fixed space. By default where the fixed labels, or else the fixed image, are not
            zero; with neither, or a blank image, everywhere.

    Returns:
        The measures, those of each label, and the map of the Jacobian determinant.

    Raises:
        InputError: If an input cannot be used, only one side has labels or landmarks, or there is no fixed grid.

    Example:
        >>> import SimpleITK as sitk
        >>> shift = sitk.TranslationTransform(2, (3, 0))
        >>> image = sitk.Image(16, 16, sitk.sitkFloat32)
        >>> found = bw.evaluate(shift, fixed=image, fixed_landmarks=[[2, 2]], moving_landmarks=[[5, 6]])
        >>> found.measures["landmark_error_mean_mm"]
        4.0
    """
    images = GivenImages(
        fixed=_read(fixed, "fixed"),
        moving=_read(moving, "moving"),
        fixed_labels=_read(fixed_labels, "fixed_labels"),
        moving_labels=_read(moving_labels, "moving_labels"),
        mask=_read(mask, "mask"),
    )
    if (fixed_labels is None) != (moving_labels is None):
        raise InputError("Only one side has labels. Give both fixed_labels and moving_labels.")

    given_spaces = Spaces(
        fixed=_first_grid(images.fixed, images.fixed_labels, images.mask),
        moving=_first_grid(images.moving, images.moving_labels),
    )
    with_spaces = as_transform_with_spaces(transform, "The transform", given_spaces)
    fixed_grid = with_spaces.spaces.fixed
    moving_grid = with_spaces.spaces.moving
    if fixed_grid is None:
        raise InputError("There is no grid to measure the transform on. Give the fixed image, labels or a mask.")
    _require_dimension(images, with_spaces.forward.dimension)

    reverse = with_spaces.inverse
    if inverse is not None:
        reverse_spaces = Spaces(fixed=moving_grid or fixed_grid, moving=fixed_grid)
        reverse = as_transform_with_spaces(inverse, "The inverse", reverse_spaces).forward

    return measure_transform(
        with_spaces.forward,
        reverse,
        fixed_grid=fixed_grid,
        moving_grid=moving_grid,
        images=images,
        fixed_landmarks=fixed_landmarks,
        moving_landmarks=moving_landmarks,
    )


def _read(image: ImageLike | None, role: str) -> Volume | None:
    return None if image is None else read_image(image, role).volume


def _first_grid(*volumes: Volume | None) -> Grid | None:
    return next((volume.grid for volume in volumes if volume is not None), None)


def _require_dimension(images: GivenImages, dimension: int) -> None:
    for role, volume in images._asdict().items():
        if volume is not None and volume.grid.dimension != dimension:
            raise InputError(f"{role} is not {dimension}-D like the transform. Give images that match it.")
