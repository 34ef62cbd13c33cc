"""The MQTT packets against the standard's own bytes, and the parser against noise."""

from flock_node.links import packets
from flock_protocol.lehmer import Lehmer

# Table 2.4 of MQTT 3.1.1: the least and the greatest length of each width.
LENGTHS = (
    (127, b"\x7f"), (128, b"\x80\x01"), (16383, b"\xff\x7f"), (16384, b"\x80\x80\x01"),
    (2097151, b"\xff\xff\x7f"), (2097152, b"\x80\x80\x80\x01"), (268435455, b"\xff\xff\xff\x7f"),
)  # fmt: skip


def noise(lehmer, size):
    return bytes(int(256 * lehmer.random()) for _ in range(size))


def in_pieces(lehmer, stream, parser):
    found, at = [], 0
    while at < len(stream):
        size = 1 + int(lehmer.random() ** 4 * 300)
        found += parser.feed(stream[at : at + size])
        at += size
    return found


def cut_at_once(stream, max_size):
    """What a parser that has the whole stream finds, or None if a length runs over four bytes."""
    found = []
    while len(stream) > 1:
        digits = [index for index, byte in enumerate(stream[1:5]) if byte < 128]
        if not digits:
            return None if len(stream) > 4 else found
        start = digits[0] + 2
        size = sum((byte % 128) * 128**power for power, byte in enumerate(stream[1:start]))
        if len(stream) < start + size:
            break
        found.append((stream[0], stream[start : start + size] if size <= max_size else None))
        stream = stream[start + size :]
    return found


def test_packets_are_the_standard_s_bytes():
    assert packets.connect("id", 10, "w", b"\xff", "u", "é") == (
        b"\x10\x1b\0\4MQTT\4\xc6\0\x0a\0\2id\0\1w\0\1\xff\0\1u\0\2\xc3\xa9"
    )
    assert packets.connect("id", 10, "w", b"", "", "no user")[9] == 0x06
    assert packets.subscription(10, "a/b", True) == b"\x82\x08\0\x0a\0\3a/b\0"
    assert packets.subscription(0xFFFF, "a/b", False) == b"\xa2\x07\xff\xff\0\3a/b"
    for size, length in LENGTHS:
        assert packets.publish_head("a/b", size - 5) == b"\x30" + length + b"\0\3a/b"


def test_a_payload_follows_the_topic_and_any_packet_id():
    assert packets.payload_of(0x30, b"\0\3a/bhello") == b"hello"
    assert packets.payload_of(0x32, b"\0\3a/b\0\x0ahello") == b"hello"
    for body in (b"", b"\0", b"\0\4a/b"):
        try:
            packets.payload_of(0x30, body)
        except ValueError:
            continue
        raise AssertionError(body)


def test_packets_come_out_whole_however_the_stream_is_cut():
    lehmer = Lehmer(1)
    bodies = [noise(lehmer, int(lehmer.random() ** 2 * 400)) for _ in range(60)]
    stream = b"".join(packets.publish_head("", len(body)) + body for body in bodies) + b"\xd0\0"
    expected = [(0x30, b"\0\0" + body if len(body) <= 298 else None) for body in bodies]
    expected.append((0xD0, b""))
    assert (0x30, None) in expected
    for _ in range(10):
        assert in_pieces(lehmer, stream, packets.Parser(300)) == expected
    parser = packets.Parser(300)
    assert [found for byte in stream for found in parser.feed(bytes((byte,)))] == expected


def test_noise_is_cut_as_the_standard_says_or_refused():
    lehmer, refused, found_some = Lehmer(2), 0, 0
    for _ in range(1500):
        stream = bytes(byte & 0x87 for byte in noise(lehmer, 40))  # short lengths, often continued
        try:
            found = in_pieces(lehmer, stream, packets.Parser(5))
        except ValueError:
            found = None
        assert found == cut_at_once(stream, 5), stream
        refused += found is None
        found_some += bool(found)
    assert refused > 50 and found_some > 500
