"""The `brainwarp` command. It imports the rest only once it has work, so that `--help` is instant."""

import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any, cast

import typer

from . import __version__
from .errors import InputError

BAD_INPUT = 2
_METHODS = (
    "diffeo, diffeo-fast, affine, rigid, wendland, adaptive-bases, bayes-affine, dct, landmarks, consistent or "
    "template-matching."
)

Landmarks = Annotated[Path | None, typer.Option(help="A point file.")]
Frame = Annotated[str | None, typer.Option(help="Of tables of points that state none: RAS, LPS or index.")]

app = typer.Typer(no_args_is_help=True, add_completion=False, rich_markup_mode=None, pretty_exceptions_enable=False)


class Space(StrEnum):
    FIXED = "fixed"
    MOVING = "moving"


class Format(StrEnum):
    TABLE = "table"
    JSON = "json"
    CSV = "csv"


def _points(path: Path | None, frame: str | None, image: object, side: Space) -> object:
    """Without a frame the path will do."""
    from .points import read_points

    return (
        path
        if path is None or frame is None
        else read_points(path, frame=cast(Any, frame), image=image, side=side.value)
    )


def _show_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"brainwarp {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    """Register brain images."""


@app.command()
def register(
    fixed: Annotated[str, typer.Argument(metavar="FIXED", help="The image that stays, or mni152.")],
    moving: Annotated[str, typer.Argument(metavar="MOVING", help="The image to align with it.")],
    output: Annotated[Path, typer.Option("--output", "-o", help="The folder for the results.")],
    method: Annotated[str, typer.Option(help=_METHODS)] = "diffeo",
    smoothness: Annotated[float | None, typer.Option(help="More gives a gentler warp, with less overlap.")] = None,
    changes: Annotated[
        list[str] | None, typer.Option("--set", metavar="NAME=VALUE", help="Any setting of the method.")
    ] = None,
    fixed_mask: Annotated[Path | None, typer.Option(help="Where to look in the fixed image.")] = None,
    moving_mask: Annotated[Path | None, typer.Option(help="Where to look in the moving image.")] = None,
    fixed_exclude: Annotated[Path | None, typer.Option(help="Where not to look, such as a lesion.")] = None,
    moving_exclude: Annotated[Path | None, typer.Option(help="Where not to look, such as a lesion.")] = None,
    fixed_landmarks: Landmarks = None,
    moving_landmarks: Landmarks = None,
    frame: Frame = None,
    initial: Annotated[Path | None, typer.Option(help="An ITK transform file to start from.")] = None,
    threads: Annotated[int | None, typer.Option(help="By default one a core.")] = None,
    quiet: Annotated[bool, typer.Option("--quiet", "-q", help="Print only warnings and errors.")] = False,
) -> None:
    """Align MOVING with FIXED, and write the warped image, both transforms and a report."""
    from .io.staging import check_writable

    check_writable(output)

    from . import registration
    from .methods.catalogue import settings_of, with_changes

    changes = [*(changes or []), *([] if smoothness is None else [f"smoothness={smoothness}"])]
    settings = with_changes(settings_of(method), changes)
    result = registration.register(
        fixed,
        moving,
        settings,
        fixed_mask=fixed_mask,
        moving_mask=moving_mask,
        fixed_exclude=fixed_exclude,
        moving_exclude=moving_exclude,
        fixed_landmarks=_points(fixed_landmarks, frame, fixed, Space.FIXED),
        moving_landmarks=_points(moving_landmarks, frame, moving, Space.MOVING),
        initial=initial,
        threads=threads,
        progress=False if quiet else None,
    )
    result.save(output)
    for warning in result.summary["warnings"]:
        typer.echo(f"warning: {warning}", err=True)
    if not quiet:
        typer.echo(
            f"Registered in {result.summary['seconds']['total']:.1f} s. Report: {output.absolute() / 'report.html'}"
        )


@app.command()
def apply(
    result: Annotated[Path, typer.Argument(metavar="RESULT", help="A folder that `register` wrote.")],
    image: Annotated[str, typer.Argument(metavar="IMAGE", help="The image or point file to carry over.")],
    output: Annotated[Path, typer.Option("--output", "-o", help="The file to write.")],
    to: Annotated[Space, typer.Option(help="The space and grid to carry it to.")] = Space.FIXED,
    labels: Annotated[bool, typer.Option("--labels", help="Take the nearest voxel, and keep the type.")] = False,
    frame: Frame = None,
) -> None:
    """Carry IMAGE through a registration."""
    from .io.images import check_format, read_image, write_image
    from .io.staging import check_writable
    from .points import is_point_file
    from .result import load

    if is_point_file(image):
        load(result)._carried_points(image, to == Space.FIXED, frame).save(output)
        return
    check_format(output)
    check_writable(output.absolute().parent)
    scan = read_image(image, "the image")
    write_image(load(result)._carried(scan, to_fixed=to == Space.FIXED, labels=labels), output)
    for warning in scan.warnings:
        typer.echo(f"warning: {warning}", err=True)


@app.command()
def evaluate(
    transform: Annotated[
        Path, typer.Argument(metavar="TRANSFORM", help="A result folder, an ITK transform or a field.")
    ],
    inverse: Annotated[Path | None, typer.Option(help="The reverse map. A result folder has its own.")] = None,
    fixed: Annotated[str | None, typer.Option(help="The fixed image.")] = None,
    moving: Annotated[str | None, typer.Option(help="The moving image.")] = None,
    fixed_labels: Annotated[Path | None, typer.Option(help="A label map.")] = None,
    moving_labels: Annotated[Path | None, typer.Option(help="A label map.")] = None,
    fixed_landmarks: Landmarks = None,
    moving_landmarks: Landmarks = None,
    frame: Frame = None,
    mask: Annotated[Path | None, typer.Option(help="Where to measure, in the fixed space.")] = None,
    form: Annotated[Format, typer.Option("--format", help="Of what is printed.")] = Format.TABLE,
    jacobian: Annotated[Path | None, typer.Option(help="An image file to write the Jacobian determinant to.")] = None,
) -> None:
    """Measure a registration: landmark and inverse errors, intensity difference, Jacobians and label overlap."""
    from . import evaluation
    from .io.images import check_format, read_image, write_image
    from .io.staging import check_writable

    if jacobian is not None:
        check_format(jacobian)
        check_writable(jacobian.absolute().parent)
    found = evaluation.evaluate(
        transform,
        inverse,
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
    typer.echo({Format.TABLE: found.__str__, Format.JSON: found.to_json, Format.CSV: found.to_csv}[form]())


def main() -> None:
    try:
        app(prog_name="brainwarp")
    except InputError as error:
        typer.echo(f"error: {' '.join(str(error).splitlines())}", err=True)
        sys.exit(BAD_INPUT)
