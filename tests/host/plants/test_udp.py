"""The loop over each UDP format. The plant's end is written from the formats' definitions."""

import socket
import struct
import threading
from contextlib import contextmanager, suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from flock_node.modbus import DeviceError
from gridflock import SetupError
from gridflock.plants.relay.vectors import unpack_vector
from tests.support.lab import LEAST_MW, Lab
from tests.support.plants import Script, raised, run_unpaced, with_points
from tests.support.ports import free_port

pytestmark = pytest.mark.filterwarnings("ignore:::pandapower", "ignore::FutureWarning")
FORMATS = "gtnet", "opal.asyncip", "villas.binary"


def pack(layout, values):
    count = len(values)
    if layout == "opal.asyncip":
        return struct.pack(f"<hih{count}d", 1, 7, 8 * count, *values)
    head = b"\x20\0" + count.to_bytes(2) + bytes(12) if layout == "villas.binary" else b""
    return head + struct.pack(f">{count}f", *values)


def unpack_three(layout, datagram):
    if layout == "opal.asyncip":
        assert datagram[6:8] == b"\x18\0"
        return struct.unpack("<3d", datagram[8:])
    if layout == "villas.binary":
        assert datagram[:4] == b"\x20\0\0\3"
    return struct.unpack(">3f", datagram[16 * (layout == "villas.binary") :])


def bound():
    end = socket.socket(type=socket.SOCK_DGRAM)
    end.bind(("127.0.0.1", 0))
    return end


@contextmanager
def streaming(lab, layout, sent_as=None):
    """Gives the point list, the vectors of set-points that arrive, and an observer.

    With that observer the plant has followed its set-points before the next scan begins.
    """
    listen = "127.0.0.1", free_port(socket.SOCK_DGRAM)
    received, stop, lock = [], threading.Event(), threading.RLock()

    def follow():
        with lock:
            before = len(received)
            with suppress(BlockingIOError):
                while True:
                    received.append(unpack_three(layout, end.recv(2048)))
            if len(received) > before:
                lab.set_kw = {2: received[-1][0], 3: received[-1][2]}
                lab.step()

    def stream():
        while not stop.wait(0.02):
            with lock:
                end.sendto(pack(sent_as or layout, list(lab.values.values())), listen)

    with bound() as end:
        end.setblocking(False)
        device = f"udp://127.0.0.1:{end.getsockname()[1]}?format={layout}&listen={listen[1]}"
        rows = [(*row, index) for index, row in enumerate(lab.rows)]
        rows += [("set-p", 2, "", "kW", 0), ("set-p", 3, "", "kW", 2)]
        text = "".join(",".join(map(str, (*row, device))) + "\n" for row in rows)
        thread = threading.Thread(target=stream)
        thread.start()
        try:
            yield "kind,bus,to,unit,register,device\n" + text, received, Script(each=follow)
            follow()
        finally:
            stop.set()
            thread.join()


@pytest.mark.parametrize("layout", FORMATS)
def test_the_loop_closes(tmp_path, layout):
    lab = Lab()
    with streaming(lab, layout) as (text, received, following):
        result = run_unpaced(with_points(tmp_path, text, 7), following)
    assert (result.status, result.alarms) == ("ok", [])
    assert lab.losses_mw() == pytest.approx(LEAST_MW, rel=2e-3)
    # The first vector is for one generator, and keeps the other where it is.
    assert min(received[0][::2]) == pytest.approx(708, abs=2) and received[0][1] == 0


def test_unarmed_nothing_is_sent(tmp_path):
    with streaming(Lab(), "gtnet") as (text, received, following):
        result = run_unpaced(with_points(tmp_path, text, 2), following, arm=False)
    assert result.set_points and received == []


def test_the_wrong_format_is_named(tmp_path):
    with streaming(Lab(), "villas.binary", sent_as="gtnet") as (text, *_):
        result = run_unpaced(with_points(tmp_path, text))
    assert result.status != "ok"
    assert "sends datagrams that are not villas.binary" in " ".join(raised(result))


def test_a_port_that_is_taken_is_named(tmp_path):
    with bound() as taken:
        port = taken.getsockname()[1]
        text = f"kind,bus,unit,register,device\nv,1,pu,0,udp://127.0.0.1:{port}?format=gtnet&listen={port}"
        with pytest.raises(SetupError, match=f"cannot listen on port {port}"):
            run_unpaced(with_points(tmp_path, text))


def test_of_several_villas_samples_the_last_counts():
    datagram = pack("villas.binary", [1, 2]) + pack("villas.binary", [3])
    assert unpack_vector("villas.binary", datagram) == [struct.pack(">f", 3)]


@given(st.sampled_from(FORMATS), st.integers(0, 30), st.binary(max_size=20))
def test_a_damaged_datagram_gives_whole_values_or_an_error(layout, kept, tail):
    with suppress(DeviceError):
        vector = unpack_vector(layout, pack(layout, [1, 2])[:kept] + tail)
        assert {len(value) for value in vector} == {8 if layout == "opal.asyncip" else 4}
