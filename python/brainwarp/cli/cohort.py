"""`brainwarp cohort`."""

from . import messages, options, study_options


def cohort(
    fixed: options.FixedArgument,
    scans: study_options.Scans,
    output: options.OutputFolder,
    method: options.MethodName = "diffeo",
    smoothness: options.Smoothness = None,
    changes: options.Changes = None,
    suffix: study_options.Suffix = "T1w",
    redo_outdated: study_options.RedoOutdated = False,
    jobs: study_options.Jobs = None,
    threads: study_options.Threads = None,
    scheduler: study_options.Scheduler = None,
    quiet: options.Quiet = False,
    verbose: options.Verbose = False,
) -> None:
    """Register many scans to FIXED. Run again, it does only what is missing or has changed."""
    from ..studies.cohort import cohort as run_cohort

    settings = options.settings_from(method, smoothness, changes)
    with messages.without_study_warnings():
        study = run_cohort(
            fixed,
            scans,
            output,
            settings,
            suffix=suffix,
            redo_outdated=redo_outdated,
            jobs=jobs,
            threads=threads,
            client=scheduler,
            progress=options.progress_from(quiet),
        )
    messages.finish_study(study, page="index.html", quiet=quiet)
