"""What an ammeter reads. Only an area that has one loads this."""

from math import sqrt

from flock_protocol import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Sequence

    from flock_node.model.line import Pair


def magnitude(power: "Pair", vm: float) -> "tuple[float, Sequence[float]]":
    """The current that carries this power, and its gradient."""
    p, q, by_p, by_q = power
    apparent = sqrt(p * p + q * q)
    if not apparent * vm:
        return 0.0, [0.0] * len(by_p)
    gradient = [(p * one + q * other) / (apparent * vm) for one, other in zip(by_p, by_q)]
    gradient[1] -= apparent / (vm * vm)
    return apparent / vm, gradient
