"""`gridflock powerflow`"""

from typing import TYPE_CHECKING

import gridflock
from gridflock.cli.output import CaseArgument, JsonFlag, finish, generator_table, power_units, table
from gridflock.model.text import listed

if TYPE_CHECKING:
    from rich.console import Console

    from gridflock.studies.powerflow import PowerFlowResult


def command(case: CaseArgument, as_json: JsonFlag = False) -> None:
    """Solve a case's power flow."""
    finish(gridflock.powerflow(case), as_json, _show)


def _show(console: "Console", result: "PowerFlowResult") -> None:
    if result.losses_mw is None:
        return
    buses = ((str(bus.bus), f"{bus.vm:.5f}", f"{bus.va_deg:z.4f}") for bus in result.buses)
    console.print(table(("bus", "V (p.u.)", "angle (deg)"), buses, "Buses"))
    console.print(generator_table(result.generators))
    scale, p_unit, _ = power_units(result.generators)
    if result.dark_buses:
        console.print(f"Dark, with no path to a generator: bus {listed(result.dark_buses)}")
    console.print(f"Losses: {result.losses_mw * scale:z.6f} {p_unit}")
