"""`gridflock powerflow`"""

from typing import TYPE_CHECKING

from gridflock.cli.output import CaseArgument, JsonFlag, finish, table

if TYPE_CHECKING:
    from rich.console import Console

    from gridflock.powerflow import PowerFlowResult


def command(case: CaseArgument, as_json: JsonFlag = False) -> None:
    """Solve a case's power flow."""
    from gridflock.powerflow import powerflow

    finish(powerflow(case), as_json, _show)


def _show(console: "Console", result: "PowerFlowResult") -> None:
    from gridflock.readers.problems import listed

    if result.losses_mw is None:
        return
    buses = ((str(bus.bus), f"{bus.vm:.5f}", f"{bus.va_deg:z.4f}") for bus in result.buses)
    console.print(table(("bus", "V (p.u.)", "angle (deg)"), buses, "Buses"))
    # A lab bench runs on watts, which four decimals of a megawatt would hide.
    small = max(abs(unit.p_mw) for unit in result.generators) < 0.1
    scale, p_unit, q_unit = (1e6, "W", "var") if small else (1, "MW", "MVAr")
    generators = (
        (
            str(unit.bus),
            f"{unit.p_mw * scale:z.4f}",
            f"{unit.q_mvar * scale:z.4f}",
            f"{unit.vm:.5f}",
        )
        for unit in result.generators
    )
    headers = "bus", f"P ({p_unit})", f"Q ({q_unit})", "V (p.u.)"
    console.print(table(headers, generators, "Generators"))
    if result.dark_buses:
        console.print(f"Dark, with no path to a generator: bus {listed(result.dark_buses)}")
    console.print(f"Losses: {result.losses_mw * scale:z.6f} {p_unit}")
