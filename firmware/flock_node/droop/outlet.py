"""The way out for the sources' set-points: through a gate, at once, and with no tree."""

from flock_node.gate import Gate
from flock_node.job import Job
from flock_protocol import const
from flock_protocol.frames import POSTED, REPORT, Frame
from flock_protocol.payloads import is_single, pack_records
from flock_protocol.topics import HOST

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

    from flock_node.droop.source import Source
    from flock_node.hints import Commands
    from flock_node.member import Member


class Outlet(Gate):
    """To the gate and the Fields, it is also the job's net, of which they need only `scan`."""

    def __init__(self, member: "Member") -> None:
        super().__init__(member)
        self.scan = 0
        self._payload = b""

    def put(self, scan: int, sources: "list[Source]", wanted: "Commands", alarm: str) -> None:
        member = self._member
        net: Any = self
        self.scan, job = scan, Job(net, member.area, member.config)
        self._present = {source.id: source.held for source in sources}
        self._limits = {source.id: (source.lows, source.highs) for source in sources}
        commands = self._admit(job, wanted) or {}
        for unit in sorted(commands):
            p, q, vm = commands[unit]
            job.record("set-point", id=unit, p=p, q=q, vm=vm)
        for field in member.node.fields:
            field.apply(job, commands)
        if alarm:
            job.alarm(alarm)
        self._payload = pack_records(job.records, is_single())
        self.repeat()

    def begin_scan(self) -> None:
        self._payload = b""

    def repeat(self) -> None:
        """Nothing acknowledges it: the next scan's takes its place."""
        uplink = self._member.node.uplink
        if self._payload:
            frame = Frame(REPORT, HOST, self._payload, POSTED, scan=self.scan)
            uplink._endpoint.send(uplink.session, frame)
