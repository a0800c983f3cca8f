"""`Name[arguments]` finds the compiled class `Name` + the arguments' codes, as in ITK's own wrapping."""

import re
from dataclasses import dataclass
from typing import Any

from .. import _core


@dataclass(frozen=True)
class TypeCode:
    code: str

    def __repr__(self) -> str:
        return f"itk.{self.code}"


F, D, UC = TypeCode("F"), TypeCode("D"), TypeCode("UC")

# The name of a compiled class is a template's, then the codes of its arguments.
_COMPILED = re.compile(r"(\w+?)((?:(?:I?F|I?UC|I?VD[23]|(?:BST|DFT|T)?D)[23]*)+|[23])")
_ABBREVIATIONS = {"Image": "I", "BSplineTransform": "BST", "DisplacementFieldTransform": "DFT", "Transform": "T"}


def _code(argument: object) -> str:
    if isinstance(argument, tuple):
        return "".join(map(_code, argument))
    if isinstance(argument, type) and (parts := _COMPILED.fullmatch(argument.__name__)):
        return _ABBREVIATIONS.get(parts[1], "") + parts[2]  # any metric stands for its images
    return argument.code if isinstance(argument, TypeCode) else str(argument)


class Template:
    def __init__(self, name: str) -> None:
        self._name = name
        self._classes: dict[str, Any] = {}

    def __getitem__(self, arguments: object) -> Any:
        code = _code(arguments)
        if code not in self._classes:
            raise TypeError(f"itk.{self._name} is not wrapped for {code}, only for {', '.join(self._classes)}")
        return self._classes[code]

    def New(self, **settings: Any) -> Any:
        """Without brackets: the one class that there is, or that for the image among the settings."""
        image = next((settings[key] for key in ("FixedImage", "Input") if key in settings), None)
        if image is None and len(self._classes) > 1:
            raise TypeError(
                f"itk.{self._name} needs its arguments in brackets; it is wrapped for {', '.join(self._classes)}"
            )
        chosen = next(iter(self._classes.values())) if image is None else self[type(image), type(image)]
        return chosen.New(**settings)

    def __repr__(self) -> str:
        return f"<template itk.{self._name}>"


class _VectorTemplate:
    """Names the pixel type of displacement fields. Vectors themselves are tuples."""

    def __getitem__(self, arguments: object) -> TypeCode:
        return TypeCode("V" + _code(arguments))


def _gather() -> dict[str, Any]:
    classes: dict[str, Any] = {}
    for name, value in vars(_core).items():
        if not isinstance(value, type) or name in ("Chain", "ThreadLimit"):
            continue
        if parts := _COMPILED.fullmatch(name):
            classes.setdefault(parts[1], Template(parts[1]))._classes[parts[2]] = value
        else:
            classes[name] = value
    for name in ("GradientDescent", "GradientDescentLineSearch", "ConjugateGradientLineSearch"):
        classes[f"{name}Optimizerv4"] = classes[f"{name}Optimizerv4Template"][D]
    return classes


Vector = _VectorTemplate()
CLASSES = _gather()
