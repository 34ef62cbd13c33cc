"""The host's own check of each command, for nodes that are dated, faulty or out of touch."""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from flock_protocol import commands as rules
from flock_protocol.config import HOLDS_Q
from flock_sim.grid import Grid
from gridflock.model.text import listed
from gridflock.plants.port import Command, Observation

_READING_ERROR = 0.05  # of a generator's output: a Q that is held follows its noisy reading
_VM_ROUNDING = 1e-4
_QUANTITIES = "P", "Q", "V"
_CAUSES = {
    rules.NOT_FINITE: "a set-point is not a finite number",
    rules.TOO_OLD: "the readings behind it are too old; slow nodes need a longer --scan",
    rules.OTHER_TOPOLOGY: "it answers a topology that has changed since",
    **{
        rules.OUTSIDE + at: f"its {name} is outside the limits"
        for at, name in enumerate(_QUANTITIES)
    },
}


class Refusal(NamedTuple):
    generator: int  # its row
    cause: int  # as flock_protocol.commands numbers them

    @property
    def is_unsafe(self) -> bool:
        """Whether the method is at fault, and not the timing."""
        return self.cause not in (rules.TOO_OLD, rules.OTHER_TOPOLOGY)


def describe_refusals(refusals: Iterable[Refusal], grid: Grid) -> list[str]:
    """A line for each cause."""
    buses: dict[int, set[int]] = {}
    for generator, cause in sorted(refusals, key=lambda refusal: refusal.cause):
        buses.setdefault(cause, set()).add(int(grid.generators.bus[generator]))
    return [
        f"refused the command for the generator at bus {listed(sorted(where))}: "
        + _CAUSES.get(cause, "its node found it unfit")
        for cause, where in buses.items()
    ]


class CommandGate:
    """`base_mva` is the nodes' base, so that both gates allow for the same rounding."""

    def __init__(self, grid: Grid, base_mva: float, expiry_ms: float) -> None:
        units, buses, rows = grid.generators, grid.buses, grid.generator_rows
        self._scale = np.array([base_mva, base_mva, 1.0])
        self._lows = np.column_stack([units.p_min_mw, units.q_min_mvar, buses.vm_min[rows]])
        self._highs = np.column_stack([units.p_max_mw, units.q_max_mvar, buses.vm_max[rows]])
        self._expiry_ms = expiry_ms
        self._scans: dict[int, tuple[Observation, int]] = {}  # those not yet expired, with times
        self._last: Observation | None = None
        self._switched_scan = 0  # the first with the present topology

    def observe(self, scan: int, seen: Observation, now_ms: int) -> None:
        switches = "live", "closed", "modes"
        if self._last and any((getattr(seen, n) != getattr(self._last, n)).any() for n in switches):
            self._switched_scan = scan
        self._scans = {n: at for n, at in self._scans.items() if now_ms - at[1] < self._expiry_ms}
        self._scans[scan], self._last = (seen, now_ms), seen

    def admit(
        self, commands: Iterable[Command], now_ms: int
    ) -> tuple[list[Command], list[Refusal]]:
        """One node's commands pass together, within the limits, or not at all."""
        judged = [self._judge(command, now_ms) for command in commands]
        refusals = [Refusal(command.generator, cause) for command, cause in judged if cause]
        return [] if refusals else [command for command, _ in judged], refusals

    def _judge(self, command: Command, now_ms: int) -> tuple[Command, int]:
        seen, read_ms = self._scans.get(command.scan, (None, 0))
        if command.scan < self._switched_scan:
            return command, rules.OTHER_TOPOLOGY
        if not seen or now_ms - read_ms >= self._expiry_ms:
            return command, rules.TOO_OLD
        row, values = command.generator, (command.p_mw, command.q_mvar, command.vm)
        given = (
            values,
            (seen.p_mw[row], seen.q_mvar[row], seen.vm[row]),
            self._lows[row],
            self._highs[row],
        )
        if cause := rules.judge(*((part / self._scale).tolist() for part in np.array(given))):
            return command, cause
        p_mw, q_mvar, vm = rules.clamp(*np.array(given).tolist())
        return replace(command, p_mw=p_mw, q_mvar=q_mvar, vm=vm), rules.FIT


def beyond_control(commands: Iterable[Command], seen: Observation, grid: Grid) -> list[str]:
    """A warning if commands move a voltage or a Q, which `--control p` is meant to leave alone.

    They are not refused, since the first release left this to the method. Under droop and on DC,
    a set-point of P is also one of the voltage.
    """
    units, moved = grid.generators, set()
    for command in () if grid.droop or grid.is_dc else commands:
        row = command.generator
        if seen.modes[row] == HOLDS_Q:
            held_mvar = np.clip(seen.q_mvar[row], units.q_min_mvar[row], units.q_max_mvar[row])
            size_mva = np.hypot(max(abs(seen.p_mw[row]), abs(command.p_mw)), command.q_mvar)
            has_moved = abs(command.q_mvar - held_mvar) > _READING_ERROR * size_mva
        else:
            has_moved = abs(command.vm - seen.vm[row]) > _VM_ROUNDING
        if has_moved:
            moved.add(int(units.bus[row]))
    where = f"the generator at bus {listed(sorted(moved))}"
    return [f"the optimizer moves the Q or the voltage of {where}, under --control p"] * bool(moved)
