"""Names for annotations. Only type checkers import this module."""

from collections.abc import Generator, Sequence
from typing import Protocol, TypeVar

from flock_node.model.area import Area

Result = TypeVar("Result")

# A computation that yields True while it waits for a frame, and None to let the node breathe.
Steps = Generator[bool | None, None, Result]

# Values by column. Column 2n is bus n's angle, and column 2n + 1 its voltage's deviation from 1.
State = dict[int, float]

# One equation of a least-squares problem: columns, their coefficients, and the right-hand side.
Row = tuple[Sequence[int], Sequence[float], float]

# A method's status, the same on every node, and its count of iterations.
Outcome = tuple[str, int]


class Panel(Protocol):
    """Real meters and actuators, in place of some of the plant's."""

    def measure(self, area: Area) -> Steps[None]:
        """Overwrite the value, sigma and source of the meters that are wired up."""

    def actuate(self, area: Area) -> None:
        """Put out the generators' commands."""
