"""Brain image registration. The names here and in `brainwarp.itk` are the whole public interface.

>>> import brainwarp as bw
>>> result = bw.register("mni152", "t1.nii.gz")  # doctest: +SKIP
>>> result.save("out")  # doctest: +SKIP
"""

import lazy_loader as _lazy_loader

from . import _released_paths

__version__ = "0.1.0"

# Each name is imported on first use, so that the command starts at once. __init__.pyi lists them.
__getattr__, _, __all__ = _lazy_loader.attach_stub(__name__, __file__)

_released_paths.install()


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
