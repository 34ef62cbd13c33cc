"""The firmware's MQTT link under both interpreters, against real brokers and broken ones."""

import datetime
import itertools
import socket
import threading
from contextlib import closing

import pytest
import trustme
from hypothesis import given, settings
from hypothesis import strategies as st
from paho.mqtt.publish import single

from flock_node import runner
from flock_node.links import mqtt
from gridflock.mqtt.testbeds import Testbed
from gridflock.runtimes.embedded_broker import EmbeddedBroker
from tests.support import link_checks
from tests.support.micropython import run_micropython
from tests.support.mosquitto import Mosquitto
from tests.support.ports import free_port

LOGIN = {"username": "lab", "password": "sésame"}
CONNACK = b"\x20\2\0\0"


@pytest.fixture(params=["cpython", "micropython"])
def check(request, capsys):
    def run(name, port, host="127.0.0.1", heap="16m", **more):
        broker = {"host": host, "port": port, **more}
        if request.param == "micropython":
            code = f"from tests.support.link_checks import {name}; {name}({broker!r})"
            return run_micropython(code, heap=heap)
        getattr(link_checks, name)(broker)
        return capsys.readouterr().out

    return run


@pytest.fixture(scope="module", params=["mosquitto", "amqtt"])
def port(request):
    if request.param == "mosquitto":
        with Mosquitto(users={LOGIN["username"]: LOGIN["password"]}) as broker:
            yield broker.port
    else:
        with closing(EmbeddedBroker(testbed=Testbed("links", b"", **LOGIN))) as broker:
            yield broker.address.port


@pytest.fixture
def scripted():
    """Starts a server that says its piece to one client, and then neither reads nor writes."""
    held = []

    def start(piece):
        def serve():
            held.append(listener.accept()[0])
            held[-1].recv(1000)
            held[-1].sendall(piece)

        threading.Thread(target=serve, daemon=True).start()
        return listener.getsockname()[1]

    with socket.create_server(("127.0.0.1", 0)) as listener:
        yield start
    for connection in held:
        connection.close()


def test_frames_subscriptions_and_wills_go_through_a_real_broker(check, port):
    check("carries_frames", port, **LOGIN)


def test_a_retained_message_is_dropped_and_counted(check, port):
    topic = "gridflock/links/to/7"
    single(topic, b"stale", 1, True, "127.0.0.1", port, auth=dict(LOGIN))
    check("drops_what_was_retained", port, **LOGIN)
    single(topic, b"", 1, True, "127.0.0.1", port, auth=dict(LOGIN))


@pytest.mark.parametrize("login", [{}, LOGIN | {"password": "guess"}], ids=["none", "wrong"])
def test_a_refusal_is_kept_in_words(check, port, login):
    assert (
        check("fails", port, **login) == f"broker 127.0.0.1:{port}: wrong user name or password\n"
    )


def test_pings_keep_an_idle_connection(check):
    with Mosquitto() as broker:
        check("stays_connected", broker.port)


def test_a_closed_port_is_an_error_and_no_exception(check):
    port = free_port()
    assert check("fails", port).startswith(f"broker 127.0.0.1:{port}: ")


@pytest.mark.parametrize(
    ("piece", "error"),
    [(b"", "no answer"), (b"\x30\2\0\0", "not MQTT"), (b"\x20\2\0\3", "code 3")],
    ids=["silent", "strange", "unavailable"],
)
def test_a_server_that_is_no_working_broker_is_given_up(check, scripted, piece, error):
    assert error in check("fails", scripted(piece), timeout_ms=30000 if piece else 100)


def test_a_broker_that_stops_reading_cannot_fill_the_heap(check, scripted):
    check("bounds_its_queue", scripted(CONNACK), heap="400k", timeout_ms=60000)


def secured(tmp_path, authority, name="localhost", **dates):
    pem = tmp_path / "server.pem"
    authority.issue_cert(name, **dates).private_key_and_cert_chain_pem.write_to_path(pem)
    return Mosquitto(tls=pem)


