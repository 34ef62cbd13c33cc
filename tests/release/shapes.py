"""The shape of a value: the kinds of value at each path, such as `snapshot.nodes[].up`."""

import inspect
from collections import defaultdict
from collections.abc import Mapping, Sequence
from numbers import Complex, Integral, Real
from os import PathLike

import numpy as np
from pydantic import BaseModel

_SCALARS = {
    "null": type(None),
    "boolean": bool | np.bool_,
    "integer": Integral,
    "number": Real,
    "complex": Complex,
    "text": str,
    "bytes": bytes,
    "path": PathLike,
    "time": np.datetime64,
}
_KEYED_BY_DATA = ("inputs", "dropped", "traces")  # their keys are not names of fields


def attributes(value):
    """Its public fields and properties. Methods, and what pydantic adds, are left out."""
    return [
        name
        for name in dir(value)
        if not name.startswith("_")
        and not hasattr(BaseModel, name)
        and not _is_method(inspect.getattr_static(type(value), name, None))
    ]


def _is_method(member):
    return inspect.isfunction(member) or isinstance(member, classmethod | staticmethod)


def shape_of(values, earlier=None):
    """`values` maps names to lists of samples.

    Given an `earlier` shape, objects are asked for its attributes and no others, as a program
    written then would ask.
    """
    kinds, asked = defaultdict(set), defaultdict(list)
    for path in earlier or ():
        owner, _, name = path.rpartition(".")
        if name.isidentifier():
            asked[owner].append(name)

    def visit(path, value):
        kind = _kind(value)
        kinds[path].add(kind)
        if kind == "mapping":
            for key, item in value.items():
                named = isinstance(key, str) and not path.strip("']").endswith(_KEYED_BY_DATA)
                visit(f"{path}[{key!r}]" if named else f"{path}[]", item)
        elif kind in ("array", "list") or (kind == "object" and hasattr(value, "__getitem__")):
            for item in value:
                visit(f"{path}[]", item)
        if kind == "object":
            if hasattr(value, "__len__"):
                visit(f"len({path})", len(value))
            for name in attributes(value) if earlier is None else asked[path]:
                if hasattr(value, name):
                    visit(f"{path}.{name}", getattr(value, name))

    for name, samples in values.items():
        for sample in samples:
            visit(name, sample)
    return {path: sorted(found) for path, found in kinds.items()}


def _kind(value):
    for kind, types in (_SCALARS | {"mapping": Mapping, "array": np.ndarray}).items():
        if isinstance(value, types):
            return kind
    if isinstance(value, Sequence) and not hasattr(value, "_fields"):
        return "list"
    return "function" if callable(value) else "object"


def shape_changes(then, now):
    """What a program written for the shape `then` would trip over."""
    changes = []
    for path, kinds in then.items():
        was, found = set(kinds) - {"null"}, set(now.get(path, ())) - {"null"}
        allowed = was | {"integer"} if "number" in was else was
        if path not in now:
            # A list of plain values, such as the alarms, may well be empty now.
            if not (path.endswith("[]") and was <= _SCALARS.keys()):
                changes.append(f"{path} is gone")
        elif was and not (found and found <= allowed):
            changes.append(f"{path} was {kinds}, and is {now[path]}")
    return changes
