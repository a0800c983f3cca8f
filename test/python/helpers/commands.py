"""The command, as a user runs it."""

import subprocess
import sys

COMMAND = [sys.executable, "-m", "brainwarp"]


def run(*arguments, **options):
    return subprocess.run([*COMMAND, *map(str, arguments)], capture_output=True, text=True, check=False, **options)


def succeed(*arguments):
    done = run(*arguments)
    assert done.returncode == 0, done.stderr
    return done
