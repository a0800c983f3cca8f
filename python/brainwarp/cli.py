"""The `brainwarp` command. It imports the rest only once it has work, so that `--help` is instant."""

import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from . import __version__
from .errors import InputError

BAD_INPUT = 2

app = typer.Typer(no_args_is_help=True, add_completion=False, rich_markup_mode=None, pretty_exceptions_enable=False)


class Space(StrEnum):
    FIXED = "fixed"
    MOVING = "moving"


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
    method: Annotated[str, typer.Option(help="diffeo, diffeo-fast, affine or rigid.")] = "diffeo",
    smoothness: Annotated[float | None, typer.Option(help="For diffeo: above 1 is gentler, with less overlap.")] = None,
    fixed_mask: Annotated[Path | None, typer.Option(help="Where to look in the fixed image.")] = None,
    moving_mask: Annotated[Path | None, typer.Option(help="Where to look in the moving image.")] = None,
    fixed_exclude: Annotated[Path | None, typer.Option(help="Where not to look, such as a lesion.")] = None,
    moving_exclude: Annotated[Path | None, typer.Option(help="Where not to look, such as a lesion.")] = None,
    initial: Annotated[Path | None, typer.Option(help="An ITK transform file to start from.")] = None,
    threads: Annotated[int | None, typer.Option(help="By default one a core.")] = None,
    quiet: Annotated[bool, typer.Option("--quiet", "-q", help="Print only warnings and errors.")] = False,
) -> None:
    """Align MOVING with FIXED, and write the warped image, both transforms and a report."""
    from dataclasses import replace

    from .io.staging import check_writable

    check_writable(output)

    from . import registration
    from .methods.catalogue import settings_of
    from .methods.diffeo import Diffeo

    settings = settings_of(method)
    if smoothness is not None:
        if not isinstance(settings, Diffeo):
            raise InputError(f"--smoothness does not apply to {method}. Leave it out, or choose diffeo.")
        settings = replace(settings, smoothness=smoothness)
    result = registration.register(
        fixed,
        moving,
        settings,
        fixed_mask=fixed_mask,
        moving_mask=moving_mask,
        fixed_exclude=fixed_exclude,
        moving_exclude=moving_exclude,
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
    image: Annotated[str, typer.Argument(metavar="IMAGE", help="The image to carry over.")],
    output: Annotated[Path, typer.Option("--output", "-o", help="The image file to write.")],
    to: Annotated[Space, typer.Option(help="The space and grid to carry it to.")] = Space.FIXED,
    labels: Annotated[bool, typer.Option("--labels", help="Take the nearest voxel, and keep the type.")] = False,
) -> None:
    """Carry IMAGE through a registration."""
    from .io.images import check_format, read_image, write_image
    from .io.staging import check_writable
    from .result import load

    check_format(output)
    check_writable(output.absolute().parent)
    scan = read_image(image, "the image")
    write_image(load(result)._carried(scan, to_fixed=to == Space.FIXED, labels=labels), output)
    for warning in scan.warnings:
        typer.echo(f"warning: {warning}", err=True)


def main() -> None:
    try:
        app(prog_name="brainwarp")
    except InputError as error:
        typer.echo(f"error: {' '.join(str(error).splitlines())}", err=True)
        sys.exit(BAD_INPUT)
