"""A grid from whatever form the user has it in."""

import json
import re
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from flock_sim.grid import Grid
from gridflock.files.matlab.matfile import is_matfile
from gridflock.files.matpower import grid_from_tables, read_m, read_mat
from gridflock.files.pandapower.network import grid_from_net
from gridflock.files.pandapower.tables import from_json, from_object
from gridflock.files.text import builtin_names, decode, locate, read_bytes
from gridflock.model.errors import InputError
from gridflock.model.problems import fault

CaseSource = str | PathLike[str] | Mapping[str, Any] | Grid

_FORMATS = "a case is MATPOWER's .m or .mat, pandapower's .json, or a bench's .toml"
_OTHER_FORMATS = {
    ".raw": "convert it with MATPOWER's psse2mpc",
    ".p": "save it with pandapower's to_json",
    ".xlsx": "if it is pandapower's, save it with to_json",
    ".py": "pass the dict that it returns to gridflock's Python functions",
    ".csv": "this may be the file of readings",
}


def builtin_cases() -> list[str]:
    return builtin_names("cases")


def read_case(source: CaseSource) -> Grid:
    """Read a built-in case, a file, a PYPOWER dict or a pandapower network."""
    if isinstance(source, Grid):
        return source
    if isinstance(source, Mapping):
        if "ext_grid" in source:
            name = str(source.get("name") or "the network")
            return grid_from_net(from_object(source), "the pandapower network", name)
        return grid_from_tables(source, "the PYPOWER case", "the case")
    if not isinstance(source, str | PathLike):
        raise InputError(f"a case is a name, a path, a dict or a Grid, not {type(source).__name__}")
    return _read_file(locate(source, "cases"))


def _read_file(path: Path) -> Grid:
    suffix = path.suffix.lower()
    if suffix == ".toml":
        from gridflock.files.bench import read_bench  # pydantic is slow to import

        return read_bench(path)
    data = read_bytes(path)
    if is_matfile(data):
        return read_mat(data, str(path), path.stem)
    if suffix == ".mat":
        raise fault(path, None, "this is not a MAT-file of level 5: save it again with -v7")
    if suffix in _OTHER_FORMATS:
        raise fault(path, None, f"{_FORMATS}: {_OTHER_FORMATS[suffix]}")
    text = decode(data, path)
    if suffix == ".json" or re.match(r"\s*\{", text):
        return _read_json(text, path)
    return read_m(text, str(path), path.stem)


def _read_json(text: str, path: Path) -> Grid:
    try:
        content = json.loads(text)
        network = isinstance(content, dict) and content.get("_class") == "pandapowerNet"
        if network and isinstance(content := content.get("_object"), str):
            content = json.loads(content)
    except RecursionError:
        raise fault(path, None, "nested deeper than the limit") from None
    except ValueError as error:
        line, cause = getattr(error, "lineno", None), getattr(error, "msg", "a number is too long")
        raise fault(path, line, f"this is not JSON: {cause}") from None
    if not isinstance(content, dict) or "bus" not in content:
        raise fault(path, None, "this is neither a pandapower network nor a PYPOWER case")
    if network or "ext_grid" in content:
        return grid_from_net(from_json(content, str(path)), str(path), path.stem)
    return grid_from_tables(content, str(path), path.stem)
