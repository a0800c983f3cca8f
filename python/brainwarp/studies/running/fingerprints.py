"""Fingerprints, which tell whether an input or a setting has changed since a result was made.

They are stored in studies' folders. The same inputs must therefore give the same fingerprints in every release, or a
finished study would be done again.
"""

import hashlib
import json
import os
import pickle
from dataclasses import fields, replace
from numbers import Real
from pathlib import Path
from typing import TypeGuard

import cloudpickle

from ...io.image_file import reading
from ...io.images import TEMPLATE, require_file, template_path
from ...io.paths import PathName
from ...methods.base import Method

_DETACHED_SUFFIXES = (".hdr", ".img", ".mhd", ".nhdr")  # formats that spread one image over several files

_NORMALISATION_FIELDS = ("fwhm_mm", "templates", "pairs", "modulation", "power_law", "features")

# The fields that each method had when it was first released. Stored fingerprints hold these, so never edit a row.
# A field added later counts only away from its default. If that default changes results, the method's revision rises.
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
    """One fingerprint for any values that JSON can hold."""
    text = json.dumps(values, default=float)
    return hashlib.sha256(text.encode()).hexdigest()


def stamp(image: str) -> str:
    """A cheap fingerprint, of the sizes and times of the image's files. While it stays the same, so does `content`."""
    with reading(image):
        statuses = [file.stat() for file in _files_of(image)]
    return digest_of([(status.st_size, status.st_mtime_ns, status.st_ctime_ns) for status in statuses])


def content(image: str) -> str:
    """The fingerprint of the bytes in the image's files."""
    digests = []
    with reading(image):
        for file in _files_of(image):
            with file.open("rb") as stream:
                digests.append(hashlib.file_digest(stream, "sha256").hexdigest())
    return digest_of(digests)


def _files_of(image: str) -> list[Path]:
    """One file, a header with its data, or all that a DICOM folder holds."""
    path = template_path() if image == TEMPLATE else Path(image)
    require_file(path, image)
    if path.is_dir():
        return sorted(file for file in path.rglob("*") if file.is_file())

    stem, suffix = os.path.splitext(path.name.removesuffix(".gz"))  # noqa: PTH122
    if suffix.lower() not in _DETACHED_SUFFIXES:
        return [path]
    return sorted(file for file in path.parent.iterdir() if file.name.startswith(f"{stem}.") and file.is_file())


def of_settings(settings: Method) -> str:
    """The fingerprint of a method and its settings, with the content of any files that they name."""
    values = {name: _plain(value) for name, value in _values_of(settings).items()}
    for name, default in _later_defaults(settings).items():
        if values[name] == default:
            del values[name]
    return digest_of(type(settings).__name__, values)


def portable(settings: Method) -> Method:
    """The same settings with absolute paths, as a worker may start in another folder."""
    values = {name: _with_absolute_paths(value) for name, value in _values_of(settings).items()}
    return replace(settings, **values)  # type: ignore[arg-type]


def _values_of(settings: Method) -> dict[str, object]:
    return {field.name: getattr(settings, field.name) for field in fields(settings)}


def _later_defaults(settings: Method) -> dict[str, object]:
    """The defaults of the fields that the method has gained since its first release, but not a user's subclass."""
    for kind in type(settings).__mro__:
        if kind.__name__ in FIRST_FIELDS:
            first_fields = FIRST_FIELDS[kind.__name__]
            return {field.name: _plain(field.default) for field in fields(kind) if field.name not in first_fields}
    return {}


def _is_file(value: object) -> TypeGuard[PathName]:
    """A bare word, such as the name of an optimizer, never counts as a file."""
    if isinstance(value, str):
        return "." in value and Path(value).is_file()
    return isinstance(value, os.PathLike)


def _with_absolute_paths(value: object) -> object:
    if isinstance(value, tuple | list):
        return type(value)(map(_with_absolute_paths, value))
    if _is_file(value):
        return str(Path(value).absolute())
    return value


def _plain(value: object) -> object:
    """A setting as JSON can hold it. A file or an object stands as its digest."""
    if isinstance(value, tuple | list):
        return [_plain(item) for item in value]
    if _is_file(value):
        return content(os.fspath(value))
    if isinstance(value, Real):
        return float(value)
    if isinstance(value, str | None):
        return value
    return hashlib.sha256(_pickled_as_released(value)).hexdigest()


def _pickled_as_released(value: object) -> bytes:
    """Its pickle, as if its class were in the module of its first release."""
    pickled: bytes = cloudpickle.dumps(value)
    kind = type(value)
    if not kind.__module__.startswith("brainwarp.") or kind.__name__ not in _FIRST_MODULES:
        return pickled

    present_module = _pickled_name(kind.__module__)
    first_module = _pickled_name(_FIRST_MODULES[kind.__name__])
    renamed = bytearray(pickled.replace(present_module, first_module, 1))

    # The class comes first in a pickle, so only the first frame changes its length.
    frame_length = int.from_bytes(pickled[_FIRST_FRAME_LENGTH], "little")
    frame_length += len(renamed) - len(pickled)
    renamed[_FIRST_FRAME_LENGTH] = frame_length.to_bytes(8, "little")
    return bytes(renamed)


def _pickled_name(name: str) -> bytes:
    return pickle.SHORT_BINUNICODE + bytes([len(name)]) + name.encode()
