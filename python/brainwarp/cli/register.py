"""`brainwarp register`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from . import messages, options

if TYPE_CHECKING:
    from ..result import Result


def register(
    fixed: options.FixedArgument,
    moving: Annotated[str, typer.Argument(metavar="MOVING", help="The image to align with it.")],
    output: options.OutputFolder,
    method: options.MethodName = "diffeo",
    smoothness: options.Smoothness = None,
    changes: options.Changes = None,
    fixed_mask: Annotated[Path | None, typer.Option(help="Where to look in the fixed image.")] = None,
    moving_mask: Annotated[Path | None, typer.Option(help="Where to look in the moving image.")] = None,
    fixed_exclude: Annotated[Path | None, typer.Option(help="Where not to look, such as a lesion.")] = None,
    moving_exclude: Annotated[Path | None, typer.Option(help="Where not to look, such as a lesion.")] = None,
    fixed_landmarks: options.Landmarks = None,
    moving_landmarks: options.Landmarks = None,
    frame: options.Frame = None,
    initial: Annotated[str | None, typer.Option(help="A result, or any tool's transform, to start from.")] = None,
    stated_format: options.StatedFormat = None,
    threads: options.Threads = None,
    quiet: options.Quiet = False,
    verbose: options.Verbose = False,
) -> None:
    """Align MOVING with FIXED, and write the warped image, both transforms and a report."""
    # The imports come in steps, so that a bad folder or header is refused before the methods load.
    from ..io.staging import check_writable

    check_writable(output)

    from ..io.images import open_image

    for image in (fixed, moving):
        open_image(image, image).require_one_volume()

    from ..exchange.reading import transform_between
    from ..registration import register_quietly

    settings = options.settings_from(method, smoothness, changes)
    initial_transform = None if initial is None else transform_between(initial, fixed, moving, stated_format)
    result = register_quietly(
        fixed,
        moving,
        settings,
        fixed_mask=fixed_mask,
        moving_mask=moving_mask,
        fixed_exclude=fixed_exclude,
        moving_exclude=moving_exclude,
        fixed_landmarks=options.points_from(fixed_landmarks, frame, fixed, side="fixed"),
        moving_landmarks=options.points_from(moving_landmarks, frame, moving, side="moving"),
        initial=initial_transform,
        threads=threads,
        progress=options.progress_from(quiet),
    )
    result.save(output)
    _finish(result, output, quiet)


def _finish(result: "Result", output: Path, quiet: bool) -> None:
    """Tells the verdict, and exits with the status that it calls for."""
    messages.warn(result.summary["warnings"])
    if result.verdict != "good":
        reasons = " ".join(result.summary["verdict"]["reasons"])
        typer.echo(f"{result.verdict}: {reasons}", err=True)
    if not quiet:
        seconds = result.summary["seconds"]["total"]
        report = output.absolute() / "report.html"
        typer.echo(f"Registered in {seconds:.1f} s. Verdict: {result.verdict}. Report: {report}")
    if result.verdict == "failed":
        raise typer.Exit(messages.EXIT_FAILED)
