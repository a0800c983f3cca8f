"""What the commands tell the user: warnings, errors, the log and the exit status."""

import logging
import sys
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, NoReturn

import typer

if TYPE_CHECKING:
    from ..studies.running.folder import Study

EXIT_BAD_INPUT = 2
EXIT_FAILED = 3


class _StandardErrorHandler(logging.Handler):
    """Looks up `sys.stderr` for each record, as a progress bar replaces it to keep lines clear of itself."""

    def emit(self, record: logging.LogRecord) -> None:
        try:
            print(self.format(record), file=sys.stderr, flush=True)
        except OSError:  # such as a closed pipe, which must not end the work
            self.handleError(record)


_LOG_HANDLER = _StandardErrorHandler()  # only one, so that a second --verbose does not double the lines


def show_log(context: typer.Context, wanted: bool) -> bool:
    """The callback of --verbose: shows what the library logs at INFO, until the command ends."""
    if wanted:
        context.find_root().with_resource(_log_shown())
    return wanted


@contextmanager
def _log_shown() -> Iterator[None]:
    logger = logging.getLogger("brainwarp")
    earlier_level = logger.level
    logger.setLevel(logging.INFO)
    logger.addHandler(_LOG_HANDLER)
    try:
        yield
    finally:
        logger.removeHandler(_LOG_HANDLER)
        logger.setLevel(earlier_level)


def warn(texts: Iterable[str]) -> None:
    for text in texts:
        typer.echo(f"warning: {text}", err=True)


def refuse(message: str) -> NoReturn:
    typer.echo(f"error: {_one_line(message)}", err=True)
    sys.exit(EXIT_BAD_INPUT)


@contextmanager
def without_study_warnings() -> Iterator[None]:
    """Silences a study's warning that some scans failed, as the command tells of each one itself.

    Any other is shown as the command's own are, without Python's file and line.
    """
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: warn([str(message)])
        warnings.filterwarnings("always", "An older revision")
        warnings.filterwarnings("ignore", "<(Study|Segmentation)")
        yield


def finish_study(study: "Study", page: str, quiet: bool) -> None:
    """Tells of each subject that is not good, points to a page in the study's folder, and exits if any failed."""
    for row in study.subjects:
        if row["status"] != "good":
            typer.echo(_one_line(f"{row['status']}: {row['subject']}: {row['reasons']}"), err=True)
    if not quiet:
        best_first = Counter(row["status"] for row in reversed(study.subjects))
        counts = ", ".join(f"{count} {status}" for status, count in best_first.items())
        typer.echo(f"Subjects: {counts}. See {study.folder / page}")
    if study.failed:
        raise typer.Exit(EXIT_FAILED)


def _one_line(text: str) -> str:
    return " ".join(text.splitlines())
