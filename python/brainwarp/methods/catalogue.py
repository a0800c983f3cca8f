"""The methods by name."""

import os
from ast import literal_eval
from dataclasses import fields, replace
from numbers import Real
from typing import Any, cast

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


def settings_of(method: str | Method) -> Method:
    if isinstance(method, Method):
        return method
    if not isinstance(method, str) or method not in PRESETS:
        raise InputError(f"There is no method {method!r}. Choose from {', '.join(PRESETS)}.")
    return PRESETS[method]


def name_of(settings: Method) -> str:
    """The preset with these very settings, or else the first of their kind."""
    kin = [name for name, preset in PRESETS.items() if isinstance(settings, type(preset))]
    return next((name for name in kin if PRESETS[name] == settings), kin[0])


def describe(settings: Method) -> dict[str, Any]:
    """For the summary. An image, a prior or a function is only named."""

    def plain(value: Any) -> Any:
        if isinstance(value, tuple | list):
            return [plain(item) for item in value]
        if value is None or isinstance(value, str | Real | os.PathLike):
            return os.fspath(value) if isinstance(value, os.PathLike) else value
        return f"<{getattr(value, '__name__', type(value).__name__)}>"

    return {field.name: plain(getattr(settings, field.name)) for field in fields(cast(Any, settings))}


def with_changes(settings: Method, changes: list[str]) -> Method:
    """Each change is NAME=VALUE, with the value as in Python, or a bare word."""
    names, values = [field.name for field in fields(cast(Any, settings))], {}
    for change in changes:
        name, equals, text = change.partition("=")
        name = name.strip().replace("-", "_")
        if not equals or name not in names:
            raise InputError(
                f"{change} does not apply to {name_of(settings)}. Give NAME=VALUE for one of {', '.join(names)}."
            )
        try:
            values[name] = literal_eval({"true": "True", "false": "False", "none": "None"}.get(text, text))
        except (ValueError, SyntaxError):
            values[name] = text
    return cast(Method, replace(cast(Any, settings), **values))
