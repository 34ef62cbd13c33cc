"""A member that keeps its own time, and learns the switching from its devices and neighbours."""

import json

from flock_node.member import Member
from flock_node.membership.collection import collect
from flock_node.standalone import memory
from flock_node.standalone.field import OwnField
from flock_node.standalone.islands import find_islands
from flock_protocol import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from flock_node.hints import Steps
    from flock_node.job import Job
    from flock_node.membership.net import Net
    from flock_node.node import Node
    from flock_protocol.config import Config


def start(node: "Node", config: "Config") -> Member:
    return StandaloneMember(node, config)


class StandaloneMember(Member):
    """Its clock counts scans by itself, and is set by the root at the start of each."""

    def __init__(self, node: "Node", config: "Config") -> None:
        super().__init__(node, config)
        io = json.loads(config.standalone.decode())["io"]
        self.host_field = self.field = OwnField(self, io["plan"])
        self.fields = [self.field]
        self._told: list[int] = []  # the lines whose breakers the node at the far end reads
        self.observe(1, self.field.switching())
        memory.keep(node, config, io["resumes"])

    def reconfigure(self, config: "Config") -> None:
        if config.settings_id != self.config.settings_id:
            self.field.drop_writes()
        super().reconfigure(config)
        memory.keep(self.node, config, json.loads(config.standalone.decode())["io"]["resumes"])

    def close(self) -> None:  # type: ignore[override]
        self.field.close()
        if self.node.uplink.session.open:  # else it is the button's doing, and it may come back
            memory.keep(self.node, self.config, False)

    def poll(self) -> int:
        scan_ms = self.config.scan_ms
        scans = (self.node.now_ms - self.latest_ms) // scan_ms
        if scans:
            began_ms = self.latest_ms + scans * scan_ms
            self.observe(self.latest + scans, self.area.switching)
            self.latest_ms = began_ms
        self.field.work()
        return self.field.due_ms(min(super().poll(), self.latest_ms + scan_ms))

    def keep_pace(self, net: "Net") -> None:
        """The tree has just begun a scan."""
        if net.parent is not None or self.latest < net.scan:
            self.latest, self.latest_ms = net.scan, self.node.now_ms

    def switch(self) -> bool:
        """Return whether a breaker or a generator has switched, which ends the epoch."""
        switching = self.field.switching()
        if switching == self.area.switching:
            return False
        self.field.drop_writes()
        self.end_epoch()
        self.area.switch(switching)
        self.links.want(self.area.neighbours())
        return True

    def survey(self, job: "Job", missing: bool) -> "Steps[None]":
        yield from self._share_breakers(job)
        while self.switch() or not self.net:
            yield True  # for ever, since that has ended the epoch
        if missing:
            job.has_slack = False  # so that a slack in a gap stays one: its island is not known yet
            yield from super().survey(job, missing)
            yield from self._guard_gaps(job)
        own = {unit.generator.id: unit.limits[0][1] for unit in self.field.units}
        yield from find_islands(job, own)

    def _share_breakers(self, job: "Job") -> "Steps[None]":
        """While the two ends of a line differ, one of them wants the link, so they share a tree."""
        field, ids = self.field, self.area.line_ids
        own = [ids[point.target] for point in field.breakers]
        said = [2 * line + field.closed[ids.index(line)] for line in own]
        for news in (yield from collect(job.net, said)):
            line = news // 2
            if line in ids and line not in own:
                field.closed[ids.index(line)] = news % 2
                if line not in self._told:
                    self._told.append(line)

    def _guard_gaps(self, job: "Job") -> "Steps[None]":
        """A missing node may only be cut off. No two trees can both have most of an island's."""
        for line in self.area.all_lines:
            if line.id in self._told and line.owner in self.links.missing():
                text = "nobody reads the breaker from bus %d to %d: it is taken to be as it was"
                job.lasting_alarms.append(text % (line.far, line.bus))
        unseen = any(bus.adopted and bus.generators for bus in job.area.buses)
        (gone,), (moving,) = yield from job.net.agree((len(job.adopted),), (float(unseen),))
        if moving and gone >= job.net.size:
            job.whole = False
            if job.net.parent is None:
                job.lasting_alarms.append(
                    "half the nodes or more are out of reach, and may be moving their generators"
                )
