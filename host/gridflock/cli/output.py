"""How every command prints its result: tables for people, or one JSON object."""

import json
import sys
from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

import typer

from gridflock.model.jsonable import jsonable

if TYPE_CHECKING:
    from rich.console import Console
    from rich.table import Table

    from gridflock.model.results import GeneratorState, Traffic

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


def power_units(generators: "Sequence[GeneratorState]") -> tuple[float, str, str]:
    """A factor and the units of P and Q. A lab bench runs on watts, which megawatts would hide."""
    small = 0 < max((abs(unit.p_mw) for unit in generators), default=0) < 0.1
    return (1e6, "W", "var") if small else (1, "MW", "MVAr")


def generator_table(generators: "Sequence[GeneratorState]") -> "Table":
    scale, p_unit, q_unit = power_units(generators)
    rows = (
        (str(g.bus), f"{g.p_mw * scale:z.4f}", f"{g.q_mvar * scale:z.4f}", f"{g.vm:.5f}")
        for g in generators
    )
    return table(("bus", f"P ({p_unit})", f"Q ({q_unit})", "V (p.u.)"), rows, "Generators")


def losses_line(
    before_mw: float | None, after_mw: float | None, generators: "Sequence[GeneratorState]"
) -> str:
    if before_mw is None or after_mw is None:
        return "Losses: not known"
    scale, unit, _ = power_units(generators)
    change = f" ({100 * (after_mw / before_mw - 1):+z.1f} %)" if before_mw > 0 else ""
    return f"Losses: {before_mw * scale:z.4f} -> {after_mw * scale:z.4f} {unit}{change}"


def figure(value: float | None, style: str) -> str:
    return "-" if value is None else format(value, style)


def traffic_cells(traffic: "Traffic") -> tuple[str, str, str]:
    return f"{traffic.rounds:,}", f"{traffic.messages:,}", f"{traffic.bytes:,}"


def effort_line(method: str, iterations: int, traffic: "Traffic", solve_s: float) -> str:
    sent = "{} rounds, {} messages, {} bytes, ".format(*traffic_cells(traffic))
    return f"{method}: {iterations} iterations, {sent if traffic.messages else ''}{solve_s:.2f} s"


def finish(result: Result, as_json: bool, show: Callable[["Console", Result], None]) -> None:
    """Print a result, and exit with status 1 unless its `status` is "ok"."""
    outcome: Any = result
    if as_json:
        print(json.dumps(jsonable(result), allow_nan=False))
    else:
        show(console(), result)
    if outcome.status != "ok":
        reason = getattr(outcome, "reason", "")
        print(f"gridflock: {outcome.status}{': ' + reason if reason else ''}", file=sys.stderr)
        raise typer.Exit(1)


def announce(url: str) -> None:
    typer.echo(f"Dashboard: {url}  (Ctrl-C stops)", err=True)
