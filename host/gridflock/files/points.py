"""Point lists: where on a lab's devices each reading, state and set-point is, and in what unit."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from math import sqrt
from pathlib import Path

from flock_sim.grid import Grid
from gridflock.files.devices import read_device, read_register
from gridflock.files.fields import PLACE_COLUMNS, RowFields, one_of
from gridflock.files.numbers import NumberFormat, decimal_marks
from gridflock.files.table import read_table
from gridflock.files.text import Cell
from gridflock.model.points import (
    BIT_TABLES,
    OF_GENERATOR,
    OF_SYNCHROSCOPE,
    READINGS,
    SETTINGS,
    STATES,
    TYPES,
    UDP_FORMATS,
    DevicePoint,
    Endpoint,
    Register,
)
from gridflock.model.problems import fault
from gridflock.model.references import (
    generator_row,
    misplaced,
    no_synchroscope,
    not_on_dc,
    unclosable,
)
from gridflock.model.text import listed, quoted

_COLUMNS = {
    "kind": (), **PLACE_COLUMNS, "device": (), "register": ("address",), "type": ("datatype",),
    "unit": ("units",), "scale": (), "sigma": ("std", "stddev"),
}  # fmt: skip
# By the last part of a kind's name.
_UNITS = {
    "v": ("pu", "V", "kV"), "p": ("pu", "W", "kW", "MW"), "q": ("pu", "var", "kvar", "MVAr"),
    "i": ("pu", "A"), "angle": ("deg",), "f": ("Hz",),
}  # fmt: skip
_SIZES = {"W": 1e-6, "kW": 1e-3, "var": 1e-6, "kvar": 1e-3}
_PRESET_UNITS = {"v": "V", "p": "W", "q": "var", "f": "Hz"}
# The SDM630 gives the mean voltage to neutral, and a bus's base is between the lines.
_EASTRON = {
    "sdm120": {"v": (0x00, 1.0), "p": (0x0C, 1.0), "q": (0x18, 1.0), "f": (0x46, 1.0)},
    "sdm630": {"v": (0x2A, sqrt(3)), "p": (0x34, 1.0), "q": (0x3C, 1.0), "f": (0x46, 1.0)},
}
_PRESETS = *_EASTRON, "sunspec"
_KINDS = *READINGS, "f", "breaker", *OF_GENERATOR, *OF_SYNCHROSCOPE, *_PRESETS
_TYPES = [*TYPES, *(f"{name}-swapped" for name, (_, width) in TYPES.items() if width > 1)]


def read_points(path: str | Path, grid: Grid, for_nodes: bool = False) -> list[DevicePoint]:
    """Raises InputError with every row that does not fit.

    A list `for_nodes` to read needs no readings, since their pins may be all the meters.
    """
    table, problems = read_table(path, _COLUMNS, ("kind", "bus", "device"))
    numeric = (table.cell(row, name) for row in table.rows for name in ("scale", "sigma"))
    numbers = NumberFormat(decimal_marks(numeric), table.delimiter)
    points: list[DevicePoint] = []
    claims: dict[object, int] = {}
    lines: dict[str, Endpoint] = {}
    for row in table.rows:
        fields = RowFields(table, row, problems)
        try:
            for point in _points(fields, numbers, grid):
                points.append(point)
                for claim, what in _claims(point):
                    if claims.setdefault(claim, row.line) != row.line:
                        raise ValueError(f"{what} is already on line {claims[claim]}")
                at = point.device.endpoint
                if at.scheme == "udp" and for_nodes:
                    raise ValueError('nodes speak only Modbus, so UDP needs io = "host"')
                if at.scheme == "modbus-rtu" and lines.setdefault(at.host, at) != at:
                    raise ValueError("an earlier row gives this serial port other settings")
        except ValueError as error:
            fields.fault(str(error))
    problems.check()
    if not (for_nodes or any(point.kind in READINGS for point in points)):
        raise fault(problems.source, None, "there are no readings below the header")
    for bus in {point.bus for point in points if point.kind in OF_SYNCHROSCOPE}:
        kinds = {point.kind for point in points if point.bus == bus}
        if lacking := [kind for kind in OF_SYNCHROSCOPE if kind not in kinds]:
            cause = f"the synchroscope at bus {bus} lacks {listed(lacking)}"
            raise fault(problems.source, None, cause)
    return points


def _claims(point: DevicePoint) -> Iterator[tuple[object, str]]:
    """What no two rows may share. A SunSpec row gives way to a row for the same point."""
    if not (at := point.register):
        return
    if point.kind in (*OF_GENERATOR, *OF_SYNCHROSCOPE, "breaker"):
        yield (point.kind, frozenset((point.bus, point.to)), point.circuit), point.describe()
    for offset in range(at.width * (point.kind in SETTINGS)):
        yield (point.device, at.address + offset), f"a set-point at {at.describe()}"


def _points(fields: RowFields, numbers: NumberFormat, grid: Grid) -> list[DevicePoint]:
    kind, place = fields.needed("kind", one_of(_KINDS)), fields.place()
    device = fields.needed("device", read_device)
    scale, sigma = fields.optional("scale", numbers.read), fields.optional("sigma", numbers.read)
    if scale is not None and not 1e-15 <= abs(scale) <= 1e15:
        fields.fault(f"scale is {scale:g}, but its size must lie between 1e-15 and 1e15")
    if sigma is not None and not 1e-15 <= sigma <= 1e15:
        fields.fault(f"sigma is {sigma:g}, but must lie between 1e-15 and 1e15")
    if not (kind and device and fields.sound):
        return []
    point = DevicePoint(kind, *place, device, None, scale=scale or 1.0, sigma=sigma or 0.0)
    if kind in _PRESETS:
        for name in filter(fields.has, ("register", "type", "unit")):
            fields.fault(f"`{kind}` is a whole device, so `{name}` must be empty")
        return [_in_our_units(each, grid) for each in _preset(point, grid)]
    _check_place(point, grid)
    register, units = _register(fields, point), _UNITS.get(kind.rpartition("-")[2], ())
    read_unit = fields.needed if len(units) > 1 else fields.optional
    unit = (read_unit("unit", partial(_unit, units)) or units[0]) if units else ""
    point = replace(point, register=register, unit=unit)
    return [_in_our_units(point, grid)] if fields.sound else []


def _unit(units: Sequence[str], cell: Cell) -> str:
    """Letter case is not minded, except where it is a factor of a billion."""
    unit = one_of(units)(cell)
    if unit[0] == "M" and str(cell)[0] == "m" and not str(cell).islower():
        raise ValueError(f"{quoted(cell)} would be a thousandth: write {unit}, or use a scale")
    return unit


def _check_place(point: DevicePoint, grid: Grid) -> None:
    kind, bus, to, circuit = point.kind, point.bus, point.to, point.circuit
    if kind in OF_GENERATOR:
        generator_row(grid, bus, circuit)
        cause = None if to is None else f"`{kind}` is a generator's, so `to` must be empty"
        cause = cause or not_on_dc(grid, kind.rpartition("-")[2])
    elif kind in OF_SYNCHROSCOPE:
        cause = None if to is None else f"`{kind}` is at the island's bus, so `to` must be empty"
        cause = cause or no_synchroscope(grid) or misplaced(grid, kind, bus, None, circuit)
    elif kind == "breaker":
        cause = "a breaker needs `to`" if to is None else unclosable(grid, bus, to, circuit)
    else:
        cause = misplaced(grid, kind, bus, to, circuit)
    if cause:
        raise ValueError(cause)


def _register(fields: RowFields, point: DevicePoint) -> Register | None:
    found, named = fields.needed("register", read_register), fields.optional("type", one_of(_TYPES))
    if not found:
        return None
    kind, _, swapped = (named or "float32").partition("-")
    register, endpoint = Register(*found, kind, bool(swapped)), point.device.endpoint
    if endpoint.scheme == "udp":
        most = UDP_FORMATS[endpoint.format]
        if register.table != "index" or not 0 <= register.address < most:
            raise ValueError(f"register must be an index from 0 to {most - 1} in {endpoint.format}")
        if swapped or TYPES[kind][1] < 2:
            raise ValueError("a vector holds float32, int32 or uint32, and none of them swapped")
    elif register.table == "index":
        raise ValueError("register needs its table, as in holding:0, and counts from 0")
    elif point.kind in SETTINGS and register.table != "holding":
        raise ValueError(f"`{point.kind}` is written, so it must be a holding register")
    elif register.table in BIT_TABLES and point.kind not in STATES:
        raise ValueError(f"{register.describe()} is one bit, and cannot hold `{point.kind}`")
    elif register.address + register.width > 65536:
        raise ValueError(f"a {kind} at {register.describe()} runs past the last register")
    return register


def _preset(whole: DevicePoint, grid: Grid) -> Iterator[DevicePoint]:
    """The row's scale and sigma are those of its powers."""
    if whole.device.endpoint.scheme == "udp":
        raise ValueError(f"`{whole.kind}` is a Modbus device")
    registers: dict[str, Register | None] = dict.fromkeys(_PRESET_UNITS)
    for kind, (address, gain) in _EASTRON.get(whole.kind, {}).items():
        registers[kind] = Register("input", address, gain=gain)
    generates = whole.kind == "sunspec" and whole.to is None and whole.bus in grid.generators.bus
    if generates:
        registers |= dict.fromkeys(("running", "output-p", "output-q", "set-p", "set-q"))
    for kind, register in registers.items():
        if not_on_dc(grid, kind.rpartition("-")[2]):
            continue
        unit = _PRESET_UNITS.get(kind.rpartition("-")[2], "")
        point = replace(whole, kind=kind, register=register, unit=unit)
        if unit not in ("W", "var"):
            point = replace(point, to=None, scale=1.0, sigma=0.0)
        if kind in ("v", "f") or (generates and kind in READINGS):
            point = replace(point, circuit=1)
        _check_place(point, grid)
        yield point


def _in_our_units(point: DevicePoint, grid: Grid) -> DevicePoint:
    size, base_kv = _SIZES.get(point.unit, 1.0), float(grid.buses.base_kv[grid.index[point.bus]])
    if point.unit in ("V", "kV", "A"):
        if not base_kv > 0:
            cause = f"{grid.name} gives bus {point.bus} no base voltage"
            raise ValueError(f"{cause}, so {point.unit} cannot be converted: set its baseKV")
        amperes = 1000 * grid.base_mva / (sqrt(grid.phases) * base_kv)
        size = 1 / {"V": 1000 * base_kv, "kV": base_kv, "A": amperes}[point.unit]
    elif point.unit == "pu" and point.kind[-1] in "pq":
        size = grid.base_mva
    return replace(point, per_unit=size, sigma=point.sigma * size)
