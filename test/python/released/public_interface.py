"""The public interface of the installed BrainWarp, as a flat table that can be stored and compared.

Each entry is a name and the ways to call it, such as `"brainwarp.load": ["(folder)"]`. What cannot be called has none.
"""

import inspect
import re
from enum import EnumType
from inspect import Parameter, Signature
from pathlib import Path
from typing import get_type_hints

import typer

import brainwarp as bw
from brainwarp import itk
from brainwarp.cli import app

HEADERS = Path(__file__).parents[3] / "include"

POSITIONAL = (Parameter.POSITIONAL_ONLY, Parameter.POSITIONAL_OR_KEYWORD)
VARIADIC = (Parameter.VAR_POSITIONAL, Parameter.VAR_KEYWORD)
OPERATORS = ("__call__", "__matmul__", "__len__", "__array__", "__getitem__", "__iter__")


def parsed(text):
    """The parameters of a stored signature."""
    return list(inspect.signature(eval(f"lambda {text[1:-1]}: None")).parameters.values())


def _text(parameters):
    """Without types and the values of defaults, which a release may change."""
    bare = [Parameter(p.name, p.kind, default=p.empty if p.default is p.empty else ...) for p in parameters]
    return str(Signature(bare)).replace("=Ellipsis", "=...")


def _compiled_signatures(function):
    """pybind11 gives them only in the docstring, a line for each overload. `arg0` stands for an unnamed argument."""
    lines = re.findall(rf"^(?:\d+\. )?{function.__name__}\((.*)\) -> ", function.__doc__, re.MULTILINE)
    signatures = []
    for line in lines:
        while (flatter := re.sub(r"\[[^\[\]]*\]|\([^()]*\)|<[^<>]*>", "", line)) != line:
            line = flatter
        arguments = [part.split(":")[0].strip() + "=..." * (" =" in part) for part in line.split(",") if part]
        if unnamed := [k for k, name in enumerate(arguments) if re.fullmatch(r"arg\d+", name)]:
            arguments.insert(unnamed[-1] + 1, "/")
        signatures.append(_text(parsed(f"({', '.join(arguments)})")))
    assert signatures, f"{function} has no signature"
    return sorted(set(signatures))


def _signatures(value):
    if inspect.isbuiltin(value) or type(value).__name__ == "instancemethod":
        return _compiled_signatures(value)
    if inspect.isfunction(value) or inspect.ismethod(value):
        return [_text(inspect.signature(value).parameters.values())]
    return []


def _is_in_brainwarp(kind):
    return kind.__module__.startswith("brainwarp")


def _members(kind, skipped=()):
    names = set(getattr(kind, "__dataclass_fields__", ()))
    for base in kind.__mro__:
        if _is_in_brainwarp(base) and base not in skipped:
            names.update(vars(base))
    return sorted(name for name in names if name in OPERATORS or not name.startswith("_"))


def _describe(path, value, paths, inherited):
    """`paths` names the public classes."""
    if not isinstance(value, type):
        yield path, _signatures(value)
        for name in _members(type(value)):
            if callable(method := getattr(value, name)):
                yield f"{path}.{name}", _signatures(method)
        return
    made_in_python = inspect.isfunction(value.__init__)
    yield path, [_text(inspect.signature(value).parameters.values())] if made_in_python else []
    bases = [base for base in value.__mro__[1:] if base in paths or issubclass(base, Exception)]
    for base in bases if inherited else bases[:1]:
        yield f"{path} is a {paths.get(base, base.__name__)}", []
    for name in _members(value, skipped=() if inherited else bases):
        yield f"{path}.{name}", _signatures(getattr(value, name, None))


def _python(inherited):
    values = {f"{module.__name__}.{name}": getattr(module, name) for module in (bw, itk) for name in dir(module)}
    for path, value in list(values.items()):
        for arguments, kind in getattr(value, "_classes", {}).items():
            values[f"{path}[{arguments}]"] = kind
    paths = {value: path for path, value in values.items() if isinstance(value, type)}
    for path, value in values.items():
        yield from _describe(path, value, paths, inherited)


def _command(path, command):
    """A command's signature is its positional arguments, and then as keywords the options that it requires."""
    positional, required = [], []
    for parameter in command.params:
        if parameter.param_type_name == "argument":
            name = f"argument{len(positional)}"
            positional.append(f"*{name}" if parameter.nargs == -1 else name + "=..." * (not parameter.required))
            continue
        takes = "no value" if parameter.is_flag else f"{parameter.nargs} value" + ", repeatedly" * parameter.multiple
        kind = get_type_hints(command.callback).get(parameter.name)
        choices = kind if isinstance(kind, EnumType) else ()
        for flag in (*parameter.opts, *parameter.secondary_opts):
            yield f"{path} {flag} takes {takes}", []
            for choice in choices:
                yield f"{path} {flag} {choice.value}", []
        if parameter.required:
            required.append(max(parameter.opts, key=len).strip("-").replace("-", "_"))
    if required and not any(name.startswith("*") for name in positional):
        positional.append("*")
    yield path, [f"({', '.join(positional + required)})"]
    for name, subcommand in getattr(command, "commands", {}).items():
        yield from _command(f"{path} {name}", subcommand)


def public_interface(inherited):
    """With `inherited`, a class also lists what it has from public bases. The stored table does without."""
    entries = dict(_python(inherited))
    entries.update(_command("$ brainwarp", typer.main.get_command(app)))
    entries.update({f"#include <{header.name}>": [] for header in HEADERS.rglob("itk*.h")})
    return dict(sorted(entries.items()))


def accepts(new, old):
    """Whether every call that fits the signature `old` fits `new`, and means the same."""
    remaining = dict(enumerate(parsed(new)))
    for position, before in enumerate(parsed(old)):
        if before.kind in VARIADIC:
            places = [k for k, now in remaining.items() if now.kind == before.kind]
            places = [k for k in places if before.kind == Parameter.VAR_KEYWORD or k == position]
        elif before.kind == Parameter.POSITIONAL_ONLY:
            places = [k for k, now in remaining.items() if k == position and now.kind in POSITIONAL]
        elif before.kind == Parameter.POSITIONAL_OR_KEYWORD:
            places = [
                k for k, now in remaining.items() if (k, now.name, now.kind) == (position, before.name, before.kind)
            ]
        else:
            by_name = (Parameter.KEYWORD_ONLY, Parameter.POSITIONAL_OR_KEYWORD)
            places = [k for k, now in remaining.items() if now.name == before.name and now.kind in by_name]
        if not places:
            return False
        now = remaining.pop(places[0])
        if before.default is not Parameter.empty and now.default is Parameter.empty:
            return False
    return all(added.kind in VARIADIC or added.default is not Parameter.empty for added in remaining.values())
