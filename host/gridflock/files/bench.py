"""A lab's own bench, written in TOML in volts, ohms and watts."""

from dataclasses import replace
from math import inf, nan, sqrt
from pathlib import Path

import numpy as np

from flock_sim.grid import PV, SLACK, Droop, Grid
from gridflock.files.bench_keys import WATTS_PER_MW, Bench, BenchBus, BenchSource
from gridflock.files.builder import Branch, Bus, Generator, GridBuilder
from gridflock.files.droop import droop_lines
from gridflock.files.toml import Document, read_toml, validated
from gridflock.model.problems import Problems, fault
from gridflock.model.scenario import DroopOptions

# The keys that a DC bench has no use for, by table, and what it lacks.
_AC_ONLY = {
    "": {"phases": "phases", "frequency_hz": "frequency"},
    "bus": {"load_var": "vars", "load_x_ohm": "reactance", "load_l_mh": "reactance"},
    "line": {"x_ohm": "reactance", "l_mh": "reactance"},
    "source": dict.fromkeys(
        ("q_var", "min_var", "max_var", "droop_v_per_kvar", "droop_q_percent"), "vars"
    )
    | dict.fromkeys(("droop_hz_per_kw", "droop_rad_s_per_w"), "frequency"),
}


def is_bench(document: Document) -> bool:
    keys = set(document.data)
    return "case" not in keys and bool(keys & {"voltage_v", "line", "source"})


def read_bench(path: Path) -> Grid:
    document = read_toml(path)
    if "case" in document.data:
        raise fault(path, document.line(["case"]), "this is a scenario, not a case: `run` takes it")
    problems = Problems(path)
    bench = validated(document, Bench, problems)
    if bench:
        _check_references(bench, document, problems)
        _check_sources(bench, document, problems)
        if bench.dc:
            _check_dc(bench, document, problems)
        else:
            _check_ac(bench, document, problems)
    problems.check()
    assert bench is not None
    grid = _assemble(bench).build(str(path), path.stem)
    lead = next((source.bus for source in bench.source if _leads(bench, source)), None)
    grid = replace(
        _with_impedance_loads(bench, grid),
        frequency_hz=bench.frequency_hz,
        phases=bench.phases,
        is_bench=True,
        is_dc=bench.dc,
        lead_bus=lead if bench.dc else None,
    )
    return replace(grid, droop=_droop(bench, grid)) if bench.has_droop else grid


def _check_dc(bench: Bench, document: Document, problems: Problems) -> None:
    for table, keys in _AC_ONLY.items():
        for index, section in enumerate(getattr(bench, table) if table else [bench]):
            for key, what in keys.items():
                if key in section.model_fields_set and getattr(section, key) != 0:
                    line = document.line([table, index, key] if table else [key])
                    problems.add(line, f"a DC bench has no {what}: remove `{key}`, or `dc = true`")


def _check_ac(bench: Bench, document: Document, problems: Problems) -> None:
    timed = [("line", index, "l_mh") for index, line in enumerate(bench.line) if line.l_mh]
    timed += [("bus", index, "load_l_mh") for index, bus in enumerate(bench.bus) if bus.load_l_mh]
    for index, source in enumerate(bench.source):
        if source.droop_v_per_kw is not None:
            cause = "`droop_v_per_kw` is for a bench with `dc = true`: on AC, P moves the frequency"
            problems.add(document.line(["source", index, "droop_v_per_kw"]), cause)
        else:
            timed += [("source", index, key) for key in source.droop_keys[:1]]
    for place in [] if bench.frequency_hz else timed:
        problems.add(document.line(place), f"`{place[2]}` needs `frequency_hz`")


def _check_references(bench: Bench, document: Document, problems: Problems) -> None:
    numbers: set[int] = set()
    for index, bus in enumerate(bench.bus):
        if bus.number in numbers:
            problems.add(document.line(["bus", index]), f"bus {bus.number} is listed twice")
        numbers.add(bus.number)
    for index, line in enumerate(bench.line):
        for key, number in (("from", line.from_bus), ("to", line.to)):
            if number not in numbers:
                problems.add(document.line(["line", index, key]), f"there is no bus {number}")
    for index, source in enumerate(bench.source):
        if source.bus not in numbers:
            problems.add(document.line(["source", index, "bus"]), f"there is no bus {source.bus}")


def _check_sources(bench: Bench, document: Document, problems: Problems) -> None:
    held: dict[int, float] = {}
    for index, source in enumerate(bench.source):
        volts, line = _held_volts(bench, source), document.line(["source", index, "voltage_v"])
        if volts and not 0.5 <= volts / bench.voltage_v <= 1.5:
            problems.add(line, f"{volts:g} V is far from the bench's {bench.voltage_v:g} V")
        elif volts and not _sags(bench, source) and held.setdefault(source.bus, volts) != volts:
            problems.add(line, f"another source holds bus {source.bus} at {held[source.bus]:g} V")
    if len(bench.source) > 1 and not any(each.slack or each.droop_keys for each in bench.source):
        cause = "mark the source that takes the rest of the load with `slack = true`"
        problems.add(document.line(["source"]), cause)


