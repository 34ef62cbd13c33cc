import hmac
import struct
from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from flock_protocol.config import Config
from flock_protocol.frames import MAX_FRAME, Codec, Frame, FrameError
from flock_protocol.host_cpython import pack_config, unpack_report, unpack_status
from flock_protocol.payloads import pack_numbers, pack_records, unpack_numbers, unpack_records

KEY = bytes(range(32))
CODEC = Codec(KEY, "lab")
words, tokens = st.integers(0, 2**32 - 1), st.binary(min_size=6, max_size=6)
ints = st.lists(st.integers(-(2**31), 2**31 - 1), max_size=8).map(tuple)
floats = st.lists(st.floats(allow_nan=False, allow_infinity=False, width=32), max_size=8).map(tuple)
records = st.lists(st.tuples(st.text(max_size=20), st.text(), ints, floats), max_size=4)


@st.composite
def frames(draw):
    frame = Frame(
        draw(st.integers(1, 12)), draw(words), draw(st.binary(max_size=64)),
        draw(st.integers(0, 255)), (draw(words), draw(words)), draw(words),
        draw(st.integers(0, 65535)),
    )  # fmt: skip
    frame.sender, frame.counter = draw(words), draw(words)
    frame.to_token, frame.from_token = draw(tokens), draw(tokens)
    return frame


@given(frames())
def test_a_frame_survives_the_wire_with_a_standard_hmac(frame):
    data = CODEC.encode(frame)
    assert vars(CODEC.decode(data)) == vars(frame)
    signing_key = hmac.digest(KEY, b"gridflock/lab", "sha256")
    assert data[-16:] == hmac.digest(signing_key, data[:-16], "sha256")[:16]


@given(frames(), st.data())
def test_any_flipped_bit_or_cut_is_refused(frame, data):
    wire = bytearray(CODEC.encode(frame))
    at = data.draw(st.integers(0, len(wire) - 1))
    with pytest.raises(FrameError):
        CODEC.decode(bytes(wire[:at]))
    wire[at] ^= 1 << data.draw(st.integers(0, 7))
    with pytest.raises(FrameError):
        CODEC.decode(bytes(wire))


@pytest.mark.parametrize("other", [Codec(b"x" * 32, "lab"), Codec(KEY, "lab2")])
def test_another_key_or_testbed_is_refused(other):
    with pytest.raises(FrameError, match="unsigned"):
        CODEC.decode(other.encode(Frame(1, 2)))


def test_a_message_too_large_for_a_frame_is_an_error_at_the_sender():
    with pytest.raises(ValueError, match="does not fit"):
        CODEC.encode(Frame(5, 2, bytes(MAX_FRAME)))


@given(ints, floats, records, st.booleans())
def test_payloads_survive_in_either_precision(ints, floats, records, single):
    assert unpack_numbers(pack_numbers(ints, floats, single)) == (ints, floats)
    assert unpack_records(pack_records(records, single)) == records


@pytest.mark.parametrize("value", ["nan", "inf", "-inf"])
def test_numbers_that_are_not_finite_are_refused(value):
    with pytest.raises(FrameError, match="not finite"):
        unpack_numbers(struct.pack("<BHIff", 4, 0, 2, 1.0, float(value)))


@settings(max_examples=400)
@given(records, st.lists(st.tuples(st.integers(0, 999), st.integers(0, 255))), st.integers(0, 999))
def test_a_mangled_payload_is_read_or_refused_but_never_crashes(records, changes, cut):
    for payload in pack_records(records, True), pack_config(1, 2, 1000, {}, {}):
        data = bytearray(payload[:cut] or b"\0")
        for at, byte in changes:
            data[at % len(data)] = byte
        for read in unpack_numbers, unpack_records, unpack_report, unpack_status, Config:
            with suppress(FrameError):
                assert read(bytes(data)) is not None


def test_a_newer_configuration_is_refused_as_such():
    with pytest.raises(FrameError, match="wrong version"):
        Config(pack_config(1, 2, 1000, {}, {}).replace(b'"version":1', b'"version":2'))
