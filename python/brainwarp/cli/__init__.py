"""The `brainwarp` command, with a module for each of its commands.

A command imports the library only once it runs, so that `--help` is instant.
"""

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
from . import apply, cohort, convert, evaluate, messages, options, register, segment, template, vbm

_STDERR = 2  # its file descriptor
_EXIT_BY_SIGNAL = 128  # shells add the signal's number to this

app = typer.Typer(no_args_is_help=True, add_completion=False, rich_markup_mode=None, pretty_exceptions_enable=False)
app.command(cls=register.ChannelPairs)(register.register)
app.command()(apply.apply)
app.command()(convert.convert)
app.command()(evaluate.evaluate)
app.command()(cohort.cohort)
app.command()(template.template)
app.command(cls=segment.AtlasPairs)(segment.segment)
app.command()(vbm.vbm)


def _show_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"brainwarp {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
    verbose: options.Verbose = False,
) -> None:
    """Register brain images.

    The exit status is 2 for bad input, and 3 if a registration, or a subject of a study, failed.
    """


def main() -> None:
    """Runs the command, and turns bad input into one line and an exit status."""
    logging.getLogger("nibabel.global").disabled = True  # what it would log about a header is in our own message
    signal.signal(signal.SIGTERM, _exit_in_order)
    try:
        with _native_messages_held():
            app(prog_name="brainwarp")
    except InputError as error:
        messages.refuse(str(error))
    except MemoryError:
        messages.refuse("Memory ran out. Use smaller images, or a larger spacing, as with --set spacing_mm=2.")


def _exit_in_order(signal_number: int, _frame: object) -> NoReturn:
    """Exits by an exception, so that partial files are removed on the way."""
    sys.exit(_EXIT_BY_SIGNAL + signal_number)


@contextmanager
def _native_messages_held() -> Iterator[None]:
    """ITK's readers and writers print complaints of their own. They are shown last, unless ours replaces them.

    Meanwhile the descriptor of standard error leads to a file, and Python's `sys.stderr` to the real one.
    """
    with (
        tempfile.TemporaryFile() as held,
        os.fdopen(os.dup(_STDERR), "w", buffering=1, errors="backslashreplace") as real_stderr,
    ):
        os.dup2(held.fileno(), _STDERR)
        try:
            with redirect_stderr(real_stderr):
                yield
        except InputError:
            held.truncate(0)
            raise
        finally:
            os.dup2(real_stderr.fileno(), _STDERR)
            held.seek(0)
            real_stderr.write(held.read().decode(errors="replace"))
