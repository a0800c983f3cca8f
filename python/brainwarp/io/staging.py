"""Outputs appear whole or not at all: they are written under a hidden name beside their place, then renamed."""

import hashlib
import os
import shutil
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from .._support.errors import InputError, cause_of

_PARTIAL_PREFIX = ".brainwarp-partial-"
_READY = ".brainwarp-ready"  # a whole set of files, on its way into the folder that holds it

# Hexadecimal digits in the hidden names: enough to tell them apart, and few enough to keep paths short.
_TARGET_DIGITS = 12
_WRITER_DIGITS = 8


@contextmanager
def _writing(path: Path) -> Iterator[None]:
    """Turns a writer's failure into an `InputError` that names the output."""
    try:
        yield
    except (OSError, RuntimeError) as error:  # ITK's and HDF5's writers raise RuntimeError
        raise InputError(
            f"{path}: cannot be written ({cause_of(error)}). Choose a writable place with free space."
        ) from error


@contextmanager
def _stage(parent: Path, target: str) -> Iterator[Path]:
    """An empty folder, two deep in `parent`, that is removed afterwards.

    The outer name follows from the target, so the next writer clears what a killed one left. The inner one is
    unique, so of two writers at once the first fails, and their files never mix.
    """
    digest = hashlib.sha256(os.fsencode(target)).hexdigest()
    outer = parent / f"{_PARTIAL_PREFIX}{digest[:_TARGET_DIGITS]}"
    shutil.rmtree(outer, ignore_errors=True)
    stage = outer / uuid.uuid4().hex[:_WRITER_DIGITS]
    try:
        stage.mkdir(parents=True)
        yield stage
    finally:
        shutil.rmtree(stage, ignore_errors=True)
        with suppress(OSError):
            outer.rmdir()


def check_writable(folder: Path) -> None:
    """Refuses a folder that could not be made or written, and leaves nothing behind."""
    with _writing(folder):
        upwards = (folder, *folder.absolute().parents)
        nearest_existing = next(path for path in upwards if path.exists() or path.is_symlink())
        with tempfile.TemporaryFile(dir=nearest_existing):
            pass


@contextmanager
def staged_file(path: Path) -> Iterator[Path]:
    """Gives a path of the same name to write to. If the block succeeds, that file replaces `path`."""
    with _writing(path), _stage(path.parent, path.name) as stage:
        partial = stage / path.name
        yield partial
        partial.replace(path)


def write_text(text: str, path: Path) -> None:
    with staged_file(path) as partial:
        partial.write_text(text, encoding="utf-8", errors="replace")


@contextmanager
def scratch_folder(beside: Path) -> Iterator[Path]:
    """A temporary folder, for what workers hand to each other while they make that path."""
    with _writing(beside), _stage(beside.parent, f"{beside.name}/scratch") as stage:
        yield stage


@contextmanager
def staged_folder(folder: Path) -> Iterator[Path]:
    """Gives a folder to write a set of files to. If the block succeeds, they all go to `folder`.

    A new folder appears in one step. In one that exists, one step commits all the files, and then they move in.
    """
    with _writing(folder):
        if not folder.exists():
            with _stage(folder.absolute().parent, folder.name) as stage:
                yield stage
                stage.rename(folder)
            return

        with _stage(folder, target="") as stage:
            yield stage
            _move_in(folder)  # the set of a writer that was killed, if there is one
            try:
                stage.rename(folder / _READY)
            finally:
                _move_in(folder)


def _move_in(folder: Path) -> None:
    """Moves a committed set of files to their places."""
    ready = folder / _READY
    if ready.is_dir():
        for path in sorted(ready.iterdir()):
            path.replace(folder / path.name)
        ready.rmdir()


def is_settled(folder: Path) -> bool:
    """Whether all the files of the last set have moved in."""
    return not (folder / _READY).exists()


def committed(folder: Path, name: str) -> Path:
    """Where a file of the last whole set is, even if its writer was killed while moving them in."""
    waiting = folder / _READY / name
    return waiting if os.path.exists(waiting) else folder / name  # noqa: PTH110 (never raises)
