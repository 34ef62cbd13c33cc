"""The packets of MQTT 3.1.1 that a client at QoS 0 needs. There is no I/O here.

Section numbers are those of the OASIS standard.
"""

CONNACK, PUBLISH, SUBACK, PINGRESP = 2, 3, 9, 13  # the high four bits of a packet's first byte
RETAINED = 1  # among the low four of a PUBLISH
PING = b"\xc0\0"


def _field(data: bytes) -> bytes:
    return len(data).to_bytes(2, "big") + data


def fixed_header(first: int, size: int) -> bytes:
    head = [first]
    while size > 127:  # 2.2.3
        head.append(size & 127 | 128)
        size >>= 7
    head.append(size)
    return bytes(head)


def connect(
    client: str, keep_alive_s: int, will_topic: str, will: bytes, username: str, password: str
) -> bytes:
    flags = 6  # a clean session, and a will at QoS 0 that is not retained (3.1.2.3)
    fields = [client.encode(), will_topic.encode(), will]
    if username:
        flags |= 128
        fields.append(username.encode())
        if password:
            flags |= 64
            fields.append(password.encode())
    body = b"\0\4MQTT\4" + bytes((flags,)) + keep_alive_s.to_bytes(2, "big")
    body += b"".join(map(_field, fields))
    return fixed_header(0x10, len(body)) + body


def publish_head(topic: str, payload_size: int) -> bytes:
    """What goes before the payload, which is thus spared a copy."""
    name = _field(topic.encode())
    return fixed_header(0x30, len(name) + payload_size) + name


def subscription(packet_id: int, topic: str, wanted: bool) -> bytes:
    """SUBSCRIBE or UNSUBSCRIBE."""
    body = packet_id.to_bytes(2, "big") + _field(topic.encode()) + (b"\0" if wanted else b"")
    return fixed_header(0x82 if wanted else 0xA2, len(body)) + body


def payload_of(first: int, body: bytes) -> bytes:
    if len(body) >= 2:
        start = (4 if first & 6 else 2) + (body[0] << 8 | body[1])  # QoS 1 and 2 add an id
        if start <= len(body):
            return body[start:]
    raise ValueError("not MQTT")


class Parser:
    """Cuts a stream into packets. One over `max_size` goes by without being stored."""

    def __init__(self, max_size: int) -> None:
        self._max_size = max_size
        self._first = -1  # of the packet under way
        self._shift = 0  # the bits of its length that are known, or -1 once all are
        self._missing = 0
        self._parts: list[bytes] | None = None

    def feed(self, data: bytes) -> list[tuple[int, bytes | None]]:
        """Each finished packet's first byte and body, which is None if it was too large."""
        packets = []
        at = 0
        while at < len(data):
            if self._shift >= 0:
                self._read_head(data[at])
                at += 1
            else:
                count = min(self._missing, len(data) - at)
                if self._parts is not None:
                    self._parts.append(data[at : at + count])
                    if len(self._parts) > 32:  # a trickle must not cost an object a byte
                        self._parts = [b"".join(self._parts)]
                self._missing -= count
                at += count
            if self._shift < 0 and not self._missing:
                parts, self._parts = self._parts, None
                packets.append((self._first, None if parts is None else b"".join(parts)))
                self._first, self._shift = -1, 0
        return packets

    def _read_head(self, byte: int) -> None:
        if self._first < 0:
            self._first = byte
            return
        self._missing |= (byte & 127) << self._shift
        self._shift += 7
        if byte < 128:
            self._shift = -1
            self._parts = [] if self._missing <= self._max_size else None
        elif self._shift == 28:
            raise ValueError("not MQTT")
