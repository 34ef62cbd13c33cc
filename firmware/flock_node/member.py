"""A configured node: it follows the epochs, and runs one program for as long as each lasts.

Any change of links, switches or settings ends the epoch. An epoch with an even count elects a
leader and finds the centre; the centre then starts the odd one, in which the scans are solved.
"""

from flock_node.gate import Gate
from flock_node.host_field import HostField
from flock_node.membership.links import Links
from flock_node.membership.net import Net
from flock_node.membership.tree import elect_centre
from flock_node.model.area import Area
from flock_node.scans import serve_scans
from flock_protocol import const
from flock_protocol.frames import DATA, REPLY, Frame

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Sequence

    from flock_node.hints import Field, Steps
    from flock_node.job import Job
    from flock_node.membership.absences import Absences
    from flock_node.node import Node
    from flock_protocol.config import Config

_STALLED_SCANS = const(30)


class Member:
    def __init__(self, node: "Node", config: "Config") -> None:
        self.node = node
        self.config = config
        self.area = Area(config.area)
        self.gate = Gate(self)
        self.links = Links(self)
        self.host_field = HostField(self)
        self.fields: list[Field] = [self.host_field]
        self.fields += node.fields
        self.absences: Absences | None = None
        self.epoch = 0, 0
        self.newest_count = 0  # the highest epoch count heard of
        self.net: Net | None = None
        self.latest = 0  # the newest scan with readings
        self.latest_ms = 0  # when they came
        self._active_scan = 0  # the newest scan when a neighbour last sent data
        self._program: Steps[None] | None = None
        self.runnable = False  # what the program waits for may have come
        self._ended_ms: int | None = None
        # Scattered ranks keep an election cheap where the buses are numbered along a feeder.
        self._rank = config.node * 0x13C6EF37 & 0x1FFFFFFF

    def reconfigure(self, config: "Config") -> None:
        if config.settings_id != self.config.settings_id:
            self.end_epoch()
        self.config = config

    def end_epoch(self, pause_ms: int = 0) -> None:
        self.net = self._program = None
        self.host_field.awaited = 0
        if self._ended_ms is None:
            self._ended_ms = self.node.now_ms + pause_ms

    close = end_epoch  # for good

    def survey(self, job: "Job", missing: bool) -> "Steps[None]":
        """Settle what the tree is to solve in this epoch. `missing` if any of it misses a node."""
        if missing:
            from flock_node.membership.healing import heal

            yield from heal(job, self.links)

    def receive(self, frame: Frame) -> None:
        fresh_data = self.links.receive(frame)
        self.newest_count = max(self.newest_count, frame.epoch[0])
        if fresh_data and frame.kind == DATA:
            if frame.epoch > self.epoch:
                self._begin(frame.epoch, frame.sender)
            if self.net and frame.epoch == self.epoch:
                self.net.deliver(frame)
                self.runnable = True
                self._active_scan = self.latest
                if frame.flags & REPLY:
                    self.links.greet(frame.sender, 0)
            else:
                self.node.count_drop("old epoch")

    def observe(self, scan: int, switching: "Sequence[int]") -> None:
        """A scan can now be read, and has these breakers and generators' modes."""
        self.runnable = True
        if scan > self.latest:
            self.latest, self.latest_ms = scan, self.node.now_ms
            if switching != self.area.switching:
                self.end_epoch()
                self.area.switch(switching)
                self.links.want(self.area.neighbours())
            elif self.net and self.net.peers and scan > self._active_scan + _STALLED_SCANS:
                self.end_epoch()

    def poll(self) -> int:
        """Return the time at which there is more to do."""
        now_ms, scan_ms = self.node.now_ms, self.config.scan_ms
        due_ms = self.links.poll()
        if self._ended_ms is not None and self.latest:
            # Changes come in bursts, so wait a little, and longer for links that may yet come up:
            # longest for a node that has never been heard, since nobody could stand in for it.
            waits = [5 if n in self.links.backups.held else 1 for n in self.links.missing()]
            start_ms = self._ended_ms + scan_ms // min(waits + [100])
            if now_ms < start_ms:
                return min(due_ms, start_ms)
            self._begin(((self.newest_count | 1) + 1, self._rank), None)
        if self._program and self.runnable:
            self._resume(self._program)
        due_ms = self.host_field.poll(due_ms)
        if self.net:
            return now_ms if self.runnable else self.net.resend(due_ms)
        return now_ms if self.latest else due_ms

    def _begin(self, epoch: tuple[int, int], parent: int | None) -> None:
        self.epoch = epoch
        self.newest_count = max(self.newest_count, epoch[0])
        self._ended_ms = None
        self.host_field.awaited = 0
        self._active_scan = self.latest
        self.net = net = Net(self, parent)
        self._program = serve_scans(self, net) if epoch[0] & 1 else elect_centre(net)
        self.runnable = True

    def _resume(self, program: "Steps[None]") -> None:
        try:
            self.runnable = not next(program)
        except StopIteration:
            if self.epoch[0] & 1:
                self.end_epoch()
            else:
                self._begin((self.epoch[0] + 1, self._rank), None)
        except Exception as error:  # a method's bug or a full heap must not stop the node
            self.end_epoch(self.config.scan_ms)
            self.node.fail("%s: %s" % (type(error).__name__, error))
