import pytest
from hypothesis import given
from hypothesis import strategies as st

from flock_protocol import serial
from flock_protocol.frames import FrameError


def test_the_example_of_the_specification():
    assert serial.pack_line(serial.FRAME, 5, b"hi") == b"\n@AQEFAAAAaGmjfXjG\n"


@given(st.integers(0, 2**30 - 1), st.binary(max_size=300))
def test_a_line_carries_any_bytes_as_printable_text(address, body):
    line = serial.pack_line(serial.FRAME, address, body)
    assert line[1:-1].decode("ascii").isprintable()
    assert serial.unpack_line(line[2:]) == (serial.FRAME, address, body)


def test_a_changed_or_cut_line_never_passes_for_another():
    text = serial.pack_line(serial.FRAME, 5, bytes(range(29)))[2:-1]
    for at in range(len(text)):
        changed = text[:at] + (b"B" if text[at] == ord("A") else b"A") + text[at + 1 :]
        for damaged in (changed, text[:at]):
            with pytest.raises(FrameError):
                serial.unpack_line(damaged)


def test_listen_carries_the_addresses_and_the_will():
    _, count, body = serial.unpack_line(serial.pack_listen((7, 2**30 - 2), b"will")[2:])
    assert serial.unpack_listen(count, body) == ((7, 2**30 - 2), b"will")
    with pytest.raises(FrameError):
        serial.unpack_listen(1000, body)
