"""One bus's part of the optimal power flow: its balance, its voltage, and its lines' losses."""

from math import sqrt

from flock_node.dispatch.limits import Limit, along
from flock_node.linalg.fronts import PIN, scaled
from flock_protocol import const
from flock_protocol.config import HOLDS_Q

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Iterable, Sequence

    from flock_node.dispatch.limits import Review, Tuning
    from flock_node.dispatch.relief import Penalty
    from flock_node.hints import Row, State
    from flock_node.job import Job
    from flock_node.model.area import Bus, Generator
    from flock_node.model.line import Line, Pair

_VOLTAGE_UNIT = const(0.2)  # the usual width of a bus's limits
_TOLERANCE = const(2e-5)  # in per unit; single precision cannot settle much closer
_LONGEST_STEP = const(0.3)  # in the angle across a line: beyond it, the linearisation misleads
_VOLTAGE_STEP_WEIGHT = const(3)  # a voltage may step only a third as far

# A balance gives way last and a generator's limit next, so that the blame falls on the network.
_NETWORK_COMPLIANCE = const(1e-8)
_GENERATOR_COMPLIANCE = const(3e-9)
_BALANCE_COMPLIANCE = const(3e-10)


def power_tolerance(unit: float) -> float:
    """How far a power may miss its limit: less in a grid that is small for its base."""
    return _TOLERANCE * min(unit, 1)


