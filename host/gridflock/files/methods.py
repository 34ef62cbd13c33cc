"""Finds a method by name: one of the firmware's own modules, or a user's file."""

import ast
import re
from functools import cache
from pathlib import Path
from typing import Literal

import flock_node
from gridflock.files.method_checks import check_method
from gridflock.model.errors import InputError
from gridflock.model.events import unknown_method

Role = Literal["estimator", "optimizer", "secondary"]

# The firmware's package for each role, and the generator that a method defines.
_HOMES = {
    "estimator": ("estimation", "estimate"),
    "optimizer": ("dispatch", "dispatch"),
    "secondary": ("secondary", "control"),
}


@cache
def builtin_methods(role: Role) -> tuple[str, ...]:
    """The sweep, then every other module of the firmware that is a method as a user's file is."""
    package, entry = _HOMES[role]
    files = sorted(Path(flock_node.__file__).with_name(package).glob("*.py"))
    names = [path.stem for path in files if _defines(_parsed(path), entry)]
    return tuple(sorted(names, key=lambda name: (name != "sweep", name)))


def method_choices() -> dict[str, tuple[str, ...]]:
    """What a scenario file or a browser may name, by role. Neither may make a node run a file."""
    return {
        "estimator": builtin_methods("estimator"),
        "optimizer": (*builtin_methods("optimizer"), "none"),
        "secondary": (*builtin_methods("secondary"), "none"),
    }


def find_method(role: Role, method: str, *others: str) -> tuple[str, dict[str, Path]]:
    """The name that nodes import, and any file to add to the firmware for it.

    `others` are further names that the caller handles itself.
    """
    if not method.endswith(".py"):
        if cause := unknown_method(method, (*builtin_methods(role), *others)):
            raise InputError(f"{cause}, or a .py file")
        return method, {}
    path, (package, entry) = Path(method), _HOMES[role]
    if not _defines(tree := _parsed(path), entry):
        argument = "source" if role == "secondary" else "job"
        raise InputError(f"{method} must define a generator `{entry}({argument})`")
    check_method(method, tree, entry)
    name = "user_" + re.sub(r"\W", "_", path.stem, flags=re.ASCII)
    return name, {f"flock_node.{package}.{name}": path.resolve()}


def method_files(
    estimator: str | None, optimizer: str | None, secondary: str | None = None
) -> dict[str, Path]:
    """What to add to the firmware of nodes that a run elsewhere will use."""
    files = find_method("estimator", estimator or "sweep")[1]
    files |= find_method("secondary", secondary or "consensus")[1]
    return files | find_method("optimizer", optimizer or "sweep")[1]


def _defines(tree: ast.Module, entry: str) -> bool:
    return any(isinstance(node, ast.FunctionDef) and node.name == entry for node in tree.body)


def _parsed(path: Path) -> ast.Module:
    try:
        return ast.parse(path.read_bytes(), path)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except (SyntaxError, ValueError) as error:
        raise InputError(f"{path} is not Python: {error}") from None
