"""The central estimator and the power flow, side by side with pandapower and power-grid-model.

Each solver is timed from its own description of the grid and the meters, already in memory, to the
voltages: from a flat start, to the same tolerance, best of several turns. A row is reported only if
the answers agree.

    python -m bench peers
"""

import logging
import time
import warnings
from collections.abc import Callable
from dataclasses import replace
from importlib.util import find_spec
from typing import Any

import numpy as np

from bench.rows import Row, row
from flock_sim.grid import Complexes, Grid
from flock_sim.network import build_network
from flock_sim.powerflow import solve_flow
from flock_sim.readings import Reading
from gridflock.files.cases import read_case
from gridflock.planning.sites import POWERS, Survey
from gridflock.solvers.estimator import estimate_centrally

TURNS = 5
SHORT_TURNS = 200  # where both take milliseconds, which any interruption spoils
MOST_SLOWDOWN = 3
TOLERANCE = 1e-6
AGREEMENT_PU = 1e-5
NOISE = 0.005
NAMES = {"case118": "IEEE 118"}

Solver = Callable[[], Complexes]


def measure() -> list[Row]:
    if missing := [n for n in ("pandapower", "numba", "power_grid_model") if not find_spec(n)]:
        raise SystemExit(f"install the `bench` extra first: it has {', '.join(missing)}")
    logging.getLogger("pandapower").setLevel(logging.ERROR)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return [
            *estimator_rows("case118", 5),
            *estimator_rows("case1354pegase", 3),
            power_flow_row("case118"),
            power_flow_row("case2869pegase"),
        ]


def estimator_rows(case: str, target: float) -> list[Row]:
    net, grid = load(case)
    readings = noisy_readings(net, grid)

    def ours() -> Complexes:
        estimate = estimate_centrally(replace(grid), readings, tol=TOLERANCE, deviations=False)
        return polar(estimate.vm, estimate.va_deg)

    what = f"Central estimator, {NAMES.get(case, case)}, {len(readings):,} readings"
    own, pandas = race(ours, pandapower_estimator(net, readings))
    beside, model = race(ours, grid_model_estimator(grid, readings), turns=SHORT_TURNS)
    return [
        row(
            what,
            f"{target} times faster than pandapower",
            versus(own, pandas, "pandapower"),
            pandas >= target * own,
        ),
        row(
            what,
            f"at most {MOST_SLOWDOWN} times slower than power-grid-model",
            versus(beside, model, "power-grid-model"),
            beside <= MOST_SLOWDOWN * model,
        ),
    ]


def power_flow_row(case: str) -> Row:
    import pandapower

    net, grid = load(case)
    flat = grid.with_buses(vm=np.ones(len(grid.buses)), va_deg=np.zeros(len(grid.buses)))

    def theirs() -> Complexes:
        pandapower.runpp(net, init="flat", numba=True, lightsim2grid=False)
        return polar(net.res_bus.vm_pu, net.res_bus.va_degree)

    # A new Grid each time, so that nothing is cached from the turn before.
    own, pandas = race(lambda: solve_flow(replace(flat)).voltage, theirs)
    return row(
        f"Power flow, {NAMES.get(case, case)}",
        "faster than pandapower with numba",
        versus(own, pandas, "pandapower"),
        own < pandas,
    )


def race(*solvers: Solver, turns: int = TURNS) -> list[float]:
    """Each solver's best time in seconds. The first, untimed turn compiles and checks them."""
    ours, *others = (voltage * abs(voltage[0]) / voltage[0] for voltage in (s() for s in solvers))
    for other in others:
        if not (apart := np.abs(other - ours).max()) < AGREEMENT_PU:
            raise RuntimeError(f"the solvers disagree by {apart:.1e} p.u.")
    best = [np.inf] * len(solvers)
    for _ in range(turns):
        for slot, solver in enumerate(solvers):
            start = time.perf_counter()
            solver()
            best[slot] = min(best[slot], time.perf_counter() - start)
    return best


def versus(own_s: float, other_s: float, name: str) -> str:
    verdict = "faster" if own_s < other_s else "slower"
    ratio = max(own_s, other_s) / min(own_s, other_s)
    times = f"{1e3 * own_s:.1f} ms against {1e3 * other_s:.1f} ms"
    return f"{ratio:.1f} times {verdict} than {name}: {times}"


def load(case: str) -> tuple[Any, Grid]:
    import pandapower.networks

    net = getattr(pandapower.networks, case)()
    return net, read_case(net)


def polar(vm: Any, va_deg: Any) -> Complexes:
    return np.asarray(vm * np.exp(1j * np.radians(va_deg)))


