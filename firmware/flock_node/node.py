"""The core of a device. It does no I/O and reads no clock: frames and ticks go in, frames come out.

node = Node(Status("bench-1", "pico-w", VERSION), "lab", key, os.urandom)
while True:
    wait_ms = node.poll(ticks_ms())
    link.listen(node.addresses)
    for address, frame in node.take():
        link.send(address, frame)
    for frame in link.receive(wait_ms):
        node.receive(frame, ticks_ms())
"""

from flock_node.job import load_method
from flock_node.member import Member
from flock_node.uplink import Uplink
from flock_protocol import const, frames
from flock_protocol.config import Config
from flock_protocol.frames import Codec, Frame, FrameError
from flock_protocol.sessions import Endpoint
from flock_protocol.status import NONE, Status
from flock_protocol.topics import EVERYONE, FIRST_DEVICE, HOST

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable

    from flock_node.hints import Field
    from flock_protocol.faults import Faults

_TICKS_MASK = const(0x3FFFFFFF)  # ticks wrap at 2**30
_MAX_OUTBOX = const(512)


class Node:
    """`status` is what the host sees: whoever runs the node keeps its heap and signal up to date.

    `addresses` are those to listen on. `fields` may be given real meters and actuators before the
    node is configured. They overlay what the host feeds it.
    """

    def __init__(
        self, status: Status, testbed: str, key: bytes, entropy: "Callable[[int], bytes]"
    ) -> None:
        self.status = status
        self.testbed = testbed
        self.fields: list[Field] = []
        self.member: Member | None = None
        self.now_ms = 0  # since boot; it does not wrap
        self.life = entropy(frames.TOKEN_SIZE)  # names the last will of this connection
        # Random, so that even two devices with one name can be told apart.
        self.device = FIRST_DEVICE + frames.fingerprint(entropy(8)) % (EVERYONE - FIRST_DEVICE)
        self.addresses: tuple[int, ...] = (self.device, EVERYONE)
        self._failure = ""
        self._codec = Codec(key, testbed)
        self._entropy = entropy
        self._ticks_ms: int | None = None
        self._outbox: list[tuple[int, bytes]] = []
        self._faults: Faults | None = None
        self.uplink = Uplink(self)

    def receive(self, data: bytes, ticks_ms: int) -> None:
        self._advance(ticks_ms)
        try:
            frame = self._codec.decode(data)
            member = self.member
            if frame.kind == frames.GONE:
                if member:
                    member.links.close_on_will(frame.from_token)
            elif frame.receiver == self.device and frame.sender == HOST:
                self.uplink.receive(frame)
            elif member and frame.receiver == member.config.node and frame.sender < FIRST_DEVICE:
                member.receive(frame)
            elif not (member and member.absences and member.absences.rendezvous.overhear(frame)):
                raise FrameError("misaddressed")
        except FrameError as error:
            self.count_drop(error.args[0])

    def poll(self, ticks_ms: int) -> int:
        """Do a bounded share of the work that is due. Return how long to sleep, in ms."""
        self._advance(ticks_ms)
        member = self.member
        due_ms = member.poll() if member else self.now_ms + 1000
        if member and member.absences:
            due_ms = member.absences.poll(due_ms)
        due_ms = min(due_ms, self.uplink.poll())
        if self._faults:
            self._outbox += self._faults.release(self.now_ms)
            due_ms = self._faults.due_ms(due_ms)
        return max(due_ms - self.now_ms, 0)

    def take(self) -> list[tuple[int, bytes]]:
        """The frames to send, each with its address."""
        outbox, self._outbox = self._outbox, []
        return outbox

    def will(self) -> bytes:
        """A last will for a new connection, to go to EVERYONE. It cancels the earlier ones."""
        frame = Frame(frames.GONE, EVERYONE)
        frame.sender = self.device
        frame.from_token = self.life = self._entropy(frames.TOKEN_SIZE)
        return self._codec.encode(frame)

    def fail(self, error: str) -> None:
        """Tell the host of an error that cost a scan. It stands until a scan finishes."""
        self.status.error = self._failure = error

    def recover(self) -> None:
        if self.status.error is self._failure:
            self.status.error = ""

    def count_drop(self, reason: str) -> None:
        self.status.dropped[reason] = self.status.dropped.get(reason, 0) + 1

    def endpoint(self, address: int) -> Endpoint:
        return Endpoint(self._codec, address, self._entropy, self._emit)

    def configure(self, config: Config | None) -> None:
        """Become a node, or with None step aside. The same area keeps its links."""
        member = self.member
        if (
            member
            and config
            and (member.config.run, member.config.area) == (config.run, config.area)
        ):
            member.reconfigure(config)
        else:
            if member:
                member.close()
            self.member = member = None  # frees the old one's heap first
            if config and "feature" in config.settings:
                self.member = load_method(config.settings["feature"], "member").start(self, config)
            elif config:
                self.member = Member(self, config)
        self.addresses = (self.device, EVERYONE) + ((config.node,) if config else ())
        self.status.node = config.node if config else NONE
        self.status.revision = config.revision if config else 0
        self._faults = None
        if config and config.faults:
            from flock_protocol.faults import Faults

            self._faults = Faults(config.faults, config.node)

    def stop_faults(self) -> None:
        """Faults that cut a node off from the host could never be lifted by it."""
        if self._faults:
            self._faults = None
            self.status.revision ^= 1  # so that the host sends the configuration again

    def _advance(self, ticks_ms: int) -> None:
        if self._ticks_ms is not None:
            self.now_ms += (ticks_ms - self._ticks_ms) & _TICKS_MASK
        self._ticks_ms = ticks_ms

    def _emit(self, address: int, data: bytes) -> None:
        if self._faults:
            self._faults.submit(self.now_ms, address, data)
        elif len(self._outbox) < _MAX_OUTBOX:
            self._outbox.append((address, data))
        else:
            self.count_drop("queue full")