class BusProgram:
    """`p` and `q` limit what the generators that can move give together: 0 where there are none.

    `unit` is a typical flow in the grid. Every weight follows from it, whatever the MVA base.
    """

    def __init__(self, job: "Job", bus: "Bus", unit: float) -> None:
        self.bus = bus
        self.unit = unit
        generators = bus.generators
        self.regulating = regulating = any(generator.mode != HOLDS_Q for generator in generators)
        frees_q = job.settings["control"] == "pq" and not bus.adopted
        self.rates_power = job.settings.get("line_limit") == "power"  # and not the current
        self.holds_voltage = regulating and not frees_q
        # A slack takes the rest, whether or not its node is there.
        self.moving_p = generators[: int(bus.reference)] if bus.adopted else generators
        self.moving_q = generators if regulating or frees_q else []
        self.p = self._generation([(g.p_min, g.p_max) for g in self.moving_p])
        self.q = self._generation([(g.q_min, g.q_max) for g in self.moving_q])
        low, high = bus.vm_min - 1, bus.vm_max - 1
        self.voltage = Limit(bus.columns[1:2], low, high, _VOLTAGE_UNIT, _TOLERANCE)
        self.voltage.compliance = _NETWORK_COMPLIANCE * _VOLTAGE_UNIT**2 / unit
        self.voltage.gradient = (1.0,)
        self.currents = [
            (line, self._power(line.columns, float("-inf"), line.limit, _NETWORK_COMPLIANCE))
            for line in bus.lines
            if line.limit
        ]
        self.limits = [self.p, self.q] + [limit for _, limit in self.currents]
        if not self.holds_voltage:
            self.limits.append(self.voltage)
        self.penalties: list[Penalty] = []  # in a relief
        self._drops: list[tuple[Line, Pair]] = []
        self.turns: list[list[float]] = []

    def followers(self) -> list[Limit]:
        """The limits on what the grid decides, as against what a generator is set to."""
        limits = [limit for _, limit in self.currents]
        limits.append(self.q if self.regulating else self.voltage)
        return limits + [self.p] if self.bus.reference else limits

    def _generation(self, ranges: list[tuple[float, float]]) -> Limit:
        low = high = 0.0
        for least, most in ranges:
            low, high = low + least, high + most
        compliance = _GENERATOR_COMPLIANCE if ranges else _BALANCE_COMPLIANCE
        return self._power(self.bus.columns, low, high, compliance)

    def _power(self, columns: "Sequence[int]", low: float, high: float, compliance: float) -> Limit:
        limit = Limit(columns, low, high, self.unit, power_tolerance(self.unit))
        limit.compliance = compliance * self.unit
        return limit

    def linearise(self, x: "State") -> None:
        bus = self.bus
        p, q, self.p.gradient, self.q.gradient = bus.injection(x)
        for generator in bus.generators:
            p -= 0 if generator in self.moving_p else generator.p
            q -= 0 if self.moving_q else _held_q(generator)
        self.p.value, self.q.value = p + bus.load_p, q + bus.load_q
        self.voltage.value = bus.generators[-1].vm - 1 if self.holds_voltage else x[bus.columns[1]]
        self._drops = [(line, line.drop(x)) for line in bus.lines if line.is_from]
        self.turns = []
        for line, limit in self.currents:
            real, imag, by_real, by_imag = line.power(x) if self.rates_power else line.current(x)
            limit.value = size = sqrt(real * real + imag * imag)
            cosine, sine = (real / size, imag / size) if size else (1.0, 0.0)
            limit.gradient = [cosine * a + sine * b for a, b in zip(by_real, by_imag)]
            self.turns.append([cosine * b - sine * a for a, b in zip(by_real, by_imag)])

    def rows(self, x: "State", tuning: "Tuning") -> "Iterable[Row]":
        """Half their sum of squares models the losses and the barriers around `x`."""
        angle, magnitude = self.bus.columns[:2]
        if self.bus.reference:
            yield (angle,), (PIN,), -PIN * x[angle]
        if self.holds_voltage:
            yield (magnitude,), (PIN,), PIN * (self.voltage.value - x[magnitude])
        else:
            stiffness = 2 * (tuning.damping * self.unit + abs(self._leak()))
            yield self.voltage.row(tuning, stiffness, 2 * self._leak() * (1 + x[magnitude]))
        yield self.p.row(tuning)
        yield self.q.row(tuning)
        for penalty in self.penalties:
            yield from penalty.rows(self, tuning)
        for (line, limit), turn in zip(self.currents, self.turns):
            yield limit.row(tuning)
            # A current limit is a circle: a step along its tangent leaves it, at this cost.
            weight = sqrt(limit.bounds[0].price / max(limit.value, line.limit))
            yield line.columns, scaled(weight, turn), 0.0
        for line, (direct, across, by_direct, by_across) in self._drops:
            weight = sqrt(2 * (abs(line.g) + tuning.damping * _admittance(line)))
            pull = -2 * line.g / weight
            yield line.columns, scaled(weight, by_direct), pull * direct
            yield line.columns, scaled(weight, by_across), pull * across

    def _leak(self) -> float:
        """The conductance to earth of the lines' ends here."""
        return sum(line.shunt_g / (line.tap * line.tap) for line in self.bus.lines)

    def review(self, step: "State", tuning: "Tuning", review: "Review") -> None:
        for limit in self.limits:
            limit.review(step, tuning, review)
        if self.holds_voltage:
            review.stuck = max(review.stuck, self.voltage.excess() / _TOLERANCE)
        vm_step = abs(step[self.bus.columns[1]])
        longest = _VOLTAGE_STEP_WEIGHT * vm_step
        review.losses += self._leak() * (1 + self.voltage.value) * (1 + self.voltage.value)
        for line, (direct, across, by_direct, by_across) in self._drops:
            more_direct = along(by_direct, line.columns, step)
            more_across = along(by_across, line.columns, step)
            direct, across = direct + more_direct, across + more_across
            squared = more_direct * more_direct + more_across * more_across
            review.losses += line.g * (direct * direct + across * across)
            review.move += abs(line.g) * squared
            review.error += _admittance(line) * (squared + vm_step * sqrt(squared))
            longest = max(longest, abs(more_across))
        review.overshoot = max(review.overshoot, longest / _LONGEST_STEP)
        for (line, limit), turn in zip(self.currents, self.turns):
            # The limit's row saw only the change along the current, and not that across it.
            aside = along(turn, line.columns, step)
            excess = sqrt(limit.value * limit.value + aside * aside) - max(limit.value, line.limit)
            review.error += max(excess, 0.0)

    def set_targets(self) -> None:
        self._drops, self.turns = [], []  # the estimator needs their heap until the next scan
        self.p.gradient = self.q.gradient = ()
        generators = self.bus.generators
        if self.bus.adopted or not generators:
            return
        p = _share(self.p.value, [(g.p, g.p_min, g.p_max) for g in generators])
        if self.moving_q:
            q = _share(self.q.value, [(g.q, g.q_min, g.q_max) for g in generators])
        else:
            q = list(map(_held_q, generators))
        # In a relief the voltage may break a limit, but no set-point may.
        vm = min(max(1 + self.voltage.value, self.bus.vm_min), self.bus.vm_max)
        for generator, own_p, own_q in zip(generators, p, q):
            moves = self.moving_q and not self.holds_voltage
            generator.target = own_p, own_q, vm if moves else generator.vm


def _admittance(line: "Line") -> float:
    return sqrt(line.g * line.g + line.b * line.b)


def _held_q(generator: "Generator") -> float:
    return min(max(generator.q, generator.q_min), generator.q_max)


def _share(total: float, units: list[tuple[float, float, float]]) -> list[float]:
    """Split a total among generators, each as (output, low, high), by the room that they have."""
    outputs = [min(max(output, low), high) for output, low, high in units]
    missing = total - sum(outputs)
    rooms = [
        min(high - output if missing > 0 else output - low, abs(missing))
        for output, (_, low, high) in zip(outputs, units)
    ]
    part = missing / (max(sum(rooms), abs(missing)) or 1)
    return [output + part * room for output, room in zip(outputs, rooms)]
