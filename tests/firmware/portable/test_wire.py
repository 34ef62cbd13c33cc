"""The protocol against its published vectors. These run under MicroPython too."""

import json

from flock_protocol import frames
from flock_protocol.frames import Codec, Frame, FrameError, Hmac
from flock_protocol.lehmer import Lehmer
from flock_protocol.payloads import pack_numbers, pack_records, unpack_numbers, unpack_records
from flock_protocol.sessions import Endpoint

CODEC = Codec(b"k" * 32, "lab")


def vectors():
    with open(__file__.replace("\\", "/").rsplit("/", 4)[0] + "/protocol/vectors.json") as file:
        return json.load(file)


def refusal(function, *arguments):
    try:
        function(*arguments)
    except FrameError as error:
        return error.args[0]
    return None


def test_hmac_gives_the_digests_of_rfc_4231():
    short = Hmac(b"Jefe").digest(b"what do ya want for nothing?")
    assert short.hex() == "5bdcc146bf60754e6a042426089575c75a003f089d2739839dec58b964ec3843"
    long = Hmac(b"\xaa" * 131).digest(b"Test Using Larger Than Block-Size Key - Hash Key First")
    assert long.hex() == "60e431591ee0b67f0d8a26aacbf5b77f8e0bc6213728c5140546040f0ee37f54"


def test_frames_match_the_vectors_both_ways():
    known = vectors()
    codec = Codec(bytes.fromhex(known["key"]), known["testbed"])
    for vector in known["frames"]:
        frame = codec.decode(bytes.fromhex(vector["frame"]))
        for name in ("kind", "flags", "sender", "receiver", "counter", "scan", "round"):
            assert getattr(frame, name) == vector[name]
        for name in ("to_token", "from_token", "payload"):
            assert getattr(frame, name).hex() == vector[name]
        assert list(frame.epoch) == vector["epoch"]
        assert codec.encode(frame).hex() == vector["frame"]


def test_payloads_match_the_vectors():
    known = vectors()
    for vector in known["numbers"]:
        assert (
            pack_numbers(vector["ints"], vector["floats"], vector["single"]).hex()
            == vector["packed"]
        )
        ints, floats = unpack_numbers(bytes.fromhex(vector["packed"]))
        assert (list(ints), list(floats)) == (vector["ints"], vector["floats"])
    records = known["records"]
    assert pack_records(records["records"], False).hex() == records["packed"]
    read = unpack_records(bytes.fromhex(records["packed"]))
    assert [[r[0], r[1], list(r[2]), list(r[3])] for r in read] == records["records"]
    fingerprint = known["fingerprint"]
    assert frames.fingerprint(bytes.fromhex(fingerprint["data"])) == fingerprint["value"]


def test_a_solver_that_overflows_still_sends_finite_numbers():
    infinity = float("inf")
    _, floats = unpack_numbers(pack_numbers((), (1.0, -infinity, infinity - infinity), False))
    assert list(floats) == [1.0, -1e30, 1e30]


def test_lehmer_follows_the_minimal_standard():
    lehmer = Lehmer()
    lehmer._state = 1
    for _ in range(10000):
        lehmer.random()
    assert lehmer._state == 399268537  # the C++ standard's check value for minstd_rand


class Party:
    def __init__(self, address, seed):
        self.sent = []
        lehmer = Lehmer(seed)
        self.endpoint = Endpoint(
            CODEC,
            address,
            lambda size: bytes(int(256 * lehmer.random()) for _ in range(size)),
            lambda _, data: self.sent.append(data),
        )
        self.session = self.endpoint.new_session(0)

    def say(self, to):
        self.endpoint.send(self.session, Frame(frames.HELLO, to))
        return self.sent[-1]

    def hear(self, data):
        return self.endpoint.accept(self.session, CODEC.decode(data), 0)


def connect(one, other):
    one.endpoint.knock(one.session, other.endpoint.address)
    assert not other.hear(one.sent[-1])
    assert one.hear(other.sent[-1])
    assert other.hear(one.say(other.endpoint.address))


def test_frames_may_come_out_of_order_but_only_once():
    one, other = Party(1, 1), Party(2, 2)
    connect(one, other)
    said = [one.say(2) for _ in range(40)]
    for index in (3, 1, 2, 39, 20):
        assert refusal(other.hear, said[index]) is None
        assert refusal(other.hear, said[index]) == "replayed"
    assert refusal(other.hear, said[5]) == "replayed"  # too old to tell


def test_nothing_can_be_replayed_after_either_side_restarts():
    one, other = Party(1, 1), Party(2, 2)
    connect(one, other)
    unheard = one.say(2)
    reborn = Party(2, 3)
    for data in one.sent:
        assert refusal(reborn.hear, data) or CODEC.decode(data).kind == frames.KNOCK
    assert not reborn.session.open
    successor = Party(1, 4)
    connect(successor, other)
    assert refusal(other.hear, unheard) == "replayed"
    other.hear(one.sent[0])  # an old knock gets an answer, and disturbs nothing
    assert refusal(other.hear, successor.say(2)) is None
