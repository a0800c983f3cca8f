"""`brainwarp vbm`."""

from pathlib import Path
from typing import Annotated, cast

import typer

from . import messages, options, study_options


def vbm(
    table: Annotated[Path, typer.Argument(metavar="TABLE", help="With columns scan, group and any covariates.")],
    output: options.OutputFolder,
    method: options.MethodName = "diffeo",
    smoothness: options.Smoothness = None,
    changes: options.Changes = None,
    template: Annotated[str, typer.Option(help="The image to normalise to.")] = "mni152",
    priors: Annotated[
        tuple[Path, Path] | None, typer.Option(metavar="GREY WHITE", help="The tissue maps of another template.")
    ] = None,
    groups: Annotated[
        tuple[str, str] | None, typer.Option(metavar="A B", help="To compare; t is positive where A has more.")
    ] = None,
    covariates: Annotated[
        list[str] | None, typer.Option("--covariate", help="A column, or none. By default all the further columns.")
    ] = None,
    fwhm: Annotated[float, typer.Option(help="Of the smoothing, in mm.")] = 8.0,
    correction: Annotated[str, typer.Option(help="permutation, bonferroni or fdr.")] = "permutation",
    alpha: Annotated[float, typer.Option(help="The threshold of the corrected p.")] = 0.05,
    permutations: Annotated[int, typer.Option(help="For that correction.")] = 2000,
    redo_outdated: study_options.RedoOutdated = False,
    jobs: study_options.Jobs = None,
    threads: study_options.Threads = None,
    scheduler: study_options.Scheduler = None,
    quiet: options.Quiet = False,
    verbose: options.Verbose = False,
) -> None:
    """Find where two groups differ in grey matter."""
    from ..studies.inference import Correction
    from ..studies.vbm import vbm as run_vbm

    settings = options.settings_from(method, smoothness, changes)
    with messages.without_study_warnings():
        study = run_vbm(
            table,
            output,
            settings,
            template=template,
            priors=priors,
            groups=groups,
            covariates=_covariates_from(covariates),
            fwhm_mm=fwhm,
            correction=cast(Correction, correction),
            alpha=alpha,
            permutations=permutations,
            redo_outdated=redo_outdated,
            jobs=jobs,
            threads=threads,
            client=scheduler,
            progress=options.progress_from(quiet),
        )
    messages.finish_study(study, page="report.html", quiet=quiet)


def _covariates_from(columns: list[str] | None) -> list[str] | None:
    """Without --covariate all the further columns count, which `vbm` spells None."""
    if not columns:
        return None
    return [] if columns == ["none"] else columns
