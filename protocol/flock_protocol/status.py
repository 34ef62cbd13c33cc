"""What a device tells the host about itself, in every STATUS and in every KNOCK on the host."""

from flock_protocol import const
from flock_protocol.payloads import pack_records

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from flock_protocol.payloads import Record

NONE = -1
SEQUENCE = 2  # the newest sequence of messages between nodes that this firmware knows
NUMBERS = "wants node revision scan free_heap rssi_dbm load_permille"  # in their order on the wire


class Status:
    """`board` is a kind, such as "pico-w", or a runtime's name for an emulated device."""

    def __init__(self, name: str, board: str, version: str, wants: int = NONE) -> None:
        self.name = name
        self.board = board
        self.version = version
        self.wants = wants  # the bus that it asks for
        self.node = NONE  # the node that it is
        self.revision = 0  # of its configuration
        self.scan = 0  # of its latest readings
        self.free_heap = NONE
        self.rssi_dbm = 0
        self.load_permille = NONE  # a potentiometer's setting for the load at its bus
        self.sequence = SEQUENCE
        self.waits_for = NONE  # a node whose message is overdue
        self.error = ""
        self.dropped: dict[str, int] = {}

    def pack(self) -> bytes:
        numbers = [getattr(self, name) for name in NUMBERS.split()]
        text = " ".join((self.name, self.board, self.version))
        records: list[Record] = [("device", text, numbers, ())]
        records.append(("sequence", "", (self.sequence,), ()))
        if self.waits_for != NONE:
            records.append(("waiting", "", (self.waits_for,), ()))
        if self.error:
            records.append(("error", self.error[:400], (), ()))
        for reason, count in self.dropped.items():
            records.append(("dropped", reason, (min(count, 0x3FFFFFFF),), ()))
        return pack_records(records, True)
