"""Brain image registration. The names here and in `brainwarp.itk` are the whole public interface.

>>> import brainwarp as bw
>>> result = bw.register("mni152", "t1.nii.gz")  # doctest: +SKIP
>>> result.save("out")  # doctest: +SKIP
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .errors import InputError
    from .methods.diffeo import Diffeo
    from .methods.linear import Affine, Rigid
    from .registration import register
    from .result import Result, load
    from .transform import Transform

__version__ = "0.1.0"
__all__ = ["Affine", "Diffeo", "InputError", "Result", "Rigid", "Transform", "load", "register"]

# Loaded on first use, so that the command starts at once.
_HOMES = {
    "Affine": "methods.linear",
    "Diffeo": "methods.diffeo",
    "InputError": "errors",
    "Result": "result",
    "Rigid": "methods.linear",
    "Transform": "transform",
    "load": "result",
    "register": "registration",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'brainwarp' has no attribute {name!r}")
        return getattr(import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
