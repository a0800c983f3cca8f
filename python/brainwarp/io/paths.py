"""Paths as users give them."""

import os
from pathlib import Path
from typing import TypeAlias

PathName: TypeAlias = str | os.PathLike[str]


def absolute(path: PathName) -> str:
    """The path from the root, with `~` expanded. Links are not followed, as their targets may have odd names."""
    return os.path.abspath(Path(path).expanduser())  # noqa: PTH100 (Path.resolve follows links)