def _leads(bench: Bench, source: BenchSource) -> bool:
    return source.slack or len(bench.source) == 1


def _sags(bench: Bench, source: BenchSource) -> bool:
    """Whether its own droop lets its voltage fall, so that others at its bus may be set apart."""
    return bool(source.p_droop_per_mw(1) if bench.dc else source.q_droop_per_mvar(1))


def _held_volts(bench: Bench, source: BenchSource) -> float | None:
    forms = _leads(bench, source) or source.droop_keys
    volts = source.voltage_v or (bench.voltage_v if forms else None)
    return volts if source.on or bench.dc or bench.has_droop else None


def _impedance_va(bench: Bench, bus: BenchBus) -> complex:
    """What its load's impedance draws at the bench's voltage. Three phases are in star."""
    ohms = bench.ohms(bus.load_r_ohm, bus.load_x_ohm, bus.load_l_mh)
    return bench.voltage_v**2 / ohms.conjugate() if ohms else 0j


def _load_va(bench: Bench, bus: BenchBus) -> complex:
    return complex(bus.load_w, bus.load_var) + _impedance_va(bench, bus)


def _with_impedance_loads(bench: Bench, grid: Grid) -> Grid:
    parts = np.array([_impedance_va(bench, bus) for bus in bench.bus]) / WATTS_PER_MW
    if not parts.any():
        return grid
    whole = np.array([grid.buses.pd_mw, grid.buses.qd_mvar])
    return replace(grid, impedance_share=[parts.real, parts.imag] / np.where(whole, whole, 1))


def _droop(bench: Bench, grid: Grid) -> Droop:
    """Beside sources that droop, a slack that does not is a stiff grid, as on DC any source is."""
    volts = bench.voltage_v
    nominal = volts if bench.dc else bench.frequency_hz or nan
    by_p = np.array([source.p_droop_per_mw(nominal) for source in bench.source], dtype=float)
    by_q = np.array([source.q_droop_per_mvar(volts) for source in bench.source], dtype=float)
    if bench.dc:
        own = np.array([np.full(len(by_p), nan), by_p / volts])
        droop = droop_lines(grid, DroopOptions(), np.nan_to_num(own))
        return replace(droop, is_own=~np.isnan(own))
    drooping = {source.bus for source in bench.source if source.droop_keys}
    stiff = (each.bus for each in bench.source if each.slack and each.bus not in drooping)
    options = DroopOptions(utility=next(stiff, None))
    return droop_lines(grid, options, np.array([by_p, by_q / volts]))


def _assemble(bench: Bench) -> GridBuilder:
    """With no base given, the total load is 1 p.u., which suits a board's single precision."""
    volts = bench.voltage_v
    load_va = sum(abs(_load_va(bench, bus)) for bus in bench.bus)
    base_va = bench.base_va or float(f"{load_va:.0e}") or 1.0
    builder = GridBuilder(base_va / WATTS_PER_MW)
    for bus in bench.bus:
        low = 0.9 if bus.min_v is None else bus.min_v / volts
        builder.buses[bus.number] = Bus(
            base_kv=volts / 1000,
            name=bus.name,
            load_mva=_load_va(bench, bus) / WATTS_PER_MW,
            shunt_mva=volts**2 / (bus.shunt_r_ohm or inf) / WATTS_PER_MW,
            area=bus.area,
            vm_limits=(low, bus.max_v / volts if bus.max_v else 1.1),
        )
    for line in bench.line:
        impedance = bench.ohms(line.r_ohm, line.x_ohm, line.l_mh) * base_va / volts**2
        rate_mva = sqrt(bench.phases) * volts * (line.max_a or 0) / WATTS_PER_MW
        builder.branches.append(
            Branch(line.from_bus, line.to, impedance, rate_mva=rate_mva, in_service=line.closed)
        )
    held = {source.bus: at for source in bench.source if (at := _held_volts(bench, source))}
    for source in bench.source:
        if _held_volts(bench, source):
            kind = SLACK if _leads(bench, source) or bench.dc else PV
            builder.buses[source.bus].type = max(builder.buses[source.bus].type, kind)
        own = _held_volts(bench, source) if source.droop_keys else None
        vm = (own or held.get(source.bus, source.voltage_v or volts)) / volts
        builder.generators.append(_generator(source, vm, bench.dc))
    return builder


def _generator(source: BenchSource, vm: float, is_dc: bool) -> Generator:
    def mega(value: float | None, default: float) -> float:
        return (default if value is None else value) / WATTS_PER_MW

    most_var = 0 if is_dc else inf
    return Generator(
        bus=source.bus,
        output_mva=complex(source.p_w, source.q_var) / WATTS_PER_MW,
        vm=vm,
        p_limits_mw=(mega(source.min_w, min(source.p_w, 0)), mega(source.max_w, inf)),
        q_limits_mvar=(mega(source.min_var, -most_var), mega(source.max_var, most_var)),
        in_service=source.on,
        cost=source.cost,
    )
