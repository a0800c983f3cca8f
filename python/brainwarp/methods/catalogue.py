"""The methods by name, and their settings as text. A new method gets its name in `PRESETS`."""

import os
from ast import literal_eval
from dataclasses import fields, replace
from numbers import Real

from .._support.errors import InputError
from .base import Method
from .diffeo import FAST, Diffeo
from .inverse_consistent.consistent import Consistent
from .inverse_consistent.landmarks import Landmarks
from .linear import Affine, Rigid
from .normalisation.bayes_affine import BayesAffine
from .normalisation.dct import DCT
from .radial_bases.adaptive_bases import AdaptiveBases
from .radial_bases.wendland import Wendland
from .template_matching import TemplateMatching

PRESETS: dict[str, Method] = {
    "diffeo": Diffeo(),
    "diffeo-fast": FAST,
    "affine": Affine(),
    "rigid": Rigid(),
    "wendland": Wendland(),
    "adaptive-bases": AdaptiveBases(),
    "bayes-affine": BayesAffine(),
    "dct": DCT(),
    "landmarks": Landmarks(),
    "consistent": Consistent(),
    "template-matching": TemplateMatching(),
}

_LOWER_CASE_CONSTANTS = {"true": True, "false": False, "none": None}


def settings_of(method: str | Method) -> Method:
    """The preset of that name, or the settings themselves."""
    if isinstance(method, Method):
        return method
    if not isinstance(method, str) or method not in PRESETS:
        raise InputError(f"There is no method {method!r}. Choose from {', '.join(PRESETS)}.")
    return PRESETS[method]


def name_of(settings: Method) -> str:
    """The preset with these very settings, or else the first of their kind."""
    same_kind = [name for name, preset in PRESETS.items() if isinstance(settings, type(preset))]
    for name in same_kind:
        if PRESETS[name] == settings:
            return name
    return same_kind[0]


def describe(settings: Method) -> dict[str, object]:
    """The settings as the summary lists them. An image, a prior or a function is only named."""
    return {name: _plain(getattr(settings, name)) for name in _field_names(settings)}


def with_changes(settings: Method, changes: list[str]) -> Method:
    """A copy with other values. Each change is NAME=VALUE, with the value as in Python, or a bare word."""
    names = _field_names(settings)
    values = {}
    for change in changes:
        name, equals, text = change.partition("=")
        name = name.strip().replace("-", "_")
        if not equals or name not in names:
            raise InputError(
                f"{change} does not apply to {name_of(settings)}. Give NAME=VALUE for one of {', '.join(names)}."
            )
        values[name] = _parsed(text)
    return replace(settings, **values)  # type: ignore[arg-type]


def _field_names(settings: Method) -> list[str]:
    return [field.name for field in fields(settings)]


def _plain(value: object) -> object:
    """A setting's value in a form that JSON can hold."""
    if isinstance(value, tuple | list):
        return [_plain(item) for item in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if value is None or isinstance(value, str | Real):
        return value
    name = getattr(value, "__name__", type(value).__name__)
    return f"<{name}>"


def _parsed(text: str) -> object:
    if text in _LOWER_CASE_CONSTANTS:
        return _LOWER_CASE_CONSTANTS[text]
    try:
        return literal_eval(text)
    except (ValueError, SyntaxError):
        return text
