"""`Name[arguments]` finds the compiled class `Name` + the arguments' codes, as in ITK's own wrapping.

So `Image[F, 3]` is `_core.ImageF3`, and `CorrelationRatioMetric[Image[F, 3], Image[F, 3]]` is
`_core.CorrelationRatioMetricIF3IF3`. A class that is added to the bindings under such a name appears here by itself.
"""

import re
from dataclasses import dataclass
from typing import Any

from .. import _core


@dataclass(frozen=True)
class TypeCode:
    """A C++ type as a template's argument, such as `itk.F`."""

    code: str

    def __repr__(self) -> str:
        return f"itk.{self.code}"


F = TypeCode("F")
"""`float`: the pixels of images."""
D = TypeCode("D")
"""`double`: the parameters of transforms, and the components of displacements."""
UC = TypeCode("UC")
"""`unsigned char`: the pixels of masks."""

_COMPILED_NAME = re.compile(
    r"""
    (?P<template> \w+? )
    (?P<codes>
        (?:
            (?: I?F | I?UC | I?VD[23]   # a pixel type, or an image of it
              | (?:BST|DFT|T)?D         # double, or a transform of doubles
            )
            [23]*                       # dimensions, and a spline's order
        )+
        | [23]                          # a dimension alone
    )
    """,
    re.VERBOSE,
)
# What stands for a class that is itself an argument. Any other, such as a metric, stands for its own arguments.
_ABBREVIATIONS = {"Image": "I", "BSplineTransform": "BST", "DisplacementFieldTransform": "DFT", "Transform": "T"}
_INTERNAL_CLASSES = ("Chain", "ThreadLimit")
# ITK has a plain name for these optimizers' templates of doubles.
_OPTIMIZERS_OF_DOUBLES = ("GradientDescent", "GradientDescentLineSearch", "ConjugateGradientLineSearch")


def _code(argument: object) -> str:
    """What a template's argument, or a tuple of them, adds to the compiled class's name."""
    if isinstance(argument, tuple):
        return "".join(map(_code, argument))
    if isinstance(argument, TypeCode):
        return argument.code
    if isinstance(argument, type):
        parts = _COMPILED_NAME.fullmatch(argument.__name__)
        if parts:
            return _ABBREVIATIONS.get(parts["template"], "") + parts["codes"]
    return str(argument)


class Template:
    """A C++ class template. Its arguments, in brackets, choose one of the classes that were compiled from it.

    Example:
        >>> from brainwarp import itk
        >>> itk.AffineTransform[itk.D, 3].New().GetNumberOfParameters()
        12
    """

    def __init__(self, name: str) -> None:
        self._name = name
        self._classes: dict[str, Any] = {}

    def __getitem__(self, arguments: object) -> Any:
        """The class for these arguments. Raises `TypeError`, with the choices, if there is none."""
        code = _code(arguments)
        if code not in self._classes:
            raise TypeError(f"itk.{self._name} is not wrapped for {code}, only for {', '.join(self._classes)}")
        return self._classes[code]

    def New(self, **settings: object) -> Any:
        """Makes an object without the brackets, where the class is not in doubt.

        Args:
            **settings: Each is passed to its setter, as `FixedImage` to `SetFixedImage`.

        Returns:
            An object of the class for the `FixedImage` or `Input` among the settings, or of the only class.

        Raises:
            TypeError: If the settings do not choose a class.
        """
        image = settings.get("FixedImage", settings.get("Input"))
        if image is not None:
            return self[type(image), type(image)].New(**settings)
        if len(self._classes) > 1:
            raise TypeError(
                f"itk.{self._name} needs its arguments in brackets; it is wrapped for {', '.join(self._classes)}"
            )
        (only_class,) = self._classes.values()
        return only_class.New(**settings)

    def __repr__(self) -> str:
        return f"<template itk.{self._name}>"


class _VectorTemplate:
    """`itk.Vector[itk.D, n]` names the pixel type of displacement fields. Vectors themselves are tuples."""

    def __getitem__(self, arguments: object) -> TypeCode:
        return TypeCode("V" + _code(arguments))


def _gather() -> dict[str, Any]:
    """The compiled module's templates and plain classes, by their names in ITK."""
    classes: dict[str, Any] = {}
    for name, value in vars(_core).items():
        if not isinstance(value, type) or name in _INTERNAL_CLASSES:
            continue
        parts = _COMPILED_NAME.fullmatch(name)
        if parts:
            template = classes.setdefault(parts["template"], Template(parts["template"]))
            template._classes[parts["codes"]] = value
        else:
            classes[name] = value
    for name in _OPTIMIZERS_OF_DOUBLES:
        classes[f"{name}Optimizerv4"] = classes[f"{name}Optimizerv4Template"][D]
    return classes


Vector = _VectorTemplate()
CLASSES = _gather()
