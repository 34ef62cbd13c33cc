"""A lab's own bench, written in TOML in volts, ohms and watts."""

from dataclasses import replace
from math import inf, pi, sqrt
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from flock_sim.costs import Cost
from flock_sim.grid import PV, SLACK, Grid
from gridflock.files.builder import Branch, Bus, Generator, GridBuilder
from gridflock.files.limits import MAX_BUS_NUMBER
from gridflock.files.toml import Document, read_toml, validated
from gridflock.model.problems import Problems, fault

Label = Annotated[int, Field(ge=0, le=MAX_BUS_NUMBER)]
Amount = Annotated[float, Field(ge=-1e12, le=1e12)]
Size = Annotated[float, Field(ge=0, le=1e12)]
Rating = Annotated[float, Field(ge=1e-6, le=1e12)]

WATTS_PER_MW = 1e6
_KW_PER_MW = 1e3
# The keys that a DC bench has no use for, by table, and what it lacks.
_AC_ONLY = {
    "": {"phases": "phases", "frequency_hz": "frequency"},
    "bus": {"load_var": "vars"},
    "line": {"x_ohm": "reactance", "l_mh": "reactance"},
    "source": dict.fromkeys(("q_var", "min_var", "max_var"), "vars"),
}


class _BenchSection(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    @model_validator(mode="after")
    def _limits_in_order(self) -> Self:
        for unit in ("v", "w", "var"):
            low, high = getattr(self, f"min_{unit}", None), getattr(self, f"max_{unit}", None)
            if low is not None and high is not None and low > high:
                raise ValueError(f"`min_{unit}` is above `max_{unit}`")
        return self


class _Bus(_BenchSection):
    number: Label
    name: str = ""
    load_w: Amount = 0
    load_var: Amount = 0
    min_v: Size | None = None
    max_v: Rating | None = None
    area: Label = 1


class _Line(_BenchSection):
    from_bus: Label = Field(alias="from")
    to: Label
    r_ohm: Size = 0
    x_ohm: Amount = 0
    l_mh: Size = 0
    max_a: Rating | None = None
    closed: bool = True

    @model_validator(mode="after")
    def _is_a_line(self) -> Self:
        if self.from_bus == self.to:
            raise ValueError(f"it joins bus {self.to} to itself")
        if self.x_ohm and self.l_mh:
            raise ValueError("give `x_ohm` or `l_mh`, not both")
        if not (self.r_ohm or self.x_ohm or self.l_mh):
            raise ValueError("it needs an impedance: give a plain wire an `r_ohm` of 0.001")
        return self


class _Source(_BenchSection):
    bus: Label
    slack: bool = False
    voltage_v: Rating | None = None
    p_w: Amount = 0
    q_var: Amount = 0
    min_w: Amount | None = None
    max_w: Amount | None = None
    min_var: Amount | None = None
    max_var: Amount | None = None
    on: bool = True
    cost_per_h: Amount | None = None
    cost_per_kwh: Amount | None = None
    cost_per_kw2_h: Amount | None = None
    cost_points: tuple[tuple[Amount, Amount], ...] | None = None  # watts, and the cost an hour

    @property
    def cost(self) -> Cost | None:
        if self.cost_points is not None:
            return Cost.through([(p_w / WATTS_PER_MW, cost) for p_w, cost in self.cost_points])
        terms = self.cost_per_h, self.cost_per_kwh, self.cost_per_kw2_h
        if terms == (None, None, None):
            return None
        return Cost.polynomial(*((term or 0) * _KW_PER_MW**n for n, term in enumerate(terms)))

    @model_validator(mode="after")
    def _has_one_cost(self) -> Self:
        terms = {"cost_per_h", "cost_per_kwh", "cost_per_kw2_h"} & self.model_fields_set
        if terms and self.cost_points is not None:
            raise ValueError(f"give `cost_points` or `{min(terms)}`, not both")
        if self.cost and self.cost.fault:
            raise ValueError(f"`cost_points`: {self.cost.fault}")
        return self

    @model_validator(mode="after")
    def _holds_one_thing(self) -> Self:
        if self.q_var and (self.slack or self.voltage_v):
            raise ValueError("a source that holds its voltage cannot also hold `q_var`")
        return self


class _Bench(_BenchSection):
    version: Literal[1] = 1
    voltage_v: Rating
    dc: bool = False
    phases: Literal[1, 3] = 1
    frequency_hz: Rating | None = None
    base_va: Rating | None = None
    bus: Annotated[tuple[_Bus, ...], Field(min_length=1)]
    line: tuple[_Line, ...] = ()
    source: tuple[_Source, ...]


def is_bench(document: Document) -> bool:
    keys = set(document.data)
    return "case" not in keys and bool(keys & {"voltage_v", "line", "source"})


def read_bench(path: Path) -> Grid:
    document = read_toml(path)
    if "case" in document.data:
        raise fault(path, document.line(["case"]), "this is a scenario, not a case: `run` takes it")
    problems = Problems(path)
    bench = validated(document, _Bench, problems)
    if bench:
        _check_references(bench, document, problems)
        _check_sources(bench, document, problems)
        if bench.dc:
            _check_dc(bench, document, problems)
    problems.check()
    assert bench is not None
    grid = _assemble(bench).build(str(path), path.stem)
    lead = next((source.bus for source in bench.source if _leads(bench, source)), None)
    return replace(
        grid,
        phases=bench.phases,
        is_bench=True,
        is_dc=bench.dc,
        lead_bus=lead if bench.dc else None,
    )


def _check_dc(bench: _Bench, document: Document, problems: Problems) -> None:
    for table, keys in _AC_ONLY.items():
        for index, section in enumerate(getattr(bench, table) if table else [bench]):
            for key, what in keys.items():
                if key in section.model_fields_set and getattr(section, key) != 0:
                    line = document.line([table, index, key] if table else [key])
                    problems.add(line, f"a DC bench has no {what}: remove `{key}`, or `dc = true`")


def _check_references(bench: _Bench, document: Document, problems: Problems) -> None:
    numbers: set[int] = set()
    for index, bus in enumerate(bench.bus):
        if bus.number in numbers:
            problems.add(document.line(["bus", index]), f"bus {bus.number} is listed twice")
        numbers.add(bus.number)
    for index, line in enumerate(bench.line):
        for key, number in (("from", line.from_bus), ("to", line.to)):
            if number not in numbers:
                problems.add(document.line(["line", index, key]), f"there is no bus {number}")
        if line.l_mh and not (bench.frequency_hz or bench.dc):
            problems.add(document.line(["line", index, "l_mh"]), "`l_mh` needs `frequency_hz`")
    for index, source in enumerate(bench.source):
        if source.bus not in numbers:
            problems.add(document.line(["source", index, "bus"]), f"there is no bus {source.bus}")


def _check_sources(bench: _Bench, document: Document, problems: Problems) -> None:
    held: dict[int, float] = {}
    for index, source in enumerate(bench.source):
        volts, line = _held_volts(bench, source), document.line(["source", index, "voltage_v"])
        if volts and not 0.5 <= volts / bench.voltage_v <= 1.5:
            problems.add(line, f"{volts:g} V is far from the bench's {bench.voltage_v:g} V")
        elif volts and held.setdefault(source.bus, volts) != volts:
            problems.add(line, f"another source holds bus {source.bus} at {held[source.bus]:g} V")
    if len(bench.source) > 1 and not any(source.slack for source in bench.source):
        cause = "mark the source that takes the rest of the load with `slack = true`"
        problems.add(document.line(["source"]), cause)


def _leads(bench: _Bench, source: _Source) -> bool:
    return source.slack or len(bench.source) == 1


def _held_volts(bench: _Bench, source: _Source) -> float | None:
    volts = source.voltage_v or (bench.voltage_v if _leads(bench, source) else None)
    return volts if source.on or bench.dc else None


def _assemble(bench: _Bench) -> GridBuilder:
    """With no base given, the total load is 1 p.u., which suits a board's single precision."""
    volts = bench.voltage_v
    load_va = sum(abs(complex(bus.load_w, bus.load_var)) for bus in bench.bus)
    base_va = bench.base_va or float(f"{load_va:.0e}") or 1.0
    builder = GridBuilder(base_va / WATTS_PER_MW)
    for bus in bench.bus:
        low = 0.9 if bus.min_v is None else bus.min_v / volts
        builder.buses[bus.number] = Bus(
            base_kv=volts / 1000,
            name=bus.name,
            load_mva=complex(bus.load_w, bus.load_var) / WATTS_PER_MW,
            area=bus.area,
            vm_limits=(low, bus.max_v / volts if bus.max_v else 1.1),
        )
    for line in bench.line:
        x_ohm = line.x_ohm or 2 * pi * (bench.frequency_hz or 0) * line.l_mh / 1000
        impedance = complex(line.r_ohm, x_ohm) * base_va / volts**2
        rate_mva = sqrt(bench.phases) * volts * (line.max_a or 0) / WATTS_PER_MW
        builder.branches.append(
            Branch(line.from_bus, line.to, impedance, rate_mva=rate_mva, in_service=line.closed)
        )
    held = {source.bus: at for source in bench.source if (at := _held_volts(bench, source))}
    for source in bench.source:
        if _held_volts(bench, source):
            kind = SLACK if _leads(bench, source) or bench.dc else PV
            builder.buses[source.bus].type = max(builder.buses[source.bus].type, kind)
        vm = held.get(source.bus, source.voltage_v or volts) / volts
        builder.generators.append(_generator(source, vm, bench.dc))
    return builder


def _generator(source: _Source, vm: float, is_dc: bool) -> Generator:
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
