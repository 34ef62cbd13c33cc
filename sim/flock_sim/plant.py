"""The physical grid: it follows set-points, loads and switches, and settles where physics says."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from flock_protocol import config
from flock_sim.grid import PV, SLACK, Floats, Grid, Ints
from flock_sim.network import Network, build_network, with_drawn_loads
from flock_sim.powerflow import Flow, flow_at, solve_flow, solve_voltage
from flock_sim.shedding import WHOLE, Island, Shares, reduced, served_shares

_WARM_ITERATIONS = 4  # a warm start that needs more may have jumped to a low-voltage solution


class PowerSystem:
    """`grid`, `flow` and `served` are those of the last `settle`, or at first the case's own.

    `grid` has the demand, each load scaled by its `load_scale`, and the set-points. `flow` is that
    of the share of each load that is `served`. Unless it `sheds`, it serves everything or nothing.
    The generators in the rows `followers` never form a grid, and stop where no other one runs.
    """

    def __init__(self, grid: Grid, sheds: bool = True, followers: Sequence[int] = ()) -> None:
        self.grid = self._case = grid
        self._forms = ~np.isin(np.arange(len(grid.generators)), followers)
        self.restrict((), grid.generators.p_min_mw, grid.generators.p_max_mw)
        self._sheds = sheds
        self._start()

    def _start(self) -> None:
        grid = self._case
        self.network = build_network(
            grid.with_generators(in_service=grid.generators.in_service & self._forms)
        )
        self.flow = solve_flow(grid, self.network)
        self.served: Floats = (self.network.live & self.flow.converged).astype(float)
        self.grid = with_drawn_loads(grid, self.flow.voltage)
        self.reset()
        self._switched = False

    def reset(self) -> None:
        """Back to the case's own loads, set-points and switches, from the next `settle`."""
        grid = self._case
        self.load_scale = np.ones(len(grid.buses))
        self._shares = np.ones((2, len(grid.buses)))  # of load and of generation, by bus
        self._switched = True
        self._set_points = np.array(
            [grid.generators.p_mw, grid.generators.q_mvar, grid.generators.vm]
        )
        self._lines = grid.branches.in_service.copy()
        self._generators = grid.generators.in_service.copy()

    def command(self, generator: int, p_mw: float, q_mvar: float, vm: float) -> None:
        """A generator follows its set-points as far as its limits let it."""
        limits = self._case.generators
        self._set_points[:, generator] = (
            min(max(p_mw, limits.p_min_mw[generator]), limits.p_max_mw[generator]),
            min(max(q_mvar, limits.q_min_mvar[generator]), limits.q_max_mvar[generator]),
            vm,
        )

    @property
    def wanted_mw(self) -> Floats:
        """Each generator's set-point, or 0 if it was not running at the last `settle`."""
        return np.asarray(
            self._set_points[0]
            * (self.grid.running & (self.flow.voltage[self.grid.generator_rows] != 0))
        )

    def restrict(self, rows: Sequence[int], low_mw: Floats, high_mw: Floats) -> None:
        """From the next `settle`, these generators give only so much, whatever they are set to."""
        self._restricted = list(rows), low_mw[list(rows)], high_mw[list(rows)]

    def switch_lines(self, rows: Sequence[int], closed: bool) -> None:
        self._lines[list(rows)] = closed
        self._switched = True

    def switch_generators(self, bus: int, running: bool) -> None:
        self._generators[self._case.generators.bus == bus] = running
        self._switched = True

    def settle(self, load_share: float | np.ndarray = 1.0, t_s: float = 0.0) -> Flow:
        """Solve the power flow. An island that has no solution sheds load, or curtails."""
        case, running = self._case, self._generators.copy()
        self.grid = self._now(load_share)
        warm = self.flow.converged and not self._switched and (self._shares == 1).all()
        if self._switched:
            formed = self.grid.with_generators(in_service=running & self._forms)
            self.network, self._switched = build_network(formed), False
        if not self._forms.all():
            running &= self._forms | self.network.live[case.generator_rows]
            self.grid = self.grid.with_generators(in_service=running)
        if not (warm and self._follow()):
            self._settle_islands()
        self.grid = with_drawn_loads(self.grid, self.flow.voltage)
        return self.flow

    def _now(self, load_share: float | np.ndarray) -> Grid:
        case, scale = self._case, self.load_scale * load_share
        p_mw, q_mvar, vm = self._set_points.copy()
        rows, low_mw, high_mw = self._restricted
        p_mw[rows] = np.clip(p_mw[rows], low_mw, high_mw)
        running = self._generators.copy()
        return replace(
            case,
            buses=replace(
                case.buses, pd_mw=case.buses.pd_mw * scale, qd_mvar=case.buses.qd_mvar * scale
            ),
            generators=replace(
                case.generators, p_mw=p_mw, q_mvar=q_mvar, vm=vm, in_service=running
            ),
            branches=replace(case.branches, in_service=self._lines.copy()),
        )

    def _follow(self) -> bool:
        """Move on from the last solution, if the next is near it."""
        grid, network = self.grid, self.network
        near, iterations, voltage = solve_voltage(
            grid, network, self.flow.voltage, _WARM_ITERATIONS
        )
        if near:
            self.flow = flow_at(grid, network, voltage, iterations)
        return near

    def _settle_islands(self) -> None:
        grid, network = self.grid, self.network
        voltage = np.zeros(len(grid.buses), dtype=complex)
        shares = np.ones_like(self._shares)
        for reference in np.unique(network.reference[network.live]).tolist():
            island = Island(grid, network, reference)
            before = Shares(*self._shares[:, island.buses].min(axis=1).tolist())
            point = island.settle(before if self._sheds else WHOLE)
            if point and (self._sheds or point.shares == WHOLE):
                voltage[island.buses] = point.voltage[island.buses]
                shares[:, island.buses] = np.reshape(point.shares, (2, 1))
            else:
                shares[:, island.buses] = 0
        lit = voltage != 0
        solved = bool((lit == network.live).all())
        self._shares, self.served = shares, served_shares(grid, *shares) * lit
        self.flow = flow_at(reduced(grid, network, *shares), network, voltage, converged=solved)


def generator_modes(grid: Grid, network: Network) -> Ints:
    """What each generator's controller is doing, in the protocol's codes."""
    rows = grid.generator_rows
    role, leads = network.role[rows], (network.reference[rows] == rows) | grid.is_dc
    conditions = [~grid.running, (role == SLACK) & leads, role == SLACK, role == PV]
    modes = [config.OFF, config.SLACK, config.TIED, config.HOLDS_V]
    return np.select(conditions, modes, config.HOLDS_Q).astype(np.int64)
