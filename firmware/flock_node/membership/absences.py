"""What a node does, between and during scans, about the nodes that it misses.

A node has none of this until the first epoch in which it misses one, or stands in for one.
"""

from flock_node.membership.enquiry import Enquiry
from flock_node.membership.rendezvous import Rendezvous
from flock_protocol import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from flock_node.hints import Steps
    from flock_node.job import Job
    from flock_node.member import Member
    from flock_node.membership.adoption import AdoptedArea


class Absences:
    """It is also the Field of the adopted areas, so every scan checks their breakers."""

    def __init__(self, member: "Member") -> None:
        self.enquiry = Enquiry(member)
        self.rendezvous = Rendezvous(member)
        self._member = member
        self.begin_epoch([])

    def begin_epoch(self, nodes: list[int]) -> "list[AdoptedArea]":
        """This node stands in for `nodes`. Return the list in which to put their areas."""
        self._net, self._nodes = self._member.net, nodes
        self._adopted: list[AdoptedArea] = []
        return self._adopted

    def poll(self, due_ms: int) -> int:
        """Return the earlier of `due_ms` and the next time at which there is more to do."""
        links = self._member.links
        missing = links.missing()
        if self._net is not self._member.net:
            self.begin_epoch([])
        due_ms = self.enquiry.poll(missing + [n for n in self._nodes if n not in missing], due_ms)
        # Listening costs a signature's check for each frame, and the host's answers tell no less.
        lacking = any(node not in links.backups.held for node in missing)
        self.rendezvous.listen(missing if lacking or self.enquiry.unanswered else [])
        return due_ms

    def read(self, job: "Job") -> "Steps[bool]":
        """False if an adopted area is no longer as this epoch took it to be."""
        if not job.adopted:
            return True
        states = yield from self.enquiry.states(job.adopted, job.net.scan)
        return all(adopted.follow(states.get(adopted.node)) for adopted in self._adopted)

    def apply(self, *_: object) -> None:
        """Nobody can command a missing node's generators."""
