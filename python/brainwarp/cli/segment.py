"""`brainwarp segment`."""

from pathlib import Path
from typing import Annotated, cast

import typer

from . import messages, options, study_options
from .paired_options import PairedCommand, pairs_of


class AtlasPairs(PairedCommand):
    option = "--atlas"
    refusal = "An --atlas lacks a file. Give each as --atlas IMAGE LABELS."


def segment(
    image: Annotated[str, typer.Argument(metavar="IMAGE", help="The scan to label.")],
    atlases: Annotated[
        list[str], typer.Option("--atlas", metavar="IMAGE LABELS", help="An atlas. Repeat it for more.")
    ],
    output: Annotated[Path, typer.Option("--output", "-o", help="The label file. A table of volumes goes beside it.")],
    method: options.MethodName = "diffeo",
    smoothness: options.Smoothness = None,
    changes: options.Changes = None,
    voting: Annotated[str, typer.Option(help="weighted or majority.")] = "weighted",
    jobs: study_options.Jobs = None,
    threads: study_options.Threads = None,
    scheduler: study_options.Scheduler = None,
    quiet: options.Quiet = False,
    verbose: options.Verbose = False,
) -> None:
    """Label IMAGE from one atlas or many."""
    from ..studies.segment import Voting, volumes_path
    from ..studies.segment import segment as run_segment

    settings = options.settings_from(method, smoothness, changes)
    with messages.without_study_warnings():
        segmentation = run_segment(
            image,
            pairs_of(atlases),
            output,
            settings,
            voting=cast(Voting, voting),
            jobs=jobs,
            threads=threads,
            client=scheduler,
            progress=options.progress_from(quiet),
        )

    messages.warn(f"{name} was left out. {reason}" for name, reason in segmentation.left_out.items())
    if not quiet:
        typer.echo(f"Labels: {output.absolute()}. Volumes: {volumes_path(output.absolute())}")
    if segmentation.left_out:
        raise typer.Exit(messages.EXIT_FAILED)
