"""`register`: from whatever the user has to a result."""

import time
import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from . import __version__, _core
from ._support.errors import InputError
from ._support.geometry import Volume
from ._support.monitor import Monitor, Progress, progress_display
from ._support.threads import in_parallel, serial_blas
from .correspondence.images import find_correspondence
from .evaluation import scores as quality
from .evaluation import verdict
from .exchange.given_transforms import as_transform_with_spaces
from .io.image_file import ImageFile, LoadedImage
from .io.images import open_image, read_image
from .io.transforms.steps import Spaces
from .methods.base import Method
from .methods.catalogue import describe, name_of, settings_of
from .preparation.image import PreparedImage
from .preparation.pair import Pair
from .preparation.prepare import blank, prepare
from .result import Result, describe_input
from .transform.landmark_pairs import LandmarkPairs, pair_landmarks
from .transform.maps import Maps
from .transform.resampling import warp_volume
from .transform.transform import Transform, as_matrix, chained, map_points


def register(
    fixed: Any,
    moving: Any,
    method: str | Method = "diffeo",
    *,
    fixed_mask: Any = None,
    moving_mask: Any = None,
    fixed_exclude: Any = None,
    moving_exclude: Any = None,
    fixed_landmarks: Any = None,
    moving_landmarks: Any = None,
    initial: Any = None,
    threads: int | None = None,
    progress: bool | Progress | None = None,
) -> Result:
    """Finds the map from the points of `fixed` to those of `moving`, and its inverse.

    Args:
        fixed, moving: 2-D or 3-D images: paths, SimpleITK, itk or nibabel images, or "mni152".
        method: A name, such as "diffeo", "affine" or "rigid", or settings such as `Diffeo(smoothness=3)`.
        fixed_mask, moving_mask: Images, on any grid, that are not zero where to look.
        fixed_exclude, moving_exclude: Images that are not zero where not to look, such as a lesion.
        fixed_landmarks, moving_landmarks: Corresponding points, for "landmarks" and "consistent": N × D arrays in LPS
            mm, `Points` or point files.
        initial: A map from fixed to moving points to start from: anything that `read_transform` takes.
            It replaces the pose search, and for a warp the affine stage.
        threads: By default one a core. The result is the same for any number.
        progress: True or False for a bar, or a function of a stage's name and the share of it that is done.
            By default a bar shows on a terminal or in a notebook.

    Raises:
        InputError: If an input cannot be used.

    Warns:
        UserWarning: If the result's verdict is not "good".
    """
    result = register_quietly(
        fixed,
        moving,
        method,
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
        warnings.warn(f"{result!r} {' '.join(result.summary['verdict']['reasons'])}", stacklevel=2)
    return result


def register_quietly(
    fixed: Any,
    moving: Any,
    method: str | Method,
    *,
    initial: Any = None,
    threads: int | None = None,
    progress: bool | Progress | None = False,
    **aids: Any,
) -> Result:
    """For callers that report the verdict themselves. The aids are the masks and landmarks of `register`."""
    start = time.perf_counter()
    settings = settings_of(method)
    if threads is not None and (isinstance(threads, bool) or not isinstance(threads, int | np.integer) or threads < 1):
        raise InputError(f"threads is {threads!r}. Give a whole number of at least 1.")

    with _core.ThreadLimit(min(threads or 0, 1024)), serial_blas(), progress_display(progress) as display:
        monitor = Monitor(display)
        with monitor.stage("read"):
            sources = open_image(fixed, "the fixed image"), open_image(moving, "the moving image")
            _require_same_dimension(*sources)
            ours, theirs = in_parallel(sources[0].scan, sources[1].scan)
            monitor.warnings += [*ours.warnings, *theirs.warnings]
            spaces = Spaces(ours.volume.grid, theirs.volume.grid)
            start_from = None if initial is None else as_transform_with_spaces(initial, "initial", spaces).forward
            marks = _landmarks(settings, aids, ours, theirs, start_from)
            subjects = in_parallel(
                lambda: _subject(settings, ours, "fixed", aids), lambda: _subject(settings, theirs, "moving", aids)
            )
        maps = _run(settings, Pair(*subjects, landmarks=marks), start_from, monitor)
        with monitor.stage("score"):
            scores = quality.measure(*subjects, maps, marks)
            evidence = verdict.gather(*subjects, maps.forward, monitor.runner_up)

    if scores["jacobian"]["folded_percent"] > 0 and not any("folds" in warning for warning in monitor.warnings):
        monitor.warnings.append("The warp folds, so its inverse is not exact there. Ask for a smoother one.")
    summary = {
        "brainwarp_version": __version__,
        "verdict": verdict.judge(evidence, by_intensity=settings._landmarks != "needed"),
        "method": name_of(settings),
        "settings": describe(settings),
        "fixed": describe_input(ours, subjects[0].non_finite),
        "moving": describe_input(theirs, subjects[1].non_finite),
        **scores,
        **monitor.details,
        "history": monitor.history,
        "seconds": {**monitor.seconds, "total": time.perf_counter() - start},
        "warnings": monitor.warnings,
        "notes": monitor.notes,
    }
    return Result._of_run(maps, summary, subjects[0], subjects[1], theirs.volume)


def _require_same_dimension(fixed: ImageFile, moving: ImageFile) -> None:
    ours, theirs = fixed.grid.dimension, moving.grid.dimension
    if ours != theirs:
        raise InputError(f"{moving.name}: is {theirs}-D, but {fixed.name} is {ours}-D. Give two slices or two volumes.")


def _landmarks(
    settings: Method, aids: dict[str, Any], ours: LoadedImage, theirs: LoadedImage, initial: Transform | None
) -> LandmarkPairs | None:
    name, fixed, moving = name_of(settings), aids.get("fixed_landmarks"), aids.get("moving_landmarks")
    if fixed is None and moving is None:
        if settings._landmarks == "needed":
            raise InputError(f"{name} has no landmarks. Give fixed_landmarks and moving_landmarks.")
        return None
    if settings._landmarks == "unused":
        raise InputError(f"{name} does not use landmarks. Leave them out, or choose landmarks or consistent.")
    if initial is not None and settings._landmarks == "needed":
        raise InputError(f"{name} is fixed by its points alone, so it takes no initial. Leave that out.")
    return pair_landmarks(fixed, moving, ours.volume.grid, theirs.volume.grid)


def _subject(settings: Method, scan: LoadedImage, side: str, aids: dict[str, Any]) -> PreparedImage:
    roles = f"{side}_mask", f"{side}_exclude"
    masks = (None if aids.get(role) is None else read_image(aids[role], role) for role in roles)
    if settings._landmarks == "needed" and np.ptp(np.nan_to_num(scan.volume.values).astype(np.float32)) == 0:
        return blank(scan)
    return prepare(scan, *masks)


def _run(settings: Method, pair: Pair, initial: Transform | None, monitor: Monitor) -> Maps:
    fixed, moving, marks = pair.fixed, pair.moving, pair.landmarks
    if initial is None:
        return _posed_and_fitted(settings, pair, monitor)
    if not moving.foreground.at(initial(fixed.foreground.points(5000)), order=0).any():
        raise InputError("initial takes the fixed image outside the moving one. It must map fixed to moving points.")
    if (matrix := as_matrix(initial)) is not None:
        return _posed_and_fitted(settings, replace(pair, initial=matrix), monitor)

    # The methods start from an affine map, so the moving image goes through a non-linear one first.
    grid = fixed.image.grid
    seen = moving.usable or Volume(np.ones(moving.image.grid.shape, bool), moving.image.grid)
    usable = warp_volume(Volume(seen.values.view(np.uint8), seen.grid), initial, grid, labels=True)
    carried = prepare(
        LoadedImage(warp_volume(moving.image, initial, grid), moving.name, "SimpleITK"),
        LoadedImage(usable, moving.name, "SimpleITK"),
    )
    marks = marks and replace(marks, moving=map_points(initial, marks.moving, backwards=True))
    maps = _posed_and_fitted(settings, Pair(fixed, carried, np.eye(grid.dimension + 1), marks), monitor)
    return replace(
        maps,
        forward=chained(maps.forward, initial),
        inverse=chained(initial.inverted(), maps.inverse),
        jacobian_bound=None,
    )


def _posed_and_fitted(settings: Method, pair: Pair, monitor: Monitor) -> Maps:
    affine = settings._pose(pair, monitor)
    return settings._fit(find_correspondence(pair, affine), monitor)
