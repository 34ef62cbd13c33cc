"""Names for annotations. Only type checkers import this module."""

from collections.abc import Generator, Sequence
from typing import Protocol, TypeVar

from flock_node.job import Job

Result = TypeVar("Result")
Value = TypeVar("Value")

# A computation that yields True while it waits for a frame, and None to let the node breathe.
Steps = Generator[bool | None, None, Result]

# Values by column. Column 2n is bus n's angle, and column 2n + 1 its voltage's deviation from 1.
State = dict[int, float]

# One equation of a least-squares problem: columns, their coefficients, and the right-hand side.
Row = tuple[Sequence[int], Sequence[float], float]

# Set-points (P, Q, V), by generator's id.
Commands = dict[int, Sequence[float]]

# A method's status, the same on every node, and its count of iterations.
Outcome = tuple[str, int]


class Field(Protocol):
    """The plant, as far as a node's own area goes.

    A node may have several. They are read in turn, so that a later one overlays the earlier.
    """

    def read(self, job: Job) -> Steps[bool]:
        """Put what it sees of scan `job.net.scan` into the area's meters and generators.

        False means that the switching is no longer the area's, and ends the epoch.
        """

    def apply(self, job: Job, commands: Commands) -> None:
        """Put out what the gate has passed. A generator with no command stays as it is."""
