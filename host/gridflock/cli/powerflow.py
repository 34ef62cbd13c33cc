"""`gridflock powerflow`"""

from functools import partial
from typing import TYPE_CHECKING

import gridflock
from gridflock.cli.output import (
    CaseArgument,
    JsonFlag,
    bus_table,
    finish,
    generator_table,
    power_unit,
)
from gridflock.model.text import listed
from gridflock.model.wording import Wording

if TYPE_CHECKING:
    from rich.console import Console

    from gridflock.studies.powerflow import PowerFlowResult


def command(case: CaseArgument, as_json: JsonFlag = False) -> None:
    """Solve a case's power flow."""
    grid = gridflock.read_case(case)
    finish(gridflock.powerflow(grid), as_json, partial(_show, Wording(grid)))


def _show(wording: Wording, console: "Console", result: "PowerFlowResult") -> None:
    if result.losses_mw is None:
        return
    headers = f"V ({wording.voltage_symbol})", "angle (deg)"
    rows = (
        (b.bus, (wording.voltage(b.bus).figure(b.vm), f"{b.va_deg:z.4f}")) for b in result.buses
    )
    console.print(bus_table(wording, headers, rows, "Buses"))
    console.print(generator_table(wording, result.generators))
    if result.dark_buses:
        dark = listed(map(wording.bus, result.dark_buses))
        console.print(f"Dark, with no path to a generator: bus {dark}")
    fine = power_unit(wording, result.generators)._replace(decimals=6)
    unit = wording.losses if wording.is_bench else fine
    console.print(f"Losses: {unit.figure(result.losses_mw)} {unit.symbol}")
