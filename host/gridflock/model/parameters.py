"""What a user hands to a method, which finds it in `job.params`."""

import json
import math
from collections.abc import Iterable, Mapping

from gridflock.model.errors import InputError
from gridflock.model.text import quoted

Parameter = bool | int | float | str

_MOST_BYTES = 4096  # every node keeps them on its heap


def parse_params(pairs: Iterable[str] | None) -> dict[str, Parameter]:
    """Each is NAME=VALUE. A value is a number, true or false if it reads as one, and else text."""
    params: dict[str, Parameter] = {}
    for pair in pairs or ():
        name, equals, text = (part.strip() for part in pair.partition("="))
        if not (name and equals) or name in params:
            raise InputError(f"--param takes NAME=VALUE, once for each name, not {quoted(pair)}")
        params[name] = parse_value(text)
    return params


def checked_params(params: Mapping[str, Parameter] | None) -> dict[str, Parameter]:
    checked: dict[str, Parameter] = {}
    for name, value in (params or {}).items():
        value = value.item() if hasattr(value, "item") else value  # as numpy's numbers have
        if not isinstance(value, Parameter) or (
            isinstance(value, float) and not math.isfinite(value)
        ):
            kinds = "a finite number, text, true or false"
            raise InputError(f"the parameter {quoted(name)} must be {kinds}, not {quoted(value)}")
        checked[str(name)] = value
    if len(json.dumps(checked)) > _MOST_BYTES:
        raise InputError(f"the parameters take more than the limit of {_MOST_BYTES} bytes")
    return checked


def parse_value(text: str) -> Parameter:
    for kind in int, float:
        try:
            return kind(text)
        except ValueError:
            continue
    return {"true": True, "false": False}.get(text.lower(), text)
