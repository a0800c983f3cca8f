"""The method and the fixed image of a study, checked before any worker starts."""

import math
import os

from .._support.errors import InputError
from ..io.images import TEMPLATE, read_image
from ..io.paths import PathName, absolute
from ..methods.base import Method
from ..methods.catalogue import name_of, settings_of
from ..preparation.prepare import prepare
from .running import fingerprints


def study_settings(method: str | Method) -> Method:
    """The method's settings, as they can be sent to a worker."""
    settings = settings_of(method)
    if settings._landmarks == "needed":
        raise InputError(f"{name_of(settings)} needs points for each scan, which a study lacks. Choose another method.")
    return fingerprints.portable(settings)


def worker_path(image: PathName) -> str:
    """The name by which a worker can open the image, whichever folder it starts in."""
    return TEMPLATE if image == TEMPLATE else absolute(image)


def fixed_file(fixed: PathName) -> tuple[str, int]:
    """The fixed image's `worker_path`, and its number of voxels. One that no subject could use is refused here."""
    if not isinstance(fixed, str | os.PathLike):
        raise InputError("A study takes files, which its workers read. Save the fixed image, and give its path.")
    prepared = prepare(read_image(fixed, "the fixed image"))
    return worker_path(fixed), math.prod(prepared.extent.size)
