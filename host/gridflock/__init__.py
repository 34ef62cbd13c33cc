"""Distributed state estimation and loss minimisation on MicroPython grid nodes.

The public names are those of __init__.pyi. Each is imported only when it is first used, so that the
command line and the nodes' processes start quickly.
"""

from functools import cache
from importlib import import_module


@cache
def _homes() -> dict[str, str]:
    import ast
    from pathlib import Path

    body = ast.parse(Path(__file__).with_suffix(".pyi").read_bytes()).body
    imports = [statement for statement in body if isinstance(statement, ast.ImportFrom)]
    return {alias.name: str(each.module) for each in imports for alias in each.names}


def __getattr__(name: str) -> object:
    if name == "__all__":
        return __dir__()
    if name not in _homes():
        raise AttributeError(f"module 'gridflock' has no attribute {name!r}")
    return getattr(import_module(_homes()[name]), name)


def __dir__() -> list[str]:
    return sorted(_homes())