def test_frames_go_over_tls(check, tmp_path):
    authority = trustme.CA()
    with secured(tmp_path, authority) as broker:
        check("carries_frames", broker.port, "localhost", ca=authority.cert_pem.bytes().decode())


@pytest.mark.parametrize("flaw", ["authority", "name", "date"])
def test_a_flawed_certificate_is_refused(check, tmp_path, flaw):
    authority = trustme.CA()
    flaws = {"name": {"name": "other.test"}, "date": {"not_after": datetime.datetime(2020, 1, 1)}}
    ca = (trustme.CA() if flaw == "authority" else authority).cert_pem.bytes().decode()
    with secured(tmp_path, authority, **flaws.get(flaw, {})) as broker:
        errors = check("fails", broker.port, "localhost", ca=ca)
    assert "certificate" in errors.lower()


class Wire:
    """Stands in for the socket and the clock, which starts just before it wraps."""

    def __init__(self, monkeypatch, *pieces):
        self.now_ms = (1 << 30) - 500
        self.pieces, self.written, self.opened_ms = list(pieces), b"", []
        monkeypatch.setattr(mqtt, "Connection", self._open)
        monkeypatch.setattr(mqtt, "time", self)
        for module in (mqtt, runner):
            monkeypatch.setattr(module, "ticks_ms", lambda: self.now_ms % (1 << 30))

    def _open(self, *_):
        self.opened_ms.append(self.now_ms)
        return self

    def sleep(self, seconds):
        self.now_ms += round(1000 * seconds)

    def wait(self, wait_ms, writing):
        self.now_ms += 0 if writing or self.pieces else wait_ms
        return writing or self.pieces

    def read(self):
        return self.pieces.pop(0) if self.pieces and self.written else None

    def write(self, data):
        self.written += bytes(data[:7])
        return len(data[:7])

    def close(self):
        pass


def test_a_broker_that_falls_silent_is_pinged_and_then_dropped(monkeypatch):
    wire = Wire(monkeypatch, CONNACK)
    _, link = link_checks.make({"host": "nowhere"}, 4)
    while not link.error:
        link.receive(700)
    assert wire.written.endswith(b"gridflock/links/to/4\0\xc0\0")
    assert (wire.now_ms - wire.opened_ms[0], link.connected) == (16000, False)


def test_reconnection_backs_off_with_jitter_even_if_the_broker_accepts_first(monkeypatch):
    wire = Wire(monkeypatch, *[CONNACK, b""] * 20)
    _, link = link_checks.make({"host": "nowhere"})
    while len(wire.opened_ms) < 20:
        link.receive(1000)
    pauses = [later - earlier for earlier, later in itertools.pairwise(wire.opened_ms)]
    for attempt, pause_ms in enumerate(pauses):
        assert 0.5 <= pause_ms / min(100 << attempt, 3200) <= 1
    assert len(set(pauses[5:])) > 5


@settings(max_examples=150)
@given(st.lists(st.binary(min_size=1, max_size=12) | st.sampled_from([b"\x30\4", b"\x90\3\0"])))
def test_no_bytes_from_a_broker_can_stop_a_node(pieces):
    with pytest.MonkeyPatch.context() as monkeypatch:
        wire = Wire(monkeypatch, CONNACK, *pieces)
        node, link = link_checks.make({"host": "nowhere"}, max_packet=64)
        while wire.pieces:
            runner.step(node, link, 1000)
        link.close()
        wire.pieces, node.status.dropped = [CONNACK, b"\x30\4\0\1t?"], {}
        while wire.pieces:
            runner.step(node, link, 1000)
    assert link.connected and node.status.dropped["wrong version"] == 1


def test_all_waiting_frames_go_in_before_the_timers_run_again(monkeypatch):
    wire = Wire(monkeypatch)
    node, link = link_checks.make({"host": "nowhere"})
    wire.pieces = [CONNACK]
    while not link.connected:
        runner.step(node, link, 10)
    wire.pieces = [b"\x30\4\0\1t?"] * 20
    runner.step(node, link, 10)
    assert node.status.dropped == {"wrong version": 20}
