"""`brainwarp template`."""

from typing import Annotated

import typer

from . import messages, options, study_options


def template(
    scans: study_options.Scans,
    output: options.OutputFolder,
    method: options.MethodName = "diffeo",
    smoothness: options.Smoothness = None,
    changes: options.Changes = None,
    rounds: Annotated[int, typer.Option(help="Of registering and averaging, after the affine ones.")] = 4,
    suffix: study_options.Suffix = "T1w",
    redo_outdated: study_options.RedoOutdated = False,
    jobs: study_options.Jobs = None,
    threads: study_options.Threads = None,
    scheduler: study_options.Scheduler = None,
    quiet: options.Quiet = False,
    verbose: options.Verbose = False,
) -> None:
    """Build the unbiased average of SCANS, and register each to it."""
    from ..studies.template import template as run_template

    settings = options.settings_from(method, smoothness, changes)
    with messages.without_study_warnings():
        study = run_template(
            scans,
            output,
            settings,
            rounds=rounds,
            suffix=suffix,
            redo_outdated=redo_outdated,
            jobs=jobs,
            threads=threads,
            client=scheduler,
            progress=options.progress_from(quiet),
        )
    messages.finish_study(study, page="index.html", quiet=quiet)
