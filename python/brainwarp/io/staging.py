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

_PREFIX = ".brainwarp-partial-"
_READY = ".brainwarp-ready"  # a whole set of files, on its way into the folder that holds it


@contextmanager
def _reported(path: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, RuntimeError) as error:  # ITK's and HDF5's writers raise RuntimeError
        raise InputError(
            f"{path}: cannot be written ({cause_of(error)}). Choose a writable place with free space."
        ) from error


def check_writable(folder: Path) -> None:
    """Refuses a folder that could not be made or written, and leaves nothing behind."""
    with _reported(folder):
        existing = next(p for p in (folder, *folder.absolute().parents) if p.exists() or p.is_symlink())
        with tempfile.TemporaryFile(dir=existing):
            pass


@contextmanager
def _stage(parent: Path, target: str) -> Iterator[Path]:
    """The outer name follows from the target, so the next writer clears what a killed one left. The inner one is
    unique, so of two writers at once the first fails, and their files never mix."""
    outer = parent / f"{_PREFIX}{hashlib.sha256(os.fsencode(target)).hexdigest()[:12]}"
    shutil.rmtree(outer, ignore_errors=True)
    stage = outer / uuid.uuid4().hex[:8]
    try:
        stage.mkdir(parents=True)
        yield stage
    finally:
        shutil.rmtree(stage, ignore_errors=True)
        with suppress(OSError):
            outer.rmdir()


@contextmanager
def staged_file(path: Path) -> Iterator[Path]:
    with _reported(path), _stage(path.parent, path.name) as stage:
        yield stage / path.name
        (stage / path.name).replace(path)


def write_text(text: str, path: Path) -> None:
    with staged_file(path) as partial:
        partial.write_text(text, "utf-8", "replace")


@contextmanager
def scratch_folder(beside: Path) -> Iterator[Path]:
    """For what workers hand to each other while they make that path."""
    with _reported(beside), _stage(beside.parent, f"{beside.name}/scratch") as stage:
        yield stage


def _move_in(folder: Path) -> None:
    if (ready := folder / _READY).is_dir():
        for path in sorted(ready.iterdir()):
            path.replace(folder / path.name)
        ready.rmdir()


@contextmanager
def staged_folder(folder: Path) -> Iterator[Path]:
    """A new folder appears in one step. In one that exists, one step commits all the files, and then they move in."""
    with _reported(folder):
        existed = folder.exists()
        with _stage(*((folder, "") if existed else (folder.absolute().parent, folder.name))) as stage:
            yield stage
            if not existed:
                stage.rename(folder)
                return
            _move_in(folder)
            try:
                stage.rename(folder / _READY)
            finally:
                _move_in(folder)


def is_settled(folder: Path) -> bool:
    """Whether all the files of the last set have moved in."""
    return not (folder / _READY).exists()


def committed(folder: Path, name: str) -> Path:
    """Where a file of the last whole set is, even if its writer was killed while moving them in."""
    waiting = folder / _READY / name
    return waiting if os.path.exists(waiting) else folder / name  # noqa: PTH110 (never raises)
