"""A member on a grid with droop. Its secondary control runs beside the epochs, and not in them."""

from flock_node.droop.exchange import EXCHANGE
from flock_node.droop.field import DroopField
from flock_node.droop.handover import HandoverRamp
from flock_node.droop.islands import survey_islands
from flock_node.droop.secondary import Secondary
from flock_node.member import Member
from flock_protocol import const
from flock_protocol.frames import DATA, POSTED

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from flock_node.hints import Steps
    from flock_node.job import Job
    from flock_node.node import Node
    from flock_protocol.config import Config
    from flock_protocol.frames import Frame


def start(node: "Node", config: "Config") -> Member:
    return DroopMember(node, config)


class DroopMember(Member):
    def __init__(self, node: "Node", config: "Config") -> None:
        super().__init__(node, config)
        self.secondary = Secondary(self)
        self.fields[0] = self.host_field = DroopField(self, self.secondary)

    def survey(self, job: "Job", missing: bool) -> "Steps[None]":
        yield from super().survey(job, missing)
        droop = self.config.settings["droop"]
        self.secondary.islands = yield from survey_islands(job, droop["utility"])
        self.secondary.islands.lacks_a_node = missing
        job.ramp = HandoverRamp(self.secondary)  # type: ignore[assignment]
        for bus in () if "dc" in job.settings else job.area.buses:
            # The angles' reference is no slack: at nominal frequency it gives its set-point.
            if bus.adopted and bus.reference and bus.number != droop["utility"]:
                unit = bus.generators[0]
                unit.p_min = unit.p_max = unit.p

    def receive(self, frame: "Frame") -> None:
        if frame.kind == DATA and frame.flags & POSTED and frame.round == EXCHANGE:
            if self.links.receive(frame):
                self.secondary.exchange.receive(frame)
        else:
            super().receive(frame)

    def poll(self) -> int:
        self.secondary.work()
        return self.secondary.send(super().poll())
