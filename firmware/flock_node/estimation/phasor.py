"""What an angle meter reads. Only an area that has one loads this."""

from math import pi

from flock_protocol import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from flock_node.estimation.rows import Reading
    from flock_node.hints import Row, State


def angle_row(reading: "Reading", x: "State") -> "Row":
    """It reads its bus's angle and its clock's offset, give or take whole turns."""
    columns, weight, clock = reading.columns(), 1 / reading.sigma, reading.meter.clock
    residual = reading.value - (x[clock] if clock else 0.0) - x[columns[0]]
    residual -= 2 * pi * round(residual / (2 * pi))
    return columns, (weight,) * len(columns), residual * weight
