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


def _code(argument: object) -> str:
    if isinstance(argument, tuple):
        return "".join(map(_code, argument))
    if isinstance(argument, type):
        return re.sub(r"^Image(?=F|UC|VD)", "I", argument.__name__)
    return argument.code if isinstance(argument, TypeCode) else str(argument)


class Template:
    def __init__(self, name: str) -> None:
        self._name = name
        self._classes: dict[str, type] = {}

    def __getitem__(self, arguments: object) -> Any:
        if _code(arguments) not in self._classes:
            raise TypeError(f"itk.{self._name} is not wrapped for {_code(arguments)}, only for {', '.join(self._classes)}")
        return self._classes[_code(arguments)]

    def __repr__(self) -> str:
        return f"<template itk.{self._name}>"


class _VectorTemplate:
    """Names the pixel type of displacement fields. Vectors themselves are tuples."""

    def __getitem__(self, arguments: object) -> TypeCode:
        return TypeCode("V" + _code(arguments))


def _gather() -> dict[str, Any]:
    classes: dict[str, Any] = {}
    for name, value in vars(_core).items():
        if not isinstance(value, type) or name == "ThreadLimit":
            continue
        if templated := re.fullmatch(r"(\w+?)((?:I?(?:F|UC|VD[23])[23]|D[23]*|[23])(?:IF[23])*)", name):
            classes.setdefault(templated[1], Template(templated[1]))._classes[templated[2]] = value
        else:
            classes[name] = value
    return classes


Vector = _VectorTemplate()
CLASSES = _gather()
