"""What the published estimators share: where an area's readings reach into its neighbours."""

from flock_node.estimation.rows import usable_readings
from flock_node.model.line import SWITCH_IMPEDANCE
from flock_protocol import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from flock_node.hints import State, Steps
    from flock_node.job import Job

DIVERGED = 50.0  # a step in per unit or radians


class Overlap:
    """`owners` has the node of each foreign column that this area's `readings` involve.

    After `meet`, for each peer: `borrowed` lists its columns that this area's readings involve,
    and `lent` this area's columns that its readings involve. `switches` are the closed ones.
    """

    def __init__(self, job: "Job") -> None:
        self._net = job.net
        self.readings = [r for r in usable_readings(job.area) if not r.meter.excluded]
        self.own = job.area.own_columns()
        involved = {column for reading in self.readings for column in reading.columns()}
        involved -= set(self.own)
        self.owners = {
            column: line.far_node
            for bus in job.area.buses
            for line in bus.lines
            for column in line.columns[2:]
            if column in involved
        }
        self.borrowed = {
            peer: sorted(column for column in involved if self.owners[column] == peer)
            for peer in job.net.peers
        }
        self.switches = [
            line
            for bus in job.area.buses
            for line in bus.lines
            if abs(line.r) + abs(line.x) < SWITCH_IMPEDANCE and job.sequence > 1
        ]
        self.switches.sort(key=lambda line: line.id)  # as at their far ends
        self.lent: dict[int, list[int]] = {}

    def meet(self) -> "Steps[None]":
        for peer in self._net.peers:
            self._net.send(peer, self.borrowed[peer])
        for peer in self._net.peers:
            self.lent[peer] = list((yield from self._net.receive(peer))[0])


def take_step(x: "State", step: "State") -> float:
    """Return the step's largest part. A wild one is not taken, so that `x` stays finite."""
    if not all(abs(change) < DIVERGED for change in step.values()):
        return DIVERGED
    for column, change in step.items():
        x[column] += change
    return max([abs(change) for change in step.values()] + [0.0])
