"""The methods by name."""

from ..errors import InputError
from .base import Method
from .diffeo import FAST, Diffeo
from .linear import Affine, Rigid

PRESETS: dict[str, Method] = {"diffeo": Diffeo(), "diffeo-fast": FAST, "affine": Affine(), "rigid": Rigid()}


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
