"""A generator that forms the grid, as a method of secondary control sees it."""

from flock_protocol import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Sequence
    from typing import Any

    from flock_node.member import Member
    from flock_protocol.commands import Triple

_P, _Q, _V = const(0), const(1), const(2)
_SAME_VM = const(1e-6)  # as the gate has it: a voltage that the case holds beyond a limit may stay
_LISTENING_SCANS = const(2)  # the first may have been half over when its node started


class Source:
    """Its droop lines pass through `base`, raised by the two offsets, which a method sets.

    `base` is the P, Q and V that the dispatch last chose, and at first the set-points that it
    held. docs/new-method.md describes the other attributes.
    """

    def __init__(self, member: "Member", number: int, points: "Sequence[float]") -> None:
        """`points` are the set-points that it holds, and then those with which the run began."""
        held, self.first = points[:3], points[3:6]
        settings = member.config.settings
        unit = next(unit for unit in member.area.all_generators if unit.id == number)
        self.id, self.bus = number, unit.bus
        self.hz_per_p, self.vm_per_q, vm_min, vm_max = settings["sources"][str(number)]
        self.scan_s: float = member.config.scan_ms / 1000
        self.settle_s: float = settings["droop"]["settle_s"]
        self.params: dict[str, Any] = dict(settings.get("params", ()))
        self.complaint = ""  # of a user's method, in this scan
        self.memory: dict[str, Any] = {}
        self.frequency_offset_hz = self.vm_offset = 0.0
        self.frequency_error_hz = self.frequency_sigma_hz = self.vm_error = self.vm_drop = 0.0
        self.base: Triple = held
        self.held = self.output = held
        self.basis = 0  # the scan of the dispatch that chose `base`
        self.recent = 0, 0.0, 0.0  # a scan, with the frequency's deviation and the voltage then
        self.listening_scans = _LISTENING_SCANS  # left, to learn its neighbours' offsets
        lows, highs = member.gate._limits[number]
        # A bus's limits may pin a voltage for the dispatch, about which it still has to droop.
        self.lows, self.highs = (lows[_P], lows[_Q], vm_min), (highs[_P], highs[_Q], vm_max)
        self._droops_with = _P if "dc" in settings else _Q

    def observe(self, output: "Sequence[float]", held: "Triple") -> None:
        """The errors are those of the droop lines, until a better reading replaces them."""
        self.output, self.held, power = output, held, self._droops_with
        self.frequency_error_hz = self.hz_per_p * (held[_P] - output[_P])
        self.vm_error = self.terminal_vm(output, held) - self.base[_V]
        self.vm_drop = self.vm_per_q * (output[power] - self.base[power])

    def terminal_vm(self, output: "Sequence[float]", held: "Triple") -> float:
        """By the droop line, which is far finer than a voltmeter."""
        power = self._droops_with
        return float(held[_V] - self.vm_per_q * (output[power] - held[power]))

    def vm_excess(self) -> float:
        """How far its droop has taken the terminal beyond the bus's limits."""
        vm = self.terminal_vm(self.output, self.held)
        return vm - self.within(_V, vm) if self.vm_per_q else 0.0

    def offset_range_hz(self) -> tuple[float, float]:
        """The offsets at which its set-point reaches its limits of P."""
        return self._range(_P, self.hz_per_p)

    def drop_range(self) -> tuple[float, float]:
        """The values of `vm_drop` at its limits."""
        return self._range(self._droops_with, self.vm_per_q)

    def join(self, frequency_offset_hz: float, vm_drop: float, is_dispatched: bool) -> None:
        """Take up the neighbours' offsets, after a restart.

        They count from the first set-points, unless a dispatch has replaced those. Its own share of
        that is lost, so its set-points are then taken to contain the offsets already.
        """
        base = list(self.base)
        if self.hz_per_p:
            self.frequency_offset_hz = frequency_offset_hz
            base[_P] -= frequency_offset_hz / self.hz_per_p
        if self.vm_per_q:
            self.vm_offset = vm_drop
            base[self._droops_with] -= vm_drop / self.vm_per_q
        self.base = base if is_dispatched else self.first

    def set_points(self) -> "Triple":
        """A point on its lines, within its limits. An offset of voltage beyond them is given up.

        It is the point at the present output, so that the limits apply to the terminal's voltage.
        """
        base, power = self.base, self._droops_with
        point = list(base)
        if self.hz_per_p:
            point[_P] += self.frequency_offset_hz / self.hz_per_p
        if self.vm_offset and self.vm_per_q:
            point[power] = self.output[power]
        point[_P], point[_Q] = self.within(_P, point[_P]), self.within(_Q, point[_Q])
        slide = self.vm_per_q * (point[power] - base[power])
        if self.vm_offset:
            point[_V] = self.within(_V, base[_V] + self.vm_offset - slide)
            self.vm_offset = point[_V] - base[_V] + slide
        elif abs(point[_V] - self.held[_V]) > _SAME_VM:  # a dispatch may keep a drooped terminal
            point[_V] = self.within(_V, point[_V])
        return point

    def within(self, index: int, value: float) -> float:
        return min(max(value, self.lows[index]), self.highs[index])

    def _range(self, index: int, slope: float) -> tuple[float, float]:
        if not slope:
            return 0.0, 0.0
        base = self.base[index]
        return slope * (self.lows[index] - base), slope * (self.highs[index] - base)
