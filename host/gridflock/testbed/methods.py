"""Finds a method by name: one of the firmware's own modules, or a user's file."""

import ast
import re
from pathlib import Path
from typing import Literal

from gridflock.errors import InputError
from gridflock.runtimes.loader import package_folder

Job = Literal["estimation", "dispatch"]

_ENTRIES = {"estimation": "estimate", "dispatch": "dispatch"}


def builtin_methods(job: Job) -> list[str]:
    """The sweep, then the others."""
    files = sorted((package_folder("flock_node") / job).glob("*.py"))
    entry = re.compile(rf"^def {_ENTRIES[job]}\(job", re.MULTILINE)
    names = [path.stem for path in files if entry.search(path.read_text("utf-8"))]
    return sorted(names, key=lambda name: name != "sweep")


def check_builtin(job: Job, method: str, others: tuple[str, ...] = ()) -> None:
    """For names from a scenario file or a browser, which must never make a node run a file."""
    known = [*builtin_methods(job), *others]
    if method not in known:
        raise InputError(f"unknown method {method!r}: use one of {', '.join(known)}")


def find_method(job: Job, method: str, others: tuple[str, ...] = ()) -> tuple[str, dict[str, Path]]:
    """The name that nodes import, and any file to add to the firmware for it.

    `others` are further names that the caller handles itself.
    """
    known = [*builtin_methods(job), *others]
    if method in known:
        return method, {}
    if not method.endswith(".py"):
        raise InputError(f"unknown method {method!r}: use {', '.join(known)}, or a .py file")
    path, entry = Path(method), _ENTRIES[job]
    try:
        body = ast.parse(path.read_bytes(), method).body
    except OSError as error:
        raise InputError(f"cannot read {method}: {error.strerror}") from None
    except (SyntaxError, ValueError) as error:
        raise InputError(f"{method} is not Python: {error}") from None
    if not any(isinstance(node, ast.FunctionDef) and node.name == entry for node in body):
        raise InputError(f"{method} must define a generator `{entry}(job)`")
    name = "user_" + re.sub(r"\W", "_", path.stem, flags=re.ASCII)
    return name, {f"flock_node.{job}.{name}": path.resolve()}
