"""The node's one model of a branch.

Everything comes from the voltage's difference across the series impedance. The usual product of
admittances and voltages cancels most of its digits, which single precision cannot spare.
"""

from math import cos, sin, sqrt

from flock_protocol import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Sequence

    from flock_node.hints import State
    from flock_protocol.layouts import Fields

    # Two values, then the gradient of each over the line's `columns`.
    Pair = tuple[float, float, Sequence[float], Sequence[float]]

# In single precision, the flow through a smaller impedance drowns in the voltages' rounding.
SWITCH_IMPEDANCE = 5e-5
_VOLTAGE_ROUNDING = const(2e-8)


class Line:
    """One end of a branch, seen from `bus`. A branch within an area is two Lines with one `id`.

    `g` and `b` are the series admittance; `limit` is on the current, 0 for none. `owner` is the
    node that was given the bus `far`, and `far_node` the one that has it now, which may stand in.
    """

    angles: "Sequence[float | None]" = ()  # the least and most from the from bus to the to bus

    def __init__(self, row: "Fields", is_from: bool) -> None:
        self.id: int = row["id"]
        self.is_from = is_from
        self.bus: int = row["from_bus" if is_from else "to_bus"]
        self.far: int = row["to_bus" if is_from else "from_bus"]
        self.owner: int = row["far_node"]
        self.far_node = self.owner
        self.r: float = row["r"]
        self.x: float = row["x"]
        self.shunt_g: float = row["shunt_g"] / 2
        self.shunt_b: float = row["shunt_b"] / 2
        self.tap: float = row["tap"] if is_from else 1.0
        self.far_tap: float = 1.0 if is_from else row["tap"]
        self.shift: float = row["shift"] if is_from else -row["shift"]
        self.limit: float = row["limit"]
        if row["angles"]:
            self.angles = row["angles"]
        self.columns = 2 * self.bus, 2 * self.bus + 1, 2 * self.far, 2 * self.far + 1
        self.set_precision(False)

    def set_precision(self, single: bool) -> None:
        """A near-zero impedance is a closed switch: any value will do that drops no voltage.

        `resolution` is the smallest flow that the voltages' rounding leaves meaningful.
        """
        size = sqrt(self.r * self.r + self.x * self.x) or 1.0
        floored = max(size, SWITCH_IMPEDANCE) if single else size
        self.g, self.b = self.r / size / floored, -self.x / size / floored
        self.resolution = _VOLTAGE_ROUNDING / floored if single else 0.0

    def drop(self, x: "State") -> "Pair":
        """The voltage across the series impedance, in phase with this end and in quadrature.

        The series losses are g times the sum of their squares.
        """
        angle, near, far_angle, far = self.columns
        tap, far_tap = self.tap, self.far_tap
        far_deviation = (x[far] - (far_tap - 1)) / far_tap
        far_vm = 1 + far_deviation
        half = (x[angle] - x[far_angle] - self.shift) / 2
        half_sine = sin(half)
        sine, versine = 2 * half_sine * cos(half), 2 * half_sine * half_sine
        direct = (x[near] - (tap - 1)) / tap - far_deviation + far_vm * versine
        across, along = far_vm * sine, far_vm - far_vm * versine
        return (
            direct,
            across,
            (across, 1 / tap, -across, (versine - 1) / far_tap),
            (along, 0.0, -along, sine / far_tap),
        )

    def current(self, x: "State") -> "Pair":
        """The current that enters here: its parts in phase with the voltage, and leading it."""
        direct, across, by_direct, by_across = self.drop(x)
        tap = self.tap
        g, b = self.g / tap, self.b / tap
        shunt_g, shunt_b = self.shunt_g / (tap * tap), self.shunt_b / (tap * tap)
        vm = 1 + x[self.columns[1]]
        real_by_angle = g * by_direct[0] - b * by_across[0]
        imag_by_angle = b * by_direct[0] + g * by_across[0]
        return (
            g * direct - b * across + shunt_g * vm,
            b * direct + g * across + shunt_b * vm,
            (real_by_angle, g / tap + shunt_g, -real_by_angle, g * by_direct[3] - b * by_across[3]),
            (imag_by_angle, b / tap + shunt_b, -imag_by_angle, b * by_direct[3] + g * by_across[3]),
        )

    def power(self, x: "State") -> "Pair":
        """P and Q entering here."""
        real, imag, by_real, by_imag = self.current(x)
        vm = 1 + x[self.columns[1]]
        p_by_angle, q_by_angle = vm * by_real[0], -vm * by_imag[0]
        return (
            vm * real,
            -vm * imag,
            (p_by_angle, vm * by_real[1] + real, -p_by_angle, vm * by_real[3]),
            (q_by_angle, -vm * by_imag[1] - imag, -q_by_angle, -vm * by_imag[3]),
        )
