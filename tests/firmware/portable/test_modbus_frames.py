"""Modbus on the wire. The bytes are the worked examples of the protocol's specifications."""

from binascii import unhexlify

from flock_node.modbus import DeviceError, RefusedError
from flock_node.modbus.client import Client, parse_answer
from flock_node.modbus.registers import Register
from flock_node.modbus.rtu import crc, find_answer
from flock_node.modbus.tcp import unwrap
from flock_protocol.lehmer import Lehmer

EXCHANGES = (
    ("0100130013", "0103cd6b05", [1, 0, 1, 1, 0, 0, 1, 1, 1, 1, 0, 1, 0, 1, 1, 0, 1, 0, 1]),
    ("0200c40003", "020104", [0, 0, 1]),
    ("03006b0003", "0306022b00000064", [555, 0, 100]),
    ("0400080001", "0402000a", [10]),
    ("0600010003", "0600010003", []),
    ("100001000204000a0102", "1000010002", []),
)


class Recorded(Client):
    def __init__(self, answer):
        self.answer = unhexlify(answer)

    def exchange(self, unit, request):
        self.request = request
        yield True
        return self.answer


def finish(steps):
    try:
        while True:
            next(steps)
    except StopIteration as stop:
        return stop.value


def outcome(function, *arguments):
    try:
        return function(*arguments)
    except DeviceError as error:
        return error


def test_requests_and_answers_are_the_specifications():
    calls = (
        ("coil", 19, 19), ("discrete", 196, 3), ("holding", 107, 3), ("input", 8, 1),
        (1, [3]), (1, [10, 258]),
    )  # fmt: skip
    for (request, answer, words), call in zip(EXCHANGES, calls):
        client = Recorded(answer)
        steps = client.read(1, *call) if words else client.write(1, *call)
        assert list(finish(steps) or ()) == words
        assert client.request == unhexlify(request)


def test_an_exception_is_put_in_words():
    error = outcome(parse_answer, unhexlify("0104a10001"), unhexlify("8102"))
    assert isinstance(error, RefusedError) and error.blames_span
    assert error.args[0] == "answers with exception 2 (illegal data address)"


def test_the_checksum_is_crc_16_modbus():
    assert crc(b"123456789") == unhexlify("374b")
    assert crc(unhexlify("0207")) == unhexlify("4112")


def test_an_rtu_answer_is_found_behind_an_echo_and_noise():
    request, answer = unhexlify("03006b0003"), unhexlify("0306022b00000064")
    echo, frame = (b"\x11" + body + crc(b"\x11" + body) for body in (request, answer))
    for ahead in b"", b"\0", echo, echo + b"\xff":
        assert find_answer(0x11, request, ahead + frame) == answer
        assert find_answer(0x11, request, ahead + frame[:-1]) is None
    assert find_answer(0x12, request, frame) is None


def test_a_tcp_answer_must_be_to_this_request():
    head, frame = unhexlify("15010000000601"), unhexlify("150100000005ff0402000a")
    assert [unwrap(head, frame[:size]) for size in range(len(frame))] == [None] * len(frame)
    assert unwrap(head, frame) == unhexlify("0402000a")
    for wrong in b"\x15\x02" + frame[2:], frame[:3] + b"\1" + frame[4:], frame + b"\0":
        assert isinstance(outcome(unwrap, head, wrong), DeviceError)


def test_a_set_point_never_wraps_round():
    for type, low, high in ("int16", -32767, 32767), ("uint16", 0, 65534), ("uint32", 0, 1 << 31):
        register = Register("holding", 0, type)
        assert [register.decode(register.encode(n)) for n in (low, high)] == [low, high]
        for wrong in low - 1, 2.0 * high + 2, float("nan"), float("inf"):
            assert isinstance(outcome(register.encode, wrong), DeviceError)


def spoil(chance, data):
    data = bytearray(data)
    at = int(chance.random() * len(data))
    how = int(chance.random() * 4)
    noise = bytes(int(chance.random() * 256) for _ in range(1 + int(chance.random() ** 4 * 300)))
    if how == 0:
        data[at] ^= 1 << int(chance.random() * 8)
    return bytes((data, data[:at], data[:at] + noise + data[at:], data[:at] + noise)[how])


def test_fuzzed_answers_give_the_right_count_of_values_or_a_device_error():
    chance, taken = Lehmer(1), 0
    for _ in range(600):
        for request, answer, words in EXCHANGES:
            request, answer = unhexlify(request), unhexlify(answer)
            head = b"\0\7\0\0\0" + bytes((len(answer) + 1, 9))
            for body in spoil(chance, answer), outcome(unwrap, head, spoil(chance, head + answer)):
                if isinstance(body, bytes):
                    values = outcome(parse_answer, request, body)
                    if not isinstance(values, DeviceError):
                        assert len(values) == len(words) and len(body) == len(answer)
                        assert body[:2] == answer[:2] and (words or body == answer)
                        taken += 1
            frame = b"\x09" + answer + crc(b"\x09" + answer)
            assert find_answer(9, request, spoil(chance, frame)) in (None, answer)
    assert 100 < taken < 3000
