"""The arguments of `register`, and the limits on threads that a registration runs under."""

import warnings
from collections.abc import Sequence
from numbers import Integral
from typing import Unpack

from .. import _core
from .._support.errors import InputError
from .._support.monitor import Monitor, Progress, progress_display
from .._support.threads import serial_blas
from ..exchange.given_transforms import TransformLike
from ..io.images import ImageLike
from ..methods.base import Method
from ..methods.catalogue import settings_of
from ..result import Result
from ..transform.points import PointsLike
from .channels import Images
from .inputs import Aids
from .stages import run_stages

_MOST_THREADS = 1024


def register(
    fixed: ImageLike | Sequence[ImageLike],
    moving: ImageLike | Sequence[ImageLike],
    method: str | Method = "diffeo",
    *,
    channel_weights: Sequence[float] | None = None,
    fixed_mask: ImageLike | None = None,
    moving_mask: ImageLike | None = None,
    fixed_exclude: ImageLike | None = None,
    moving_exclude: ImageLike | None = None,
    fixed_landmarks: PointsLike | None = None,
    moving_landmarks: PointsLike | None = None,
    initial: TransformLike | None = None,
    threads: int | None = None,
    progress: bool | Progress | None = None,
) -> Result:
    """Finds the map from the points of `fixed` to those of `moving`, and its inverse.

    Args:
        fixed: The image whose space is the target, in 2-D or 3-D: a path, a SimpleITK, itk or nibabel image, or
            "mni152". For "diffeo" it may be a list of aligned channels, such as a T1, a T2 and a label map, on any
            grids. The first gives the grid, the pose, the brain and the verdict.
        moving: The image that is to be brought there, or a list of as many channels.
        method: A name, such as "diffeo", "affine" or "rigid", or settings such as `Diffeo(smoothness=3)`.
        channel_weights: How much each channel counts, in proportion. By default all count alike.
        fixed_mask: An image, on any grid, that is not zero where to look in the fixed image.
        moving_mask: The same for the moving image.
        fixed_exclude: An image that is not zero where not to look in the fixed image, such as a lesion.
        moving_exclude: The same for the moving image.
        fixed_landmarks: Points of the fixed image, for "landmarks" and "consistent": an N × D array in LPS mm,
            `Points` or a point file.
        moving_landmarks: The corresponding points of the moving image.
        initial: A map from fixed to moving points to start from: anything that `read_transform` takes.
            It replaces the pose search, and for a warp the affine stage.
        threads: By default one a core. The result is the same for any number.
        progress: True or False for a bar, or a function of a stage's name and the share of it that is done.
            By default a bar shows on a terminal or in a notebook.

    Returns:
        Both maps, in LPS mm, with their scores and a verdict.

    Raises:
        InputError: If an input cannot be used.

    Warns:
        UserWarning: If the result's verdict is not "good".

    Example:
        >>> result = bw.register("mni152", "t1.nii.gz")  # doctest: +SKIP
        >>> result.verdict  # doctest: +SKIP
        'good'
    """
    result = register_quietly(
        fixed,
        moving,
        method,
        channel_weights=channel_weights,
        fixed_mask=fixed_mask,
        moving_mask=moving_mask,
        fixed_exclude=fixed_exclude,
        moving_exclude=moving_exclude,
        fixed_landmarks=fixed_landmarks,
        moving_landmarks=moving_landmarks,
        initial=initial,
        threads=threads,
        progress=progress,
    )
    if result.verdict != "good":
        reasons = " ".join(result.summary["verdict"]["reasons"])
        warnings.warn(f"{result!r} {reasons}", stacklevel=2)
    return result


def register_quietly(
    fixed: Images,
    moving: Images,
    method: str | Method,
    *,
    threads: int | None = None,
    progress: bool | Progress | None = False,
    **aids: Unpack[Aids],
) -> Result:
    """As `register`, for callers that report the verdict themselves."""
    settings = settings_of(method)
    with _core.ThreadLimit(_thread_limit(threads)), serial_blas(), progress_display(progress) as display:
        return run_stages(fixed, moving, settings, aids, Monitor(display))


def _thread_limit(threads: int | None) -> int:
    """To the engine, 0 means one a core."""
    if threads is None:
        return 0
    if isinstance(threads, bool) or not isinstance(threads, Integral) or threads < 1:
        raise InputError(f"threads is {threads!r}. Give a whole number of at least 1.")
    return min(threads, _MOST_THREADS)
