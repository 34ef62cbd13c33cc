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
    from gridflock.studies.powerflow import read_flow_case

    grid = read_flow_case(case)
    finish(gridflock.powerflow(grid), as_json, partial(_show, Wording(grid), grid.is_dc))


def _show(wording: Wording, is_dc: bool, console: "Console", result: "PowerFlowResult") -> None:
    if result.losses_mw is None:
        return
    shown = slice(1 if is_dc else 2)
    headers = (f"V ({wording.voltage_symbol})", "angle (deg)")[shown]
    rows = (
        (b.bus, (wording.voltage(b.bus).figure(b.vm), f"{b.va_deg:z.4f}")[shown])
        for b in result.buses
    )
    console.print(bus_table(wording, headers, rows, "Buses"))
    console.print(generator_table(wording, result.generators))
    if result.dark_buses:
        dark = listed(map(wording.bus, result.dark_buses))
        console.print(f"Dark, with no path to a generator: bus {dark}")
    for bus, frequency_hz in result.island_frequencies_hz.items():
        where = f" in the island of bus {wording.bus(bus)}" * (
            len(result.island_frequencies_hz) > 1
        )
        console.print(f"Frequency{where}: {frequency_hz:.4f} Hz")
    fine = power_unit(wording, result.generators)._replace(decimals=6)
    unit = wording.losses if wording.is_bench else fine
    console.print(f"Losses: {unit.figure(result.losses_mw)} {unit.symbol}")
