"""What tells whether an input or a setting has changed since a result was made."""

import hashlib
import json
import os
from dataclasses import fields, replace
from numbers import Real
from pathlib import Path
from typing import Any, cast

import cloudpickle

from ..io.images import TEMPLATE, require_file, template_path
from ..io.scan import reading
from ..methods.base import Method

_DETACHED = (".hdr", ".img", ".mhd", ".nhdr")  # formats that spread one image over several files


def digest_of(*values: object) -> str:
    return hashlib.sha256(json.dumps(values, default=float).encode()).hexdigest()


def _files(image: str) -> list[Path]:
    require_file(path := template_path() if image == TEMPLATE else Path(image), image)
    if path.is_dir():
        return sorted(file for file in path.rglob("*") if file.is_file())
    stem, suffix = os.path.splitext(path.name.removesuffix(".gz"))  # noqa: PTH122
    if suffix.lower() not in _DETACHED:
        return [path]
    return sorted(file for file in path.parent.iterdir() if file.name.startswith(f"{stem}.") and file.is_file())


def stamp(image: str) -> str:
    """Cheap. While it stays the same, so does the content."""
    with reading(image):
        return digest_of([(s.st_size, s.st_mtime_ns, s.st_ctime_ns) for s in map(Path.stat, _files(image))])


def content(image: str) -> str:
    def digest(file: Path) -> str:
        with file.open("rb") as stream:
            return hashlib.file_digest(stream, "sha256").hexdigest()

    with reading(image):
        return digest_of([digest(file) for file in _files(image)])


def _is_file(value: object) -> bool:
    return isinstance(value, os.PathLike) or (isinstance(value, str) and "." in value and Path(value).is_file())


def _settings(settings: Method) -> dict[str, Any]:
    return {field.name: getattr(settings, field.name) for field in fields(cast(Any, settings))}


def portable(settings: Method) -> Method:
    """With absolute paths, as a worker may start elsewhere."""

    def absolute(value: Any) -> Any:
        if isinstance(value, tuple | list):
            return type(value)(map(absolute, value))
        return str(Path(value).absolute()) if _is_file(value) else value

    return cast(Method, replace(cast(Any, settings), **{k: absolute(v) for k, v in _settings(settings).items()}))


def of_settings(settings: Method) -> str:
    def plain(value: Any) -> Any:
        if isinstance(value, tuple | list):
            return [plain(item) for item in value]
        if _is_file(value):
            return content(os.fspath(value))
        if isinstance(value, Real):
            return float(value)
        return value if isinstance(value, str | None) else hashlib.sha256(cloudpickle.dumps(value)).hexdigest()

    return digest_of(type(settings).__name__, {name: plain(value) for name, value in _settings(settings).items()})
