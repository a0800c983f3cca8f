"""Outputs appear whole or not at all: they are written under a hidden name beside their place, then renamed."""

import shutil
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ..errors import InputError, cause_of

_PREFIX = ".brainwarp-partial-"


@contextmanager
def _reported(path: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, RuntimeError) as error:  # ITK's writers raise RuntimeError
        raise InputError(
            f"{path}: cannot be written ({cause_of(error)}). Choose a writable place with free space."
        ) from error


def check_writable(folder: Path) -> None:
    """Refuses a folder that could not be made or written, and leaves nothing behind."""
    with _reported(folder):
        existing = next(p for p in (folder, *folder.absolute().parents) if p.exists() or p.is_symlink())
        with tempfile.TemporaryDirectory(prefix=_PREFIX, dir=existing):
            pass


@contextmanager
def _stage(parent: Path) -> Iterator[Path]:
    parent.mkdir(parents=True, exist_ok=True)
    stage = parent / f"{_PREFIX}{uuid.uuid4().hex[:8]}"
    stage.mkdir()
    try:
        yield stage
    finally:
        shutil.rmtree(stage, ignore_errors=True)


@contextmanager
def staged_file(path: Path) -> Iterator[Path]:
    with _reported(path), _stage(path.parent) as stage:
        yield stage / path.name
        (stage / path.name).replace(path)


@contextmanager
def staged_folder(folder: Path) -> Iterator[Path]:
    """A new folder appears in one step. In one that exists, files are replaced once all of them are written."""
    with _reported(folder):
        existed = folder.exists()
        with _stage(folder if existed else folder.absolute().parent) as stage:
            yield stage
            if existed:
                for path in sorted(stage.iterdir()):
                    path.replace(folder / path.name)
            else:
                stage.rename(folder)
