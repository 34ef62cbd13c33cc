"""Objects as plain data, and the check that an object still holds all of that data."""

from collections.abc import Mapping

import pytest

from tests.release.shapes import attributes

_GONE = object()


def plain(value):
    if hasattr(value, "tolist"):
        return value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | bytes):
        return [plain(item) for item in value]
    if isinstance(value, str | int | float | None):
        return value
    return {name: plain(getattr(value, name)) for name in attributes(value)}


def lost_values(stored, opened, path=""):
    """Where `opened` lacks or differs from the plain data `stored`. It may hold more keys."""
    if opened is _GONE:
        return [f"{path} is gone"]
    if isinstance(stored, dict):
        parts = [(item, _part(opened, key), f"{path}.{key}") for key, item in stored.items()]
    elif isinstance(stored, list) and hasattr(opened, "__len__") and len(opened) == len(stored):
        parts = [(item, opened[at], f"{path}[{at}]") for at, item in enumerate(stored)]
    else:
        exact = not isinstance(stored, float)
        same = plain(opened) == (stored if exact else pytest.approx(stored, rel=1e-12, abs=0))
        return [] if same else [f"{path} was {stored!r}, and is {opened!r}"]
    return [loss for part in parts for loss in lost_values(*part)]


def _part(opened, key):
    if isinstance(opened, Mapping):
        return {str(name): item for name, item in opened.items()}.get(key, _GONE)
    return getattr(opened, key, _GONE)
