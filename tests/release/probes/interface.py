"""The signatures of the public names, and the parameters of the commands."""

import inspect
import runpy
from contextlib import suppress
from enum import EnumType
from typing import Literal, get_args, get_origin, get_type_hints
from unittest.mock import patch

import gridflock
from tests.release.values import plain


def public_names():
    return {name: _describe(getattr(gridflock, name)) for name in gridflock.__all__}


def _describe(thing):
    if not inspect.isclass(thing):
        return {"arguments": _arguments(thing), "bases": [], "methods": {}}
    bases = [
        base.__name__
        for base in thing.__mro__
        if base.__module__ == "builtins" or base.__name__ in gridflock.__all__
    ]
    methods = {
        name: _arguments(method)
        for name, method in inspect.getmembers(thing, inspect.isfunction)
        if not name.startswith("_") and not method.__module__.startswith("pydantic")
    }
    arguments = [] if issubclass(thing, Exception) else _arguments(thing)
    return {"arguments": arguments, "bases": bases, "methods": methods}


def _arguments(function):
    return [
        {
            "name": each.name,
            "kind": each.kind.name,
            "required": each.default is each.empty and not each.kind.name.startswith("VAR_"),
            "default": _default(each.default),
        }
        for each in inspect.signature(function).parameters.values()
    ]


def _default(value):
    if value is inspect.Parameter.empty:
        return None
    return "a function" if callable(value) else plain(value)


def commands():
    """Read from the parser that `python -m gridflock` builds, so that hidden aliases count."""
    import typer.main

    built, build = [], typer.main.get_command

    def keep(app):
        built.append(build(app))
        return built[-1]

    with (
        patch("typer.main.get_command", keep),
        patch("sys.argv", ["gridflock", "--help"]),
        suppress(SystemExit),
    ):
        runpy.run_module("gridflock", run_name="__main__")
    group = built[0]
    return {name: _parameters(group.get_command(None, name)) for name in group.list_commands(None)}


def _parameters(command):
    """By flag, or by place for a positional argument."""
    found, places, hints = {}, 0, get_type_hints(command.callback)
    for each in command.params:
        names = [*each.opts, *each.secondary_opts]
        if each.param_type_name == "argument":
            places += 1
            names = [f"argument {places}"]
        for name in names:
            found[name] = {
                "required": each.required,
                "takes_value": not getattr(each, "is_flag", False),
                "repeats": each.multiple,
                "default": getattr(each.default, "value", each.default),
                "choices": _choices(hints.get(each.name)),
            }
    return found


def _choices(hint):
    if isinstance(hint, EnumType):
        return [member.value for member in hint]
    if get_origin(hint) is Literal:
        return list(get_args(hint))
    return [choice for part in get_args(hint) for choice in _choices(part)]
