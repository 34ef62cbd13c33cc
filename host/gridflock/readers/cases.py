"""A grid from whatever form the user has it in."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from flock_sim.grid import Grid
from gridflock.errors import InputError
from gridflock.readers.matpower import grid_from_tables, read_m
from gridflock.readers.problems import quoted, suggestion
from gridflock.readers.text import builtin_file, builtin_names, decode, exists, read_bytes

CaseSource = str | PathLike[str] | Mapping[str, Any] | Grid


def builtin_cases() -> list[str]:
    return builtin_names("cases")


def read_case(source: CaseSource) -> Grid:
    """Read a built-in case, a file, a PYPOWER dict or a pandapower network."""
    if isinstance(source, Grid):
        return source
    if isinstance(source, Mapping):
        return grid_from_tables(source, "the PYPOWER case", "case")
    path = builtin_file("cases", source) or Path(source)
    if not exists(path) and not path.suffix and len(path.parts) < 2:
        names = builtin_cases()
        raise InputError(
            f"{quoted(source)} is neither a file nor a built-in case{suggestion(source, names)}."
            f" The built-in cases are {', '.join(names)}"
        )
    return read_m(decode(read_bytes(path), path), str(path), path.stem)
