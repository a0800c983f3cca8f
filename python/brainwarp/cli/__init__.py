"""The `brainwarp` command. Each part imports the rest only once it has work, so that `--help` is instant."""

import logging
import os
import signal
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr
from typing import Annotated, NoReturn

import typer

from .. import __version__
from .._support.errors import InputError
from . import pairs, studies
from .options import BAD_INPUT

app = typer.Typer(no_args_is_help=True, add_completion=False, rich_markup_mode=None, pretty_exceptions_enable=False)
for command in (pairs.register, pairs.apply, pairs.convert, pairs.evaluate, studies.cohort, studies.template):
    app.command()(command)
app.command(cls=studies.AtlasPairs)(studies.segment)
app.command()(studies.vbm)


def _show_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"brainwarp {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    """Register brain images.

    The exit status is 2 for bad input, and 3 if a registration, or a subject of a study, failed.
    """


def _refuse(message: str) -> NoReturn:
    typer.echo(f"error: {' '.join(message.splitlines())}", err=True)
    sys.exit(BAD_INPUT)


@contextmanager
def _native_messages_held() -> Iterator[None]:
    """ITK's readers and writers print complaints of their own. They are shown last, unless ours replaces them."""
    with tempfile.TemporaryFile() as held, os.fdopen(os.dup(2), "w", 1, errors="backslashreplace") as terminal:
        os.dup2(held.fileno(), 2)
        try:
            with redirect_stderr(terminal):
                yield
        except InputError:
            held.truncate(0)
            raise
        finally:
            os.dup2(terminal.fileno(), 2)
            held.seek(0)
            terminal.write(held.read().decode(errors="replace"))


def main() -> None:
    logging.getLogger("nibabel.global").disabled = True  # what it would log about a header is in our own message
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))  # so that partial files are removed
    try:
        with _native_messages_held():
            app(prog_name="brainwarp")
    except InputError as error:
        _refuse(str(error))
    except MemoryError:
        _refuse("Memory ran out. Use smaller images, or a larger spacing, as with --set spacing_mm=2.")
