"""`register`: from whatever the user has to a result."""

import os
import time
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, cast

import numpy as np
import SimpleITK as sitk

from . import __version__, _core, engine, itk, quality
from .errors import InputError
from .geometry import Grid, Volume
from .io import itk_transforms
from .io.images import read_image
from .io.scan import Scan
from .methods.base import Maps, Method, Pair
from .methods.catalogue import name_of, settings_of
from .monitor import Monitor, Progress, progress_display
from .result import Result, describe_input
from .subject import Subject, prepare
from .transform import Transform, as_matrix, chained, inverted, pulled


def register(
    fixed: Any,
    moving: Any,
    method: str | Method = "diffeo",
    *,
    fixed_mask: Any = None,
    moving_mask: Any = None,
    fixed_exclude: Any = None,
    moving_exclude: Any = None,
    initial: Any = None,
    threads: int | None = None,
    progress: bool | Progress | None = None,
) -> Result:
    """Finds the map from the points of `fixed` to those of `moving`, and its inverse.

    Args:
        fixed, moving: 2-D or 3-D images: paths, SimpleITK, itk or nibabel images, or "mni152".
        method: "diffeo", "diffeo-fast", "affine" or "rigid", or settings such as `Diffeo(smoothness=3)`.
        fixed_mask, moving_mask: Images, on any grid, that are not zero where to look.
        fixed_exclude, moving_exclude: Images that are not zero where not to look, such as a lesion.
        initial: A map from fixed to moving points to start from: a `Transform`, a SimpleITK or itk transform, or an
            ITK transform file. It replaces the pose search, and for a warp the affine stage.
        threads: By default one a core. The result is the same for any number.
        progress: True or False for a bar, or a function of a stage's name and the share of it that is done.
            By default a bar shows on a terminal or in a notebook.

    Raises:
        InputError: If an input cannot be used.
    """
    start = time.perf_counter()
    settings = settings_of(method)
    if threads is not None and (isinstance(threads, bool) or not isinstance(threads, int | np.integer) or threads < 1):
        raise InputError(f"threads is {threads!r}. Give a whole number of at least 1.")

    with _core.ThreadLimit(min(threads or 0, 1024)), progress_display(progress) as display:
        monitor = Monitor(display)
        with monitor.stage("read"):
            ours, theirs = read_image(fixed, "the fixed image"), read_image(moving, "the moving image")
            _require_same_dimension(ours, theirs)
            monitor.warnings += [*ours.warnings, *theirs.warnings]
            start_from = None if initial is None else _as_transform(initial, ours.volume.grid)
            subjects = (
                _subject(ours, "fixed", fixed_mask, fixed_exclude),
                _subject(theirs, "moving", moving_mask, moving_exclude),
            )
        maps = _run(settings, *subjects, start_from, monitor)
        with monitor.stage("score"):
            scores = quality.measure(*subjects, maps)

    if scores["scores"]["overlap"] < 0.25:
        monitor.warnings.append("Under a quarter of the fixed image lands in the moving one. Look at the report.")
    summary = {
        "brainwarp_version": __version__,
        "method": name_of(settings),
        "settings": asdict(cast(Any, settings)),
        "fixed": describe_input(ours, subjects[0].non_finite),
        "moving": describe_input(theirs, subjects[1].non_finite),
        **scores,
        "history": monitor.history,
        "seconds": {**monitor.seconds, "total": time.perf_counter() - start},
        "warnings": monitor.warnings,
    }
    return Result._of_run(maps.forward, maps.inverse, summary, subjects[0], subjects[1], theirs.volume)


def _require_same_dimension(fixed: Scan, moving: Scan) -> None:
    ours, theirs = fixed.volume.grid.dimension, moving.volume.grid.dimension
    if ours != theirs:
        raise InputError(f"{moving.name}: is {theirs}-D, but {fixed.name} is {ours}-D. Give two slices or two volumes.")


def _subject(scan: Scan, side: str, mask: Any, exclude: Any) -> Subject:
    masks = (
        None if m is None else read_image(m, f"{side}_{role}") for m, role in ((mask, "mask"), (exclude, "exclude"))
    )
    return prepare(scan, *masks)


def _itk_to_sitk(transform: Any, grid: Grid) -> Any:
    """From `brainwarp.itk` or the `itk` wheel. SimpleITK lacks our bases, so they are sampled on the grid."""
    try:
        ours = transform if type(transform).__module__ == _core.__name__ else itk.from_itk(transform)
        if ours.GetNameOfClass() == "CompositeTransform" and not ours.IsLinear():
            return sitk.CompositeTransform(
                [_itk_to_sitk(ours.GetNthTransform(n), grid) for n in range(ours.GetNumberOfTransforms())]
            )
        if hasattr(ours, "ToDisplacementFieldTransform"):
            ours = ours.ToDisplacementFieldTransform(engine.domain_of(grid))
        return itk.to_sitk(ours)
    except TypeError as error:
        raise InputError(f"initial cannot be used: {error}") from error


def _as_transform(initial: Any, grid: Grid) -> Transform:
    if isinstance(initial, str | os.PathLike):
        initial = itk_transforms.read(Path(initial))
    elif hasattr(initial, "GetInputSpaceDimension"):
        initial = _itk_to_sitk(initial, grid)
    if not isinstance(initial, Transform | sitk.Transform):
        raise InputError(f"initial is a {type(initial).__name__}. Give a transform, or an ITK transform file.")
    dimension = initial.dimension if isinstance(initial, Transform) else initial.GetDimension()
    if dimension != grid.dimension:
        raise InputError(
            f"initial is {dimension}-D, but the images are {grid.dimension}-D. Give a transform like them."
        )
    transform = initial if isinstance(initial, Transform) else Transform(itk_transforms.from_sitk(initial, grid))
    for step in transform._steps:
        if not np.isfinite(step.values if isinstance(step, Volume) else step).all():
            raise InputError("initial holds values that are not finite. Check how it was made.")
        if isinstance(step, np.ndarray) and np.linalg.cond(step[:-1, :-1]) > 1e6:
            raise InputError("initial flattens space, so it has no inverse. Check its matrix.")
    return transform


def _run(settings: Method, fixed: Subject, moving: Subject, initial: Transform | None, monitor: Monitor) -> Maps:
    if initial is None:
        return settings._run(Pair(fixed, moving), monitor)
    if not moving.foreground.at(initial(fixed.foreground.points(5000)), order=0).any():
        raise InputError("initial takes the fixed image outside the moving one. It must map fixed to moving points.")
    if (matrix := as_matrix(initial)) is not None:
        return settings._run(Pair(fixed, moving, matrix), monitor)

    # The methods start from an affine map, so the moving image goes through a non-linear one first.
    grid = fixed.image.grid
    seen = moving.usable or Volume(np.ones(moving.image.grid.shape, bool), moving.image.grid)
    usable = pulled(Volume(seen.values.view(np.uint8), seen.grid), initial, grid, labels=True)
    carried = prepare(
        Scan(pulled(moving.image, initial, grid), moving.name, "SimpleITK"), Scan(usable, moving.name, "SimpleITK")
    )
    maps = settings._run(Pair(fixed, carried, np.eye(grid.dimension + 1)), monitor)
    return replace(
        maps,
        forward=chained(maps.forward, initial),
        inverse=chained(inverted(initial), maps.inverse),
        jacobian_bound=None,
    )
