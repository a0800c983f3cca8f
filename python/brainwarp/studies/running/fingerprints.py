"""What tells whether an input or a setting has changed since a result was made."""

import hashlib
import json
import os
import pickle
from dataclasses import fields, replace
from numbers import Real
from pathlib import Path
from typing import Any, cast

import cloudpickle

from ...io.image_file import reading
from ...io.images import TEMPLATE, require_file, template_path
from ...methods.base import Method

_DETACHED = (".hdr", ".img", ".mhd", ".nhdr")  # formats that spread one image over several files

_NORMALISATION_FIELDS = ("fwhm_mm", "templates", "pairs", "modulation", "power_law", "features")

# The fields that each method had when it was first released. Stored fingerprints hold these, so never edit a row.
# A field added later counts only away from its default, which must therefore be what the method did without it.
FIRST_FIELDS = {
    "AdaptiveBases": ("grids", "rounds", "variant", "support", "threshold", "smoothness", "bound", "bins"),
    "Affine": ("initializer", "optimizer"),
    "BayesAffine": (*_NORMALISATION_FIELDS, "prior"),
    "Consistent": ("harmonics", "iterations", "smoothness", "consistency"),
    "DCT": (*_NORMALISATION_FIELDS, "basis", "boundary", "prior", "smoothness", "iterations"),
    "Diffeo": ("smoothness", "iterations", "spacing_mm", "coarseness"),
    "Landmarks": ("variant", "boundary", "smoothness", "iterations", "spacing_mm"),
    "Rigid": ("initializer", "optimizer"),
    "TemplateMatching": (
        "similarity",
        "radius",
        "sigma",
        "iterations",
        "order",
        "certainty",
        "sub_voxel",
        "spacing_mm",
    ),
    "Wendland": ("levels", "support", "smoothness", "sweeps", "threshold", "fwhm_mm", "brain_only", "optimizer"),
}

# A pickle names its class's module. Stored fingerprints hold these names, wherever the classes are now.
_FIRST_MODULES = {"AffinePrior": "brainwarp.methods.priors", "WarpPrior": "brainwarp.methods.priors"}
_FIRST_FRAME_LENGTH = slice(3, 11)  # after PROTO, its number and FRAME (PEP 3154)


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


def _pickled_name(name: str) -> bytes:
    return pickle.SHORT_BINUNICODE + bytes([len(name)]) + name.encode()


def _pickled_as_released(value: object) -> bytes:
    """Its pickle, as if its class had never moved."""
    pickled: bytes = cloudpickle.dumps(value)
    kind = type(value)
    if not kind.__module__.startswith("brainwarp.") or kind.__name__ not in _FIRST_MODULES:
        return pickled
    # The class comes first in a pickle, so only the first frame changes its length.
    renamed = bytearray(
        pickled.replace(_pickled_name(kind.__module__), _pickled_name(_FIRST_MODULES[kind.__name__]), 1)
    )
    frame_length = int.from_bytes(pickled[_FIRST_FRAME_LENGTH], "little") + len(renamed) - len(pickled)
    renamed[_FIRST_FRAME_LENGTH] = frame_length.to_bytes(8, "little")
    return bytes(renamed)


def _plain(value: object) -> object:
    """A setting as JSON can hold it. A file or an object stands as its digest."""
    if isinstance(value, tuple | list):
        return [_plain(item) for item in value]
    if _is_file(value):
        return content(os.fspath(cast(str, value)))
    if isinstance(value, Real):
        return float(value)
    if isinstance(value, str | None):
        return value
    return hashlib.sha256(_pickled_as_released(value)).hexdigest()


def _later_defaults(settings: Method) -> dict[str, object]:
    """Of the fields that the method has gained since its first release, without those of a user's subclass."""
    for kind in type(settings).__mro__:
        if (first := FIRST_FIELDS.get(kind.__name__)) is not None:
            return {field.name: _plain(field.default) for field in fields(kind) if field.name not in first}
    return {}


def of_settings(settings: Method) -> str:
    """The same in every release for the same settings, so that a finished study stays finished."""
    values = {name: _plain(value) for name, value in _settings(settings).items()}
    for name, default in _later_defaults(settings).items():
        if values[name] == default:
            del values[name]
    return digest_of(type(settings).__name__, values)
