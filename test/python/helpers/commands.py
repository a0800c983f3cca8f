"""The command, as a user runs it."""

import subprocess
import sys

from typer.testing import CliRunner

from brainwarp.cli import app

COMMAND = [sys.executable, "-m", "brainwarp"]


def run(*arguments, **options):
    """In a process of its own, for tests of the exit status, of stderr, or of limits and signals."""
    return subprocess.run([*COMMAND, *map(str, arguments)], capture_output=True, text=True, check=False, **options)


def succeed(*arguments):
    """In this process, which spares the imports."""
    done = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done
