"""What stands between an optimizer and the plant.

Only a converged, feasible dispatch passes. Each scan's dispatch carries that scan's meter noise,
so the generators aim at the mean of those since the load last changed. All of them cover the same
share of the way there, which keeps the slack and every flow between the old state and the new.
"""

from math import isfinite

from flock_node.job import OK
from flock_protocol.config import ABSENT, ANGLE, HOLDS_Q, V

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence

    from flock_node.hints import Steps
    from flock_node.job import Job
    from flock_node.model.area import Bus, Generator

_MEAN_SCANS = 32
_NOISE_SCANS = 24
_TREND_GAIN = 0.4  # which leaves the trend a quarter of the noise's variance
_SIGNIFICANT = 30.0  # a squared shift over its variance, beyond which the load has changed
_LEAST_SHIFT = 1e-4  # in per unit
_VOLTAGE_RANGE = 0.1  # for the ramp, where a bus's limits give none


def govern(job: "Job", status: str) -> "Steps[None]":
    """Turn the generators' targets into commands. With no command, a generator stays as it is."""
    units = [(bus, g) for bus in job.area.buses for g in bus.generators if g.target and not g.held]
    if job.settings.get("ramp") is None:  # one dispatch from exact readings, for a study
        for _, generator in units if status == OK else ():
            generator.command = generator.target
        return
    governor = job.memory.get("governor")
    if status != OK:
        if governor:
            governor.scans = 0
        if job.net.parent is None:
            job.alarm("holding the last safe set-points: the dispatch is " + status)
        return
    if not governor:
        output = sum(abs(g.p) + abs(g.q) for bus in job.area.buses for g in bus.generators)
        (output,), _ = yield from job.net.agree((output,))
        governor = job.memory["governor"] = _Governor(max(output, 0.01))
    yield from governor.steer(job, units)


class _Governor:
    """`scans` have passed since the load last changed. `output` is the whole grid's."""

    def __init__(self, output: float) -> None:
        self.scans = 0
        self._output = output
        self._explained = 0.0  # about the most variance that the meters can give a target
        self._aims: dict[int, _Aim] = {}

    def steer(self, job: "Job", units: "list[tuple[Bus, Generator]]") -> "Steps[None]":
        changed = not self.scans
        to_target = to_goal = ramp = job.settings["ramp"]
        for bus, generator in units:
            aim = self._aims.get(generator.id) or _Aim(generator)
            self._aims[generator.id] = aim
            changed |= aim.observe(generator.target or (), self.scans + 1, self._explained)
            to_target = max(to_target, self._distance(bus, generator, aim.last))
            to_goal = max(to_goal, self._distance(bus, generator, aim.goal))
        meters = [m for m in job.area.meters if m.source != ABSENT and m.kind not in (V, ANGLE)]
        (self._explained,), (anywhere, to_target, to_goal) = yield from job.net.agree(
            (sum(m.sigma * m.sigma for m in meters) / 4,), (float(changed), to_target, to_goal)
        )
        self.scans = 1 if anywhere else self.scans + 1
        share = ramp / (to_target if anywhere else to_goal)
        for _, generator in units:
            aim = self._aims[generator.id]
            if anywhere:
                aim.restart()
            p, q, vm = aim.goal if share > 0.999 else _towards(_present(generator), aim.goal, share)
            generator.command = p, q, vm

    def _distance(self, bus: "Bus", generator: "Generator", goal: "Sequence[float]") -> float:
        """The longest move that the goal asks of a generator, as a share of its range."""
        ranges = (
            (generator.p_min, generator.p_max, self._output),
            (generator.q_min, generator.q_max, self._output),
            (bus.vm_min, bus.vm_max, _VOLTAGE_RANGE),
        )
        # Of its reactive power and its voltage, one is set and the other only follows.
        longest = 0.0
        for index in 0, 1 if generator.mode == HOLDS_Q else 2:
            now, (low, high, span) = _present(generator)[index], ranges[index]
            if low < high and isfinite(high - low):
                span = max(high, now) - min(low, now)
            longest = max(longest, abs(goal[index] - now) / span)
        return longest


class _Aim:
    """One generator's targets so far, each (p, q, vm), and the `goal` that it is sent towards."""

    def __init__(self, generator: "Generator") -> None:
        self.last: Sequence[float] = _present(generator)
        self._history: list[Sequence[float]] = []
        self._noise: list[float] = []
        self.restart()

    def restart(self) -> None:
        self.goal = self._mean = self._trend = self.last

    def observe(self, target: "Sequence[float]", scans: int, explained: float) -> bool:
        """Take in a target, the `scans`th since a change. Return whether it shows another."""
        self.last = target
        self._trend = _towards(self._trend, target, _TREND_GAIN)
        shift = _squared_distance(self._trend, self.goal)
        variance = min(self._variance(), explained) * (0.25 + 1 / min(scans, _MEAN_SCANS))
        self._measure_noise(target)
        self._mean = _towards(self._mean, target, 1 / min(scans, _MEAN_SCANS))
        # The goal stands still between times, which come further apart as the mean firms up.
        if not scans % _MEAN_SCANS or not scans & (scans - 1):
            self.goal = self._mean
        return shift > _SIGNIFICANT * variance + _LEAST_SHIFT * _LEAST_SHIFT

    def _measure_noise(self, target: "Sequence[float]") -> None:
        """A steady drift cancels in the second difference, and noise does not."""
        self._history = history = self._history[-2:] + [target]
        if len(history) == 3:
            bend = _squared_distance(_towards(history[0], target, 0.5), history[1])
            self._noise = self._noise[1 - _NOISE_SCANS :] + [bend / 1.5]

    def _variance(self) -> float:
        """The quantile that gives Gaussian noise's variance, but leaves out a load's jumps.

        A whole spell of jumps would count, so a few calm scans overrule it.
        """
        noise = self._noise or [0.0]
        return min(sorted(noise)[(len(noise) - 1) * 7 // 10], 4 * max(noise[-4:]))


def _present(generator: "Generator") -> "Sequence[float]":
    return generator.p, generator.q, generator.vm


def _towards(start: "Sequence[float]", end: "Sequence[float]", share: float) -> list[float]:
    return [one + share * (other - one) for one, other in zip(start, end)]


def _squared_distance(one: "Sequence[float]", other: "Sequence[float]") -> float:
    """Between two outputs, in P and Q."""
    p, q = one[0] - other[0], one[1] - other[1]
    return p * p + q * q
