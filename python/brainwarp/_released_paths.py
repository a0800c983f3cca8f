"""Released pickles name their classes by module. This lets each module that has moved be found by its released path."""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

MOVED = {
    "brainwarp.errors": "brainwarp._support.errors",
    "brainwarp.geometry": "brainwarp._support.geometry",
    "brainwarp.points": "brainwarp.transform.points",
    "brainwarp.methods.adaptive_bases": "brainwarp.methods.radial_bases.adaptive_bases",
    "brainwarp.methods.bayes_affine": "brainwarp.methods.normalisation.bayes_affine",
    "brainwarp.methods.callosum": "brainwarp.pose.callosum",
    "brainwarp.methods.consistent": "brainwarp.methods.inverse_consistent.consistent",
    "brainwarp.methods.dct": "brainwarp.methods.normalisation.dct",
    "brainwarp.methods.landmarks": "brainwarp.methods.inverse_consistent.landmarks",
    "brainwarp.methods.midsagittal": "brainwarp.pose.midsagittal",
    "brainwarp.methods.priors": "brainwarp.methods.normalisation.priors",
    "brainwarp.methods.wendland": "brainwarp.methods.radial_bases.wendland",
    "brainwarp.studies.folder": "brainwarp.studies.running.folder",
}


class _Redirection:
    """A finder and loader for Python's import system."""

    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        """Leaves it to the import system to make a stand-in."""

    def exec_module(self, stand_in: ModuleType) -> None:
        sys.modules[stand_in.__name__] = import_module(MOVED[stand_in.__name__])


def install() -> None:
    sys.meta_path.insert(0, _Redirection())
