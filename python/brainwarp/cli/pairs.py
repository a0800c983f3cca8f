"""The commands for one pair of images."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any, cast

import typer

from . import options as o
from .options import Space


class Layout(StrEnum):
    TABLE = "table"
    JSON = "json"
    CSV = "csv"


def _points(path: Path | None, frame: str | None, image: object, side: Space) -> object:
    """Without a frame the path will do."""
    from ..transform.points import read_points

    return (
        path
        if path is None or frame is None
        else read_points(path, frame=cast(Any, frame), image=image, side=side.value)
    )


def register(
    fixed: Annotated[str, typer.Argument(metavar="FIXED", help="The image that stays, or mni152.")],
    moving: Annotated[str, typer.Argument(metavar="MOVING", help="The image to align with it.")],
    output: o.Folder,
    method: o.MethodName = "diffeo",
    smoothness: o.Smoothness = None,
    changes: o.Changes = None,
    fixed_mask: Annotated[Path | None, typer.Option(help="Where to look in the fixed image.")] = None,
    moving_mask: Annotated[Path | None, typer.Option(help="Where to look in the moving image.")] = None,
    fixed_exclude: Annotated[Path | None, typer.Option(help="Where not to look, such as a lesion.")] = None,
    moving_exclude: Annotated[Path | None, typer.Option(help="Where not to look, such as a lesion.")] = None,
    fixed_landmarks: o.Landmarks = None,
    moving_landmarks: o.Landmarks = None,
    frame: o.Frame = None,
    initial: Annotated[str | None, typer.Option(help="A result, or any tool's transform, to start from.")] = None,
    stated: o.Stated = None,
    threads: o.Threads = None,
    quiet: o.Quiet = False,
) -> None:
    """Align MOVING with FIXED, and write the warped image, both transforms and a report."""
    from ..io.staging import check_writable

    check_writable(output)

    from ..io.images import open_image

    for image in (fixed, moving):  # a bad header is refused before the methods load
        open_image(image, image).require_one_volume()

    from .. import registration
    from ..exchange.reading import transform_between

    settings = o.settings_from(method, smoothness, changes)
    start = None if initial is None else transform_between(initial, fixed, moving, stated)
    result = registration.register_quietly(
        fixed,
        moving,
        settings,
        fixed_mask=fixed_mask,
        moving_mask=moving_mask,
        fixed_exclude=fixed_exclude,
        moving_exclude=moving_exclude,
        fixed_landmarks=_points(fixed_landmarks, frame, fixed, Space.FIXED),
        moving_landmarks=_points(moving_landmarks, frame, moving, Space.MOVING),
        initial=start,
        threads=threads,
        progress=False if quiet else None,
    )
    result.save(output)
    o.warn(result.summary["warnings"])
    if result.verdict != "good":
        typer.echo(f"{result.verdict}: {' '.join(result.summary['verdict']['reasons'])}", err=True)
    if not quiet:
        seconds, report = result.summary["seconds"]["total"], output.absolute() / "report.html"
        typer.echo(f"Registered in {seconds:.1f} s. Verdict: {result.verdict}. Report: {report}")
    if result.verdict == "failed":
        raise typer.Exit(o.FAILED)


def apply(
    transform: o.GivenTransform,
    image: Annotated[str, typer.Argument(metavar="IMAGE", help="The image, series or point file to carry over.")],
    output: Annotated[Path, typer.Option("--output", "-o", help="The file to write.")],
    to: Annotated[Space, typer.Option(help="The space and grid to carry it to.")] = Space.FIXED,
    further: o.Further = None,
    stated: o.Stated = None,
    fixed: o.FixedImage = None,
    moving: o.MovingImage = None,
    labels: Annotated[bool, typer.Option("--labels", help="Take the nearest voxel, and keep the type.")] = False,
    interpolation: Annotated[
        str | None, typer.Option(help="linear (the default), cubic, sinc, nearest or label.")
    ] = None,
    modulate: Annotated[bool, typer.Option("--modulate", help="Multiply by the Jacobian determinant.")] = False,
    frame: o.Frame = None,
) -> None:
    """Carry IMAGE through a transform, or through a chain of them with one resampling."""
    from ..exchange.applying import transform_for_carrying
    from ..io.images import check_format, open_image, write_series
    from ..io.staging import check_writable
    from ..transform.points import is_point_file
    from ..transform.resampling import Sampling

    sampling, side = Sampling.of(cast(Any, interpolation), labels, modulate), cast(Any, to.value)
    check_writable(output.absolute().parent)
    source = None if is_point_file(image) else open_image(image, "the image")
    if source is not None:
        check_format(output, source.count)
    link = transform_for_carrying([transform, *(further or [])], image, side, fixed, moving, stated)
    if source is None:
        link.carry_points(image, side, frame).save(output)
    else:
        write_series(link.carry_volumes(source, side, sampling), source, output)
    o.warn([*link.warnings, *(source.warnings if source else ())])


def convert(
    transform: o.GivenTransform,
    output: Annotated[str, typer.Option("--output", "-o", help="The file to write, or for ants a prefix.")],
    form: Annotated[str, typer.Option("--format", help=o.FORMATS)] = "itk",
    further: o.Further = None,
    stated: o.Stated = None,
    fixed: o.FixedImage = None,
    moving: o.MovingImage = None,
    invert: Annotated[bool, typer.Option("--invert", help="Write the reverse map.")] = False,
) -> None:
    """Write a transform, a chain of them or its inverse for ITK, ANTs, FSL or SPM."""
    from ..exchange.converting import check_output, write_transform
    from ..exchange.reading import transform_between

    check_output(output, form)
    link = transform_between([transform, *(further or [])], fixed, moving, stated)
    write_transform(link.reversed() if invert else link, output, form)
    o.warn(link.warnings)


def evaluate(
    transform: o.GivenTransform,
    inverse: Annotated[Path | None, typer.Option(help="The reverse map. A result folder has its own.")] = None,
    further: o.Further = None,
    stated: o.Stated = None,
    fixed: o.FixedImage = None,
    moving: o.MovingImage = None,
    fixed_labels: Annotated[Path | None, typer.Option(help="A label map.")] = None,
    moving_labels: Annotated[Path | None, typer.Option(help="A label map.")] = None,
    fixed_landmarks: o.Landmarks = None,
    moving_landmarks: o.Landmarks = None,
    frame: o.Frame = None,
    mask: Annotated[Path | None, typer.Option(help="Where to measure, in the fixed space.")] = None,
    form: Annotated[Layout, typer.Option("--format", help="Of what is printed.")] = Layout.TABLE,
    jacobian: Annotated[Path | None, typer.Option(help="An image file to write the Jacobian determinant to.")] = None,
) -> None:
    """Measure a registration: landmark and inverse errors, intensity difference, Jacobians and label overlap."""
    from ..exchange import evaluating as evaluation
    from ..exchange.reading import transform_between
    from ..io.images import check_format, read_image, write_image
    from ..io.staging import check_writable

    if jacobian is not None:
        check_format(jacobian)
        check_writable(jacobian.absolute().parent)
    ours, theirs = fixed or fixed_labels or mask, moving or moving_labels
    found = evaluation.evaluate(
        transform_between([transform, *(further or [])], ours, theirs, stated),
        inverse and transform_between(inverse, theirs or ours, ours, stated),
        fixed=fixed,
        moving=moving,
        fixed_labels=fixed_labels,
        moving_labels=moving_labels,
        fixed_landmarks=_points(fixed_landmarks, frame, fixed or fixed_labels, Space.FIXED),
        moving_landmarks=_points(moving_landmarks, frame, moving or moving_labels, Space.MOVING),
        mask=mask,
    )
    if jacobian is not None:
        write_image(read_image(found.jacobian, "the Jacobian").volume, jacobian)
    typer.echo({Layout.TABLE: found.__str__, Layout.JSON: found.to_json, Layout.CSV: found.to_csv}[form]())
