"""A pandapower network's tables as plain rows, from the object or from its JSON.

The JSON is read here, not by pandapower, whose loader imports the modules that a file names.
"""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from gridflock.model.problems import fault
from gridflock.model.text import quoted

REQUIRED: Any = object()


class ElementError(Exception):
    """Why one element cannot be read."""


@dataclass(frozen=True)
class Element:
    table: str
    index: Any
    cells: Mapping[str, Any]

    def __str__(self) -> str:
        name = self.text("name")
        return f"{self.table} {self.index}" + (f" ({quoted(name)})" if name else "")

    def has(self, column: str) -> bool:
        return str(self.cells.get(column)) not in ("None", "nan", "<NA>", "")

    def text(self, column: str) -> str:
        return str(self.cells[column]) if self.has(column) else ""

    def flag(self, column: str, default: bool = False) -> bool:
        return self.text(column).lower() in ("true", "1", "1.0") if self.has(column) else default

    def number(self, column: str, default: float = REQUIRED) -> float:
        if not self.has(column):
            if default is REQUIRED:
                raise ElementError(f"`{column}` is missing")
            return default
        try:
            value = float(self.cells[column])
        except (TypeError, ValueError, OverflowError):
            value = math.nan
        if math.isnan(value) or (math.isinf(value) and not column.startswith(("min_", "max_"))):
            raise ElementError(f"`{column}` is {quoted(self.cells[column])}, not a number")
        return value

    def positive(self, column: str, default: float = REQUIRED) -> float:
        if (value := self.number(column, default)) <= 0:
            raise ElementError(f"`{column}` is {value:g}, but must be above zero")
        return value

    @property
    def in_service(self) -> bool:
        return self.flag("in_service", True)


@dataclass(frozen=True)
class Net:
    settings: Element
    tables: dict[str, list[Element]]

    def __getitem__(self, table: str) -> list[Element]:
        return self.tables.get(table, [])


def from_object(net: Mapping[str, Any]) -> Net:
    frames = {name: frame for name, frame in net.items() if hasattr(frame, "columns")}
    tables = {
        name: _elements(name, frame.columns, frame.index, frame.itertuples(index=False, name=None))
        for name, frame in frames.items()
        if not name.startswith(("res_", "_"))
    }
    return Net(Element("network", "", net), tables)


def from_json(content: dict[str, Any], source: str) -> Net:
    tables = {}
    for name, frame in content.items():
        is_frame = isinstance(frame, dict) and frame.get("_class") == "DataFrame"
        if is_frame and not name.startswith(("res_", "_")):
            try:
                split = json.loads(frame["_object"])
                if frame.get("orient", "split") == "split":
                    tables[name] = _elements(name, split["columns"], split["index"], split["data"])
                elif "in_service" in split:
                    raise ValueError
            except (KeyError, TypeError, ValueError, RecursionError):
                raise fault(source, None, f"the table {quoted(name)} is damaged") from None
    return Net(Element("network", "", content), tables)


def _elements(table: str, columns: Any, index: Any, rows: Any) -> list[Element]:
    names = [str(column) for column in columns]
    return [
        Element(table, label, dict(zip(names, row, strict=True)))
        for label, row in zip(index, rows if names else [()] * len(index), strict=True)
    ]
