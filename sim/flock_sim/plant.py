"""The physical grid: it follows set-points, loads and switches, and settles where physics says."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from flock_protocol import config
from flock_sim.grid import PV, SLACK, Grid, Ints
from flock_sim.network import Network, build_network
from flock_sim.powerflow import Flow, solve_flow


class PowerSystem:
    """`grid` and `flow` are those of the last `settle`. Each load is scaled by its `load_scale`."""

    def __init__(self, grid: Grid) -> None:
        self.grid = self._case = grid
        self.load_scale = np.ones(len(grid.buses))
        self.network = build_network(grid)
        self.flow = solve_flow(grid, self.network)
        self._switched = False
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

    def switch_lines(self, rows: Sequence[int], closed: bool) -> None:
        self._lines[list(rows)] = closed
        self._switched = True

    def switch_generators(self, bus: int, running: bool) -> None:
        self._generators[self._case.generators.bus == bus] = running
        self._switched = True

    def settle(self, load_share: float | np.ndarray = 1.0) -> Flow:
        """Solve the power flow. If it has no solution, the whole grid is dark for this scan."""
        case, scale = self._case, self.load_scale * load_share
        p_mw, q_mvar, vm = self._set_points.copy()
        running = self._generators.copy()
        self.grid = replace(
            case,
            buses=replace(
                case.buses, pd_mw=case.buses.pd_mw * scale, qd_mvar=case.buses.qd_mvar * scale
            ),
            generators=replace(
                case.generators, p_mw=p_mw, q_mvar=q_mvar, vm=vm, in_service=running
            ),
            branches=replace(case.branches, in_service=self._lines.copy()),
        )
        warm = self.flow.converged and not self._switched
        if self._switched:
            self.network, self._switched = build_network(self.grid), False
        self.flow = solve_flow(self.grid, self.network, self.flow.voltage if warm else None)
        if not self.flow.converged:
            parts = ("voltage", "p_mw", "q_mvar", "s_from", "s_to")
            self.flow = replace(
                self.flow, **{n: np.zeros_like(getattr(self.flow, n)) for n in parts}
            )
        return self.flow


def generator_modes(grid: Grid, network: Network) -> Ints:
    """What each generator's controller is doing, in the protocol's codes."""
    rows = grid.generator_rows
    role, leads = network.role[rows], network.reference[rows] == rows
    conditions = [~grid.running, (role == SLACK) & leads, role == SLACK, role == PV]
    modes = [config.OFF, config.SLACK, config.TIED, config.HOLDS_V]
    return np.select(conditions, modes, config.HOLDS_Q).astype(np.int64)
