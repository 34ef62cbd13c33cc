"""Lines, transformers, impedances and switches."""

import math
from dataclasses import replace

from gridflock.files.builder import Branch, Bus
from gridflock.files.pandapower.assembly import Assembly
from gridflock.files.pandapower.tables import Element, ElementError
from gridflock.files.pandapower.transformers import (
    WINDINGS,
    Nameplate,
    Section,
    three_windings,
    two_windings,
)

SWITCH_DIRECTION = (2 + 1j) / abs(2 + 1j)  # pandapower gives a switch's impedance an R/X of 2


def note_open_switch(assembly: Assembly, switch: Element) -> None:
    if switch.text("et") not in ("b", "l", "t", "t3"):
        raise ElementError("`et` is none of b, l, t and t3")
    if not switch.flag("closed", True):
        assembly.opened.add((switch.text("et"), switch.number("element"), assembly.bus_of(switch)))


def add_line(assembly: Assembly, line: Element) -> None:
    ends = assembly.bus_of(line, "from_bus"), assembly.bus_of(line, "to_bus")
    kv, km, count = assembly.kv(ends[0]), line.number("length_km"), line.positive("parallel", 1)
    base_ohm = kv**2 / assembly.grid.base_mva
    series = complex(line.number("r_ohm_per_km"), line.number("x_ohm_per_km")) * km / count
    charging = 2 * math.pi * assembly.f_hz * line.number("c_nf_per_km", 0) * 1e-9
    shunt = complex(line.number("g_us_per_km", 0) * 1e-6, charging) * km * count * base_ohm / 2
    rate_mva = _rate(line, math.sqrt(3) * kv * line.number("max_i_ka", 0) * count)
    start, end = (
        _is_joined(assembly, line, "l", bus) and not assembly.is_isolated(bus) for bus in ends
    )
    assembly.connect(
        ends, Section(series / base_ohm, shunt, shunt, rate_mva=rate_mva), (start, end)
    )


def add_transformer(assembly: Assembly, trafo: Element) -> None:
    ends = assembly.bus_of(trafo, "hv_bus"), assembly.bus_of(trafo, "lv_bus")
    start, end = (_is_joined(assembly, trafo, "t", bus) for bus in ends)
    _add_windings(assembly, trafo, two_windings(trafo), ends, (start, end))


def add_three_windings(assembly: Assembly, trafo: Element) -> None:
    buses = [assembly.bus_of(trafo, f"{side}_bus") for side in WINDINGS]
    high = assembly.grid.buses[buses[0]]
    name = f"star point of trafo3w {trafo.index}"
    star = assembly.add_bus(Bus(high.base_kv, name, area=high.area, vm_limits=(0.5, 1.5)))
    for bus, plate in zip(buses, three_windings(trafo), strict=True):
        joined = _is_joined(assembly, trafo, "t3", bus)
        if bus == buses[0]:
            _add_windings(assembly, trafo, plate, (bus, star), (joined, trafo.in_service))
        else:
            _add_windings(assembly, trafo, plate, (star, bus), (trafo.in_service, joined))


def add_impedance(assembly: Assembly, element: Element) -> None:
    def per_unit(real: str, imaginary: str) -> complex:
        return complex(element.number(f"{real}_pu", 0), element.number(f"{imaginary}_pu", 0))

    if element.in_service and per_unit("rft", "xft") != per_unit("rtf", "xtf"):
        raise ElementError("an impedance that differs by direction is not supported")
    scale = assembly.grid.base_mva / element.positive("sn_mva")
    shunts = per_unit("gf", "bf") / scale, per_unit("gt", "bt") / scale
    ends = assembly.bus_of(element, "from_bus"), assembly.bus_of(element, "to_bus")
    joined = element.in_service, element.in_service
    assembly.connect(ends, Section(per_unit("rft", "xft") * scale, *shunts), joined)


def add_bus_switch(assembly: Assembly, switch: Element) -> None:
    """It stays a branch, so that both buses keep their numbers and a scenario can switch it."""
    if switch.text("et") != "b":
        return
    ends = assembly.bus_of(switch), assembly.bus_of(switch, "element")
    ohms = max(switch.number("z_ohm", 0), 0)
    impedance = SWITCH_DIRECTION * ohms * assembly.grid.base_mva / assembly.kv(ends[0]) ** 2
    branch = Branch(*ends, impedance, in_service=switch.flag("closed", True))
    if ends[0] != ends[1]:
        assembly.grid.branches.append(branch)
        assembly.ideal_switches += [] if ohms else [branch]


def _is_joined(assembly: Assembly, element: Element, kind: str, bus: int) -> bool:
    return element.in_service and (kind, float(element.index), bus) not in assembly.opened


def _rate(element: Element, rated_mva: float) -> float:
    """As in pandapower's optimal power flow, a rating binds only with `max_loading_percent`."""
    share = element.number("max_loading_percent", 0) / 100 * element.number("df", 1)
    return rate if math.isfinite(rate := share * rated_mva) else 0


def _add_windings(
    assembly: Assembly,
    trafo: Element,
    plate: Nameplate,
    ends: tuple[int, int],
    joined: tuple[bool, bool],
) -> None:
    bus_kv = assembly.kv(ends[0]), assembly.kv(ends[1])
    section = plate.section(bus_kv, assembly.grid.base_mva, assembly.t_model)
    assembly.connect(ends, replace(section, rate_mva=_rate(trafo, plate.sn_mva)), joined)
