"""`read_transform`: any tool's transform as a `Transform`."""

from ..io.images import ImageLike, read_grid
from ..io.transforms import Format
from ..io.transforms.steps import Spaces
from ..transform.spaces import TransformWithSpaces
from ..transform.transform import Transform
from .given_transforms import TransformLike, as_transform_with_spaces


def read_transform(
    source: TransformLike,
    *,
    format: Format | None = None,
    fixed: ImageLike | None = None,
    moving: ImageLike | None = None,
) -> Transform:
    """Reads another tool's transform, as the map from fixed to moving points that it means.

    Args:
        source: A file of ITK, ANTs, FSL or SPM, the prefix of ANTs' files, a result or its folder, or a SimpleITK or
            itk transform or field. A list is a chain, in the order that an image passes through it.
        format: Settles a file that does not say what it is: "itk", "ants", "flirt", "fnirt-relative",
            "fnirt-absolute" or "spm".
        fixed: The fixed image of the registration. A FLIRT matrix needs it, and so does a B-spline.
        moving: The moving image of the registration. A FLIRT matrix needs it, and so does a FNIRT field.

    Returns:
        The map from fixed to moving points in LPS mm, whatever the convention of the file.

    Raises:
        InputError: If the source cannot be read, could be read in two ways, or needs an image that is not given.

    Example:
        >>> import SimpleITK as sitk
        >>> shift = bw.read_transform(sitk.TranslationTransform(3, (5, 0, 0)))
        >>> shift([1, 2, 3]).tolist()
        [6.0, 2.0, 3.0]
        >>> flirt = bw.read_transform("t1_to_mni.mat", fixed="mni.nii.gz", moving="t1.nii.gz")  # doctest: +SKIP
    """
    return transform_between(source, fixed, moving, format).forward


def transform_between(
    transform: TransformLike, fixed: ImageLike | None, moving: ImageLike | None, form: str | None = None
) -> TransformWithSpaces:
    """The transform with the grids of these images at its ends. Where one is None, it keeps any grid of its own."""
    spaces = Spaces(fixed=read_grid(fixed, "the fixed image"), moving=read_grid(moving, "the moving image"))
    return as_transform_with_spaces(transform, "The transform", spaces, form)
