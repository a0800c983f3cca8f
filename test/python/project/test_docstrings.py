"""The reference manual is made from the docstrings, so each public name needs one, and its examples must be true."""

import ast
import dataclasses
import doctest
import importlib
import inspect
import pkgutil
from functools import cached_property
from itertools import pairwise

import numpy as np
import pytest

import brainwarp as bw
from brainwarp import itk
from brainwarp.methods.base import Method

PUBLIC = {f"bw.{name}": getattr(bw, name) for name in bw.__all__}
PUBLIC |= {f"itk.{name}": getattr(itk, name) for name in itk.__all__ if inspect.isfunction(getattr(itk, name))}
SETTINGS = [value for value in PUBLIC.values() if inspect.isclass(value) and issubclass(value, Method)]
# Importing `__main__` would run the command.
MODULES = [module.name for module in pkgutil.walk_packages(bw.__path__, "brainwarp.") if "__main__" not in module.name]


def own_classes(kind):
    """The class, and those of its bases that BrainWarp defines."""
    return [base for base in kind.__mro__ if base.__module__.startswith("brainwarp")]


def definition(kind):
    return ast.parse(inspect.getsource(kind)).body[0]


def is_string(statement):
    return isinstance(statement, ast.Expr) and isinstance(getattr(statement.value, "value", None), str)


def public_methods(kind):
    """With the properties, and the operators that a user calls."""
    for base in own_classes(kind):
        for name, member in vars(base).items():
            is_public = not name.startswith("_") or name in ("__call__", "__matmul__")
            if is_public and (inspect.isroutine(member) or isinstance(member, property | cached_property)):
                yield name


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_function_or_class_and_its_methods_have_docstrings(name):
    value = PUBLIC[name]
    if inspect.isclass(value):
        assert ast.get_docstring(definition(value))  # a dataclass makes up a `__doc__`
        assert [method for method in public_methods(value) if not getattr(value, method).__doc__] == []
    else:
        assert value.__doc__


@pytest.mark.parametrize("kind", SETTINGS)
def test_each_setting_has_a_docstring(kind):
    documented = set()
    for base in own_classes(kind):
        for statement, following in pairwise(definition(base).body):
            if isinstance(statement, ast.AnnAssign) and is_string(following):
                documented.add(statement.target.id)
    assert [field.name for field in dataclasses.fields(kind) if field.name not in documented] == []


def docstrings_with_examples():
    for name in ["brainwarp", *MODULES]:
        module = importlib.import_module(name)
        # As in a user's session, the module's private names are out of reach.
        for docstring in doctest.DocTestFinder().find(module, globs={"bw": bw, "np": np}):
            if docstring.examples:
                yield docstring


@pytest.mark.parametrize("docstring", list(docstrings_with_examples()), ids=lambda docstring: docstring.name)
def test_the_examples_in_a_docstring_are_true(docstring, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    report = []
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS)
    outcome = runner.run(docstring, out=report.append)
    assert outcome.failed == 0, "".join(report)