def noisy_readings(net: Any, grid: Grid) -> list[Reading]:
    """P and Q into each line, in the order of `net.line`, and then V, P and Q at every bus."""
    ends = zip(net.line.from_bus.tolist(), net.line.to_bus.tolist(), strict=True)
    lines = [(*pair, grid.circuit_of(branch)) for branch, pair in enumerate(ends)]
    meters = [Reading(kind, *line) for line in lines for kind in POWERS]
    meters += [Reading(kind, bus) for bus in net.bus.index.tolist() for kind in ("v", *POWERS)]
    survey = Survey(grid, build_network(grid), solve_flow(grid).voltage)
    random = np.random.default_rng(1)
    return [
        replace(r, value=random.normal(r.value, r.sigma)) for r in survey.measure(meters, NOISE)
    ]


def pandapower_estimator(net: Any, readings: list[Reading]) -> Solver:
    import pandas
    from pandapower.estimation import estimate

    def entry(slot: int, reading: Reading) -> tuple[Any, ...]:
        if reading.to is not None:
            line = net.line.index[slot // 2]
            return None, reading.kind, "line", line, reading.value, reading.sigma, "from"
        sign = 1 if reading.kind == "v" else -1  # pandapower counts a bus's load as positive
        return None, reading.kind, "bus", reading.bus, sign * reading.value, reading.sigma, None

    columns = "name", "measurement_type", "element_type", "element", "value", "std_dev", "side"
    rows = [entry(slot, reading) for slot, reading in enumerate(readings)]
    net.measurement = pandas.DataFrame(rows, columns=columns)

    def solve() -> Complexes:
        estimate(net, init="flat", tolerance=TOLERANCE, zero_injection=None)
        return polar(net.res_bus_est.vm_pu, net.res_bus_est.va_degree)

    return solve


def grid_model_estimator(grid: Grid, readings: list[Reading]) -> Solver:
    from power_grid_model import CalculationMethod, ComponentType, PowerGridModel

    tables = grid_model_tables(grid, readings)

    def solve() -> Complexes:
        nodes = PowerGridModel(tables).calculate_state_estimation(
            calculation_method=CalculationMethod.newton_raphson,
            error_tolerance=TOLERANCE,
            output_component_types=[ComponentType.node],
        )[ComponentType.node]
        return polar(nodes["u_pu"], np.degrees(nodes["u_angle"]))

    return solve


def grid_model_tables(grid: Grid, readings: list[Reading]) -> dict[str, Any]:
    """The grid in SI units, every bus at one rated voltage, with ids counted from the buses'."""
    from power_grid_model import MeasuredTerminalType, initialize_array

    size, branches, volts = len(grid.buses), grid.branches, 1e5
    ohms, nodes = volts**2 / (1e6 * grid.base_mva), np.arange(size)
    tables: dict[str, Any] = {}

    def add(name: str, count: int, **columns: Any) -> None:
        table = initialize_array("input", name, count)
        table["id"] = sum(map(len, tables.values())) + np.arange(count)
        for column, values in columns.items():
            table[column] = values
        tables[name] = table

    add("node", size, u_rated=volts)
    ends: dict[str, Any] = {"from_node": grid.from_rows, "to_node": grid.to_rows}
    ends |= {"from_status": grid.closed, "to_status": grid.closed}
    series = {"r1": branches.r * ohms, "x1": branches.x * ohms}
    across = {"g1": branches.g / ohms, "b1": branches.b / ohms}
    tap = {"k": branches.ratio, "theta": np.radians(branches.shift_deg)}
    add("generic_branch", len(branches), sn=1e6, **ends, **series, **across, **tap)
    shunt = {"g1": 1e6 * grid.buses.gs_mw / volts**2, "b1": 1e6 * grid.buses.bs_mvar / volts**2}
    add("shunt", size, node=nodes, status=1, g0=0, b0=0, **shunt)
    # A node with nothing on it would be held at zero injection, unlike in the other solvers.
    add("sym_load", size, node=nodes, status=1, type=0, p_specified=0, q_specified=0)
    add("source", 1, node=build_network(grid).reference[0], status=1, u_ref=1)

    def column(kind: str, field: str, unit: float) -> Any:
        return unit * np.array([getattr(r, field) for r in readings if r.kind == kind])

    measured = {"u_measured": column("v", "value", volts), "u_sigma": column("v", "sigma", volts)}
    add("sym_voltage_sensor", size, measured_object=nodes, **measured)
    lines = [r.branch(grid) for r in readings if r.kind == "p" and r.to is not None]
    terminals = [MeasuredTerminalType.branch_from] * len(lines) + [MeasuredTerminalType.node] * size
    add(
        "sym_power_sensor",
        len(terminals),
        measured_object=np.append(tables["generic_branch"]["id"][lines], nodes),
        measured_terminal_type=terminals,
        **{f"{kind}_measured": column(kind, "value", 1e6) for kind in POWERS},
        **{f"{kind}_sigma": column(kind, "sigma", 1e6) for kind in POWERS},
    )
    return tables
