"""`brainwarp register`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from .._support.errors import InputError
from . import messages, options
from .paired_options import PairedCommand, pairs_of

if TYPE_CHECKING:
    from ..result import Result


class ChannelPairs(PairedCommand):
    option = "--channel"
    refusal = "A --channel lacks a file. Give each as --channel FIXED MOVING."


def register(
    fixed: options.FixedArgument,
    moving: Annotated[str, typer.Argument(metavar="MOVING", help="The image to align with it.")],
    output: options.OutputFolder,
    method: options.MethodName = "diffeo",
    smoothness: options.Smoothness = None,
    changes: options.Changes = None,
    channels: Annotated[
        list[str] | None,
        typer.Option("--channel", metavar="FIXED MOVING", help="A further pair to match. Repeat it for more."),
    ] = None,
    channel_weights: Annotated[
        str | None, typer.Option(metavar="W,W,...", help="Of the main pair, then of each --channel. By default equal.")
    ] = None,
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

    pairs = [(fixed, moving), *pairs_of(channels or [])]
    fixed_images, moving_images = zip(*pairs, strict=True)
    for image in (*fixed_images, *moving_images):
        open_image(image, image).require_one_volume()

    from ..exchange.reading import transform_between
    from ..registration import register_quietly

    settings = options.settings_from(method, smoothness, changes)
    initial_transform = None if initial is None else transform_between(initial, fixed, moving, stated_format)
    result = register_quietly(
        fixed_images,
        moving_images,
        settings,
        channel_weights=_weights_from(channel_weights),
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


def _weights_from(text: str | None) -> list[float] | None:
    if text is None:
        return None
    try:
        return [float(word) for word in text.split(",")]
    except ValueError:
        raise InputError(f"--channel-weights is {text}. Give numbers with commas between them, as in 2,1.") from None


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
