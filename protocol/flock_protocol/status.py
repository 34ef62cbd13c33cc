"""What a device tells the host about itself, in every STATUS and in every KNOCK on the host."""

from flock_protocol.frames import FrameError
from flock_protocol.payloads import pack_records, unpack_records

TYPE_CHECKING = False
if TYPE_CHECKING:
    from flock_protocol.payloads import Record

NONE = -1


class Status:
    """`board` is "pico-w", "pico" or "esp32", or a runtime's name for an emulated device."""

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
        self.error = ""
        self.dropped: dict[str, int] = {}

    def pack(self) -> bytes:
        numbers = (
            self.wants, self.node, self.revision, self.scan,
            self.free_heap, self.rssi_dbm, self.load_permille,
        )  # fmt: skip
        text = " ".join((self.name, self.board, self.version))
        records: list[Record] = [("device", text, numbers, ())]
        if self.error:
            records.append(("error", self.error[:400], (), ()))
        for reason, count in self.dropped.items():
            records.append(("dropped", reason, (min(count, 0x3FFFFFFF),), ()))
        return pack_records(records, True)


def unpack_status(payload: bytes) -> Status:
    records = unpack_records(payload)
    try:
        _, text, numbers, _ = records[0]
        name, board, version = text.split(" ")
        status = Status(name, board, version)
        status.wants, status.node, status.revision, status.scan = numbers[:4]
        status.free_heap, status.rssi_dbm, status.load_permille = numbers[4:7]
        for label, text, numbers, _ in records[1:]:
            if label == "error":
                status.error = text
            elif label == "dropped":
                status.dropped[text] = numbers[0]
    except (ValueError, IndexError):
        raise FrameError("malformed")
    return status
