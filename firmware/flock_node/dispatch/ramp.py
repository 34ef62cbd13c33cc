"""From the optimizer's targets to this scan's commands.

Each scan's dispatch carries that scan's meter noise, so the generators aim at the mean of those
since the load last changed. All of them cover the same share of the way there, which keeps the
slack and every flow between the old state and the new.
"""

from math import isfinite

from flock_protocol import const
from flock_protocol.config import ABSENT, ANGLE, HOLDS_Q, V
from flock_protocol.payloads import HUGE

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Sequence

    from flock_node.hints import Commands, Steps
    from flock_node.job import Job
    from flock_node.model.area import Bus, Generator

_MEAN_SCANS = const(32)  # the mean's memory: longer, and it would lag behind a drifting load
_TREND_GAIN = const(0.4)
_TREND_VARIANCE = const(0.25)  # the share of the noise's that this gain leaves: gain / (2 - gain)
_SIGNIFICANT = const(30.0)  # a squared shift over its variance, beyond which the load has changed
_LEAST_SHIFT = const(1e-4)  # in per unit: with exact meters, less is the optimizer's tolerance

_NOISE_SCANS = const(24)  # how many second differences are kept
_BEND_VARIANCE = const(1.5)  # of the mean of two samples less a third, in one sample's variance
_NOISE_PERCENTILE = const(70)  # about where the squares of Gaussian noise reach their mean
_CALM_SCANS = const(4)  # so many in a row overrule that percentile
_CALM_MARGIN = const(4)  # times their largest square, which may be small by chance
_METERS_PER_TARGET = const(4)  # a flow is metered about this often, and the estimate averages them

_VOLTAGE_RANGE = const(0.1)  # for the ramp, where a bus's limits give none
_LEAST_OUTPUT = const(0.01)  # in per unit, so that an idle grid's generators can still move
_WHOLE_WAY = const(0.999)  # a share that only rounding keeps below 1


def ramp_towards(job: "Job", targets: "Commands | None", most: float) -> "Steps[Commands | None]":
    """No generator moves by more than `most` of its range. None on any node holds them all."""
    if not job.ramp:
        output = sum(abs(g.p) + abs(g.q) for bus in job.area.buses for g in bus.generators)
        (output,), _ = yield from job.net.agree((output,))
        job.ramp = Ramp(max(output, _LEAST_OUTPUT))
    return (yield from job.ramp.steer(job, targets, most))


class Ramp:
    """`scans` have passed since the load last changed. `output` is the whole grid's."""

    def __init__(self, output: float) -> None:
        self.scans = 0
        self._output = output
        self._explained = 0.0  # about the most variance that the meters can give a target
        self._aims: dict[int, _Aim] = {}

    def steer(
        self, job: "Job", targets: "Commands | None", most: float
    ) -> "Steps[Commands | None]":
        changed = not self.scans
        # As an endless way to go, a veto also stops the nodes that know of no such thing.
        to_target = to_goal = HUGE if targets is None else most
        units, targets = [], targets or {}
        for bus in job.area.buses:
            for generator in bus.generators:
                if generator.id in targets:
                    aim = self._aims.get(generator.id) or _Aim(generator)
                    self._aims[generator.id] = aim
                    changed |= aim.observe(targets[generator.id], self.scans + 1, self._explained)
                    to_target = max(to_target, self._distance(bus, generator, aim.last, most))
                    to_goal = max(to_goal, self._distance(bus, generator, aim.goal, most))
                    units.append(generator)
        variance = 0.0
        for meter in job.area.meters:
            if meter.source != ABSENT and meter.kind not in (V, ANGLE):
                variance += meter.sigma * meter.sigma
        (self._explained,), (anywhere, to_target, to_goal) = yield from job.net.agree(
            (variance / _METERS_PER_TARGET,), (float(changed), to_target, to_goal)
        )
        if to_goal > HUGE / 2:
            self.scans = 0
            return None
        self.scans = 1 if anywhere else self.scans + 1
        share = most / (to_target if anywhere else to_goal)
        commands: Commands = {}
        for generator in units:
            aim = self._aims[generator.id]
            if anywhere:
                aim.restart()
            goal = (
                aim.goal if share > _WHOLE_WAY else _towards(_present(generator), aim.goal, share)
            )
            commands[generator.id] = goal
        return commands

    def _distance(
        self, bus: "Bus", generator: "Generator", goal: "Sequence[float]", most: float
    ) -> float:
        """The longest move that the goal asks of a generator, as a share of its range.

        The way back to a limit that is broken comes on top of `most` of that range.
        """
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
                span = high - low
            span += max(low - now, now - high, 0.0) / most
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
        weight = 1 / min(scans, _MEAN_SCANS)
        # A drift shows in the trend. A jump must show at once, or it would stay in the mean.
        shift = max(
            _squared_distance(self._trend, self.goal) / (_TREND_VARIANCE + weight),
            _squared_distance(target, self.goal) / (1 + 2 * weight),
        )
        variance = min(self._variance(), explained)
        self._measure_noise(target)
        self._mean = _towards(self._mean, target, weight)
        # The goal stands still between times, which come further apart as the mean firms up.
        if not scans % _MEAN_SCANS or not scans & (scans - 1):
            self.goal = self._mean
        return shift > _SIGNIFICANT * variance + _LEAST_SHIFT * _LEAST_SHIFT

    def _measure_noise(self, target: "Sequence[float]") -> None:
        """A steady drift cancels in the second difference, and noise does not."""
        self._history = history = self._history[-2:] + [target]
        if len(history) == 3:
            bend = _squared_distance(_towards(history[0], target, 0.5), history[1])
            self._noise = self._noise[1 - _NOISE_SCANS :] + [bend / _BEND_VARIANCE]

    def _variance(self) -> float:
        """The quantile that gives Gaussian noise's variance, but leaves out a load's jumps.

        A whole spell of jumps would count, so a few calm scans overrule it.
        """
        noise = self._noise or [0.0]
        usual = sorted(noise)[(len(noise) - 1) * _NOISE_PERCENTILE // 100]
        return min(usual, _CALM_MARGIN * max(noise[-_CALM_SCANS:]))


def _present(generator: "Generator") -> "Sequence[float]":
    return generator.p, generator.q, generator.vm


def _towards(start: "Sequence[float]", end: "Sequence[float]", share: float) -> list[float]:
    return [one + share * (other - one) for one, other in zip(start, end)]


def _squared_distance(one: "Sequence[float]", other: "Sequence[float]") -> float:
    """Between two targets. The voltages of a whole island can move with no change in P or Q."""
    p, q, vm = one[0] - other[0], one[1] - other[1], one[2] - other[2]
    return p * p + q * q + vm * vm
