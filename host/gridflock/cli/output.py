"""How every command prints its result: tables for people, or one JSON object."""

import json
import sys
from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

import typer

if TYPE_CHECKING:
    from rich.console import Console
    from rich.table import Table

Result = TypeVar("Result")

CaseArgument = Annotated[
    str, typer.Argument(metavar="CASE", help="A built-in case, such as ieee14, or a file.")
]
JsonFlag = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]


def console(stderr: bool = False) -> "Console":
    """Markup is off, so that names from users' files print as they are."""
    from rich.console import Console

    return Console(stderr=stderr, markup=False, highlight=False, emoji=False, soft_wrap=False)


def table(headers: Sequence[str], rows: Iterable[Sequence[str]], title: str = "") -> "Table":
    from rich import box
    from rich.table import Table

    made = Table(title=title or None, title_justify="left", box=box.SIMPLE_HEAD, pad_edge=False)
    for header in headers:
        made.add_column(header, justify="right", overflow="fold")
    for row in rows:
        made.add_row(*row)
    return made


def finish(result: Result, as_json: bool, show: Callable[["Console", Result], None]) -> None:
    """Print a result, and exit with status 1 unless its `status` is "ok"."""
    from gridflock.jsonable import jsonable

    outcome: Any = result
    if as_json:
        print(json.dumps(jsonable(result), allow_nan=False))
    else:
        show(console(), result)
    if outcome.status != "ok":
        reason = getattr(outcome, "reason", "")
        print(f"gridflock: {outcome.status}{': ' + reason if reason else ''}", file=sys.stderr)
        raise typer.Exit(1)
