"""Paths as users give them."""

import os
from pathlib import Path
from typing import TypeAlias

PathName: TypeAlias = str | os.PathLike[str]


def absolute(path: PathName) -> str:
    return os.path.abspath(Path(path).expanduser())  # noqa: PTH100 (links stay, as a dataset's may all have odd names)
