"""Brain image registration. The names here and in `brainwarp.itk` are the whole public interface.

>>> import brainwarp as bw
>>> result = bw.register("mni152", "t1.nii.gz")  # doctest: +SKIP
>>> result.save("out")  # doctest: +SKIP
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .anatomy import brain_mask, corpus_callosum, midsagittal_plane
    from .errors import InputError
    from .evaluation import Evaluation, evaluate
    from .exchange import apply, convert, read_transform
    from .filling import normalized_convolution
    from .methods.adaptive_bases import AdaptiveBases
    from .methods.bayes_affine import BayesAffine
    from .methods.callosum import Callosum
    from .methods.consistent import Consistent
    from .methods.dct import DCT
    from .methods.diffeo import Diffeo
    from .methods.landmarks import Landmarks
    from .methods.linear import Affine, Rigid
    from .methods.midsagittal import Plane
    from .methods.priors import AffinePrior, WarpPrior
    from .methods.template_matching import TemplateMatching
    from .methods.wendland import Wendland
    from .points import Points, read_points
    from .registration import register
    from .result import Result, load
    from .studies.cohort import cohort
    from .studies.folder import Study
    from .studies.segment import Segmentation, segment
    from .studies.template import template
    from .studies.vbm import vbm
    from .transform import Transform

__version__ = "0.1.0"
__all__ = [
    "DCT",
    "AdaptiveBases",
    "Affine",
    "AffinePrior",
    "BayesAffine",
    "Callosum",
    "Consistent",
    "Diffeo",
    "Evaluation",
    "InputError",
    "Landmarks",
    "Plane",
    "Points",
    "Result",
    "Rigid",
    "Segmentation",
    "Study",
    "TemplateMatching",
    "Transform",
    "WarpPrior",
    "Wendland",
    "apply",
    "brain_mask",
    "cohort",
    "convert",
    "corpus_callosum",
    "evaluate",
    "load",
    "midsagittal_plane",
    "normalized_convolution",
    "read_points",
    "read_transform",
    "register",
    "segment",
    "template",
    "vbm",
]

# Loaded on first use, so that the command starts at once.
_HOMES = {
    "AdaptiveBases": "methods.adaptive_bases",
    "Affine": "methods.linear",
    "AffinePrior": "methods.priors",
    "BayesAffine": "methods.bayes_affine",
    "Callosum": "methods.callosum",
    "Consistent": "methods.consistent",
    "DCT": "methods.dct",
    "Diffeo": "methods.diffeo",
    "Evaluation": "evaluation",
    "InputError": "errors",
    "Landmarks": "methods.landmarks",
    "Plane": "methods.midsagittal",
    "Points": "points",
    "Result": "result",
    "Rigid": "methods.linear",
    "Segmentation": "studies.segment",
    "Study": "studies.folder",
    "TemplateMatching": "methods.template_matching",
    "Transform": "transform",
    "WarpPrior": "methods.priors",
    "Wendland": "methods.wendland",
    "apply": "exchange",
    "brain_mask": "anatomy",
    "cohort": "studies.cohort",
    "convert": "exchange",
    "corpus_callosum": "anatomy",
    "evaluate": "evaluation",
    "load": "result",
    "midsagittal_plane": "anatomy",
    "normalized_convolution": "filling",
    "read_points": "points",
    "read_transform": "exchange",
    "register": "registration",
    "segment": "studies.segment",
    "template": "studies.template",
    "vbm": "studies.vbm",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'brainwarp' has no attribute {name!r}")
        return getattr(import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
