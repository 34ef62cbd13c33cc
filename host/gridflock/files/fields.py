"""The cells of one row of a table, read so that each fault is noted and none stops the rest."""

from collections.abc import Callable, Collection
from typing import TypeVar

from gridflock.files.numbers import whole_number
from gridflock.files.table import Row, Table, plain_name
from gridflock.files.text import Cell
from gridflock.model.problems import Problems
from gridflock.model.text import quoted, suggestion

Value = TypeVar("Value")

_BLANKS = "", "-", "na", "n/a", "nan", "none", "null"
PLACE_COLUMNS = {"bus": ("from", "frombus", "fbus"), "to": ("tobus", "tbus"), "circuit": ("ckt",)}


class RowFields:
    """It is `sound` until a fault is noted."""

    def __init__(self, table: Table, row: Row, problems: Problems) -> None:
        self.sound = True
        self._table, self._row, self._problems = table, row, problems

    def fault(self, cause: str) -> None:
        self.sound = False
        self._problems.add(self._row.line, cause)

    def has(self, name: str) -> bool:
        return str(self._table.cell(self._row, name)).lower() not in _BLANKS

    def needed(self, name: str, read: Callable[[Cell], Value]) -> Value | None:
        try:
            return read(self._table.cell(self._row, name))
        except ValueError as error:
            self.fault(f"{name} {error}")
            return None

    def optional(self, name: str, read: Callable[[Cell], Value]) -> Value | None:
        return self.needed(name, read) if self.has(name) else None

    def place(self) -> tuple[int, int | None, int]:
        """Bus, to and circuit, which mean nothing unless the row is still sound."""
        bus, to = self.needed("bus", whole_number), self.optional("to", whole_number)
        circuit = self.optional("circuit", whole_number)
        return bus or 0, to, 1 if circuit is None else circuit


def one_of(choices: Collection[str]) -> Callable[[Cell], str]:
    """A reader that minds neither letter case nor punctuation."""
    known = {plain_name(choice): choice for choice in choices}

    def read(cell: Cell) -> str:
        if plain_name(cell) not in known:
            what = f"{quoted(cell)} is" if cell != "" else "is empty, and so"
            raise ValueError(f"{what} none of {', '.join(choices)}{suggestion(cell, choices)}")
        return known[plain_name(cell)]

    return read
