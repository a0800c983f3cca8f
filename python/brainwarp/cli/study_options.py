"""The options that the commands for many scans share."""

from pathlib import Path
from typing import Annotated

import typer

Scans = Annotated[list[Path], typer.Argument(metavar="SCANS...", help="Images, a table of them, or a BIDS folder.")]
Suffix = Annotated[str, typer.Option(help="Of the scans to take from a BIDS folder.")]
RedoOutdated = Annotated[bool, typer.Option("--redo-outdated", help="Redo what an older revision of the method made.")]
Jobs = Annotated[int | None, typer.Option(help="Scans at a time. By default as the cores and memory allow.")]
Threads = Annotated[int | None, typer.Option(help="Of each job.")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")]
