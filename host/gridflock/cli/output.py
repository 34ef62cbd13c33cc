"""How every command prints its result: tables for people, or one JSON object."""

import json
import sys
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

import typer

import gridflock
from gridflock.model.jsonable import jsonable
from gridflock.model.wording import MEGAWATTS, WATTS, Unit, Wording, money

if TYPE_CHECKING:
    from rich.console import Console
    from rich.table import Table

    from gridflock.model.results import BusPrice, GeneratorState, Traffic
    from gridflock.views.traces import Solution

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


def bus_table(
    wording: Wording,
    headers: Sequence[str],
    rows: Iterable[tuple[int, Sequence[str]]],
    title: str = "",
) -> "Table":
    """Each row is a bus and its cells. Names get a column if there are any."""
    named = bool(wording.names)
    cells = ((str(bus), *[wording.names.get(bus, "")] * named, *rest) for bus, rest in rows)
    made = table(("bus", *["name"] * named, *headers), cells, title)
    if named:
        made.columns[1].justify = "left"
    return made


def power_unit(wording: Wording, generators: "Sequence[GeneratorState]") -> Unit:
    """A case that is no bench may be as small as one, and megawatts would hide its figures."""
    if wording.is_bench:
        return wording.power()
    small = 0 < max((abs(unit.p_mw) for unit in generators), default=0) < 0.1
    return WATTS if small else MEGAWATTS


def generator_table(wording: Wording, generators: "Sequence[GeneratorState]") -> "Table":
    unit = power_unit(wording, generators)
    headers = f"P ({unit.symbol})", f"Q ({unit.reactive.symbol})", f"V ({wording.voltage_symbol})"
    rows = (
        (g.bus, (unit.figure(g.p_mw), unit.figure(g.q_mvar), wording.voltage(g.bus).figure(g.vm)))
        for g in generators
    )
    shown = slice(None, None, 2 if wording.is_dc else 1)  # DC has no Q
    kept = ((bus, cells[shown]) for bus, cells in rows)
    return bus_table(wording, headers[shown], kept, "Generators")


def losses_line(
    wording: Wording,
    before_mw: float | None,
    after_mw: float | None,
    generators: "Sequence[GeneratorState]",
) -> str:
    if before_mw is None or after_mw is None:
        return "Losses: not known"
    unit = wording.losses if wording.is_bench else power_unit(wording, generators)
    change = f" ({100 * (after_mw / before_mw - 1):+z.1f} %)" if before_mw > 0 else ""
    return f"Losses: {unit.figure(before_mw)} -> {unit.figure(after_mw)} {unit.symbol}{change}"


def cost_line(before: float | None, after: float | None) -> str:
    change = (
        f" ({100 * (after / before - 1):+z.1f} %)"
        if after and before and min(after, before) > 0
        else ""
    )
    return f"Cost: {money(before)} -> {money(after)} an hour{change}"


def price_table(wording: Wording, prices: "Sequence[BusPrice]") -> "Table":
    factor, symbol, _ = wording.price
    largest = factor * max(abs(each.price_per_mwh) for each in prices)
    unit = Unit(factor, symbol, len(money(largest).partition(".")[2]))
    rows = ((each.bus, [unit.figure(each.price_per_mwh)]) for each in prices)
    return bus_table(wording, [f"price ({symbol})"], rows, "Prices")


def figure(value: float | None, style: str) -> str:
    return "-" if value is None else format(value, style)


def traffic_cells(traffic: "Traffic") -> tuple[str, str, str]:
    return f"{traffic.rounds:,}", f"{traffic.messages:,}", f"{traffic.bytes:,}"


def effort_line(result: "Solution") -> str:
    line = f"{result.method}: {result.iterations} iterations, "
    if result.traffic.messages:
        line += "{} rounds, {} messages, {} bytes, ".format(*traffic_cells(result.traffic))
    on_nodes = f" ({result.network_s:.3f} s by the nodes' clock)" * bool(result.network_s)
    return f"{line}{result.solve_s:.2f} s{on_nodes}"


def export_traces(results: "Sequence[Solution]", path: Path | None) -> None:
    """Even those of a method that failed, which is when they are most wanted."""
    if path:
        gridflock.write_traces(results, path)


def finish(
    result: Result,
    as_json: bool,
    show: Callable[["Console", Result], None],
    wording: Wording | None = None,
) -> None:
    """Print a result, and exit with status 1 unless its `status` is "ok".

    `wording` is for the reason of a result that does not hold its own `grid`.
    """
    outcome: Any = result
    if as_json:
        print(json.dumps(jsonable(result), allow_nan=False))
    else:
        show(console(), result)
    if outcome.status != "ok":
        wording = wording or Wording(getattr(outcome, "grid", None))
        reason = wording.sentence(getattr(outcome, "reason", ""))
        print(f"gridflock: {outcome.status}{': ' + reason if reason else ''}", file=sys.stderr)
        raise typer.Exit(1)


def announce(url: str) -> None:
    typer.echo(f"Dashboard: {url}  (Ctrl-C stops)", err=True)
