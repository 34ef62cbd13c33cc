"""Any result as pandas tables."""

from dataclasses import fields, is_dataclass
from typing import TYPE_CHECKING, Any

from gridflock.model.errors import InputError, SetupError
from gridflock.model.jsonable import jsonable

if TYPE_CHECKING:
    from pandas import DataFrame


def tables(result: Any) -> "dict[str, DataFrame]":
    """A table for each list in a result, by its name, and "summary" with one row for the rest.

    The columns are the keys of the result's JSON. Traces, if it has any, are under "traces".
    """
    try:
        import pandas as pd
    except ImportError:
        raise SetupError("tables need pandas: pip install pandas") from None
    if not is_dataclass(result):
        raise InputError(f"a {type(result).__name__} is no result of gridflock's")
    shown = {f.name: getattr(result, f.name) for f in fields(result) if f.repr}
    lists = {name: value for name, value in shown.items() if isinstance(value, list | tuple)}
    rest = {name: value for name, value in shown.items() if name not in lists}
    found = {"summary": pd.json_normalize(jsonable(rest))}
    for name, items in lists.items():
        rows = [item if isinstance(item, dict) else {name: item} for item in jsonable(items)]
        found[name] = pd.json_normalize(rows)
    if getattr(result, "traces", None):
        from gridflock.views.traces import COLUMNS, trace_rows

        found["traces"] = pd.DataFrame(trace_rows(result), columns=COLUMNS)  # type: ignore[arg-type]
    return found
