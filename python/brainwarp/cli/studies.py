"""The commands for many scans."""

import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, cast

import typer

from .._support.errors import InputError
from . import options as o

if TYPE_CHECKING:
    from ..studies.running.folder import Study

Scans = Annotated[list[Path], typer.Argument(metavar="SCANS...", help="Images, a table of them, or a BIDS folder.")]
Suffix = Annotated[str, typer.Option(help="Of the scans to take from a BIDS folder.")]
Jobs = Annotated[int | None, typer.Option(help="Scans at a time. By default as the cores and memory allow.")]
Threads = Annotated[int | None, typer.Option(help="Of each job.")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")]


@contextmanager
def _execution(jobs: int | None, threads: int | None, scheduler: str | None, quiet: bool) -> Iterator[dict[str, Any]]:
    """A study's arguments. Its warning is left out, as the command tells of each failure itself."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "<(Study|Segmentation)")
        yield {"jobs": jobs, "threads": threads, "client": scheduler, "progress": False if quiet else None}


def _finish(study: "Study", page: str, quiet: bool) -> None:
    for row in study.subjects:
        if row["status"] != "good":
            typer.echo(" ".join(f"{row['status']}: {row['subject']}: {row['reasons']}".splitlines()), err=True)
    if not quiet:
        counts = Counter(row["status"] for row in reversed(study.subjects))
        typer.echo(f"Subjects: {', '.join(f'{n} {status}' for status, n in counts.items())}. See {study.folder / page}")
    if study.failed:
        raise typer.Exit(o.FAILED)


def cohort(
    fixed: Annotated[str, typer.Argument(metavar="FIXED", help="The image that stays, or mni152.")],
    scans: Scans,
    output: o.Folder,
    method: o.MethodName = "diffeo",
    smoothness: o.Smoothness = None,
    changes: o.Changes = None,
    suffix: Suffix = "T1w",
    jobs: Jobs = None,
    threads: Threads = None,
    scheduler: Scheduler = None,
    quiet: o.Quiet = False,
) -> None:
    """Register many scans to FIXED. Run again, it does only what is missing or has changed."""
    from ..studies.cohort import cohort

    with _execution(jobs, threads, scheduler, quiet) as execution:
        study = cohort(fixed, scans, output, o.settings_from(method, smoothness, changes), suffix=suffix, **execution)
    _finish(study, "index.html", quiet)


def template(
    scans: Scans,
    output: o.Folder,
    method: o.MethodName = "diffeo",
    smoothness: o.Smoothness = None,
    changes: o.Changes = None,
    rounds: Annotated[int, typer.Option(help="Of registering and averaging, after the affine ones.")] = 4,
    suffix: Suffix = "T1w",
    jobs: Jobs = None,
    threads: Threads = None,
    scheduler: Scheduler = None,
    quiet: o.Quiet = False,
) -> None:
    """Build the unbiased average of SCANS, and register each to it."""
    from ..studies.template import template

    settings = o.settings_from(method, smoothness, changes)
    with _execution(jobs, threads, scheduler, quiet) as execution:
        study = template(scans, output, settings, rounds=rounds, suffix=suffix, **execution)
    _finish(study, "index.html", quiet)


def segment(
    image: Annotated[str, typer.Argument(metavar="IMAGE", help="The scan to label.")],
    atlases: Annotated[
        list[str], typer.Option("--atlas", metavar="IMAGE LABELS", help="An atlas. Repeat it for more.")
    ],
    output: Annotated[Path, typer.Option("--output", "-o", help="The label file. A table of volumes goes beside it.")],
    method: o.MethodName = "diffeo",
    smoothness: o.Smoothness = None,
    changes: o.Changes = None,
    voting: Annotated[str, typer.Option(help="weighted or majority.")] = "weighted",
    jobs: Jobs = None,
    threads: Threads = None,
    scheduler: Scheduler = None,
    quiet: o.Quiet = False,
) -> None:
    """Label IMAGE from one atlas or many."""
    from ..studies.segment import segment, volumes_path

    settings = o.settings_from(method, smoothness, changes)
    with _execution(jobs, threads, scheduler, quiet) as execution:
        pairs = list(zip(atlases[::2], atlases[1::2], strict=True))
        found = segment(image, pairs, output, settings, voting=cast(Any, voting), **execution)
    o.warn(f"{name} was left out. {why}" for name, why in found.left_out.items())
    if not quiet:
        typer.echo(f"Labels: {output.absolute()}. Volumes: {volumes_path(output.absolute())}")
    if found.left_out:
        raise typer.Exit(o.FAILED)


class AtlasPairs(typer.core.TyperCommand):
    """Typer has no option that is repeated and takes two values, so each value is given an --atlas of its own."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        spread = []
        for k, word in enumerate(args):
            second = k > 1 and args[k - 2] == "--atlas" and not word.startswith("-")
            spread += ["--atlas", word] if second else [word]
        if spread.count("--atlas") != 2 * args.count("--atlas") or any(a.startswith("--atlas=") for a in args):
            raise InputError("An --atlas lacks a file. Give each as --atlas IMAGE LABELS.")
        return super().parse_args(ctx, spread)


def vbm(
    table: Annotated[Path, typer.Argument(metavar="TABLE", help="With columns scan, group and any covariates.")],
    output: o.Folder,
    method: o.MethodName = "diffeo",
    smoothness: o.Smoothness = None,
    changes: o.Changes = None,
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
    jobs: Jobs = None,
    threads: Threads = None,
    scheduler: Scheduler = None,
    quiet: o.Quiet = False,
) -> None:
    """Find where two groups differ in grey matter."""
    from ..studies.vbm import vbm

    with _execution(jobs, threads, scheduler, quiet) as execution:
        study = vbm(
            table,
            output,
            o.settings_from(method, smoothness, changes),
            template=template,
            priors=priors,
            groups=groups,
            covariates=[] if covariates == ["none"] else covariates or None,
            fwhm_mm=fwhm,
            correction=cast(Any, correction),
            alpha=alpha,
            permutations=permutations,
            **execution,
        )
    _finish(study, "report.html", quiet)
