"""Testbeds' files, brokers' addresses, the list of devices, and what is refused."""

import json
import os
import secrets
import socket
import stat
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from dataclasses import replace
from pathlib import Path

import psutil
import pytest
import trustme
from paho.mqtt.publish import single
from typer.testing import CliRunner

from flock_node.links import packets
from flock_protocol.topics import HOST
from gridflock.cli.app import build_app
from gridflock.cli.deployment import parse_buses
from gridflock.model.deployment import Deployment, heap_bytes
from gridflock.model.errors import GridflockError, InputError, SetupError
from gridflock.mqtt import testbeds
from gridflock.mqtt.address import BrokerAddress, broker_address, listen_address
from gridflock.mqtt.census import wait_for_device
from gridflock.mqtt.client import Client
from gridflock.mqtt.testbeds import assign, load_testbed, path_of_testbed, throwaway_testbed
from gridflock.runtimes.embedded_broker import EmbeddedBroker
from gridflock.runtimes.fleet import Fleet
from gridflock.runtimes.processes import ProcessRuntime
from tests.support.commands import eventually
from tests.support.micropython import micropython
from tests.support.mosquitto import Mosquitto
from tests.support.ports import free_port


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("GRIDFLOCK_CONFIG_DIR", str(tmp_path / "config"))
    return tmp_path / "config"


def cli(*arguments):
    return CliRunner().invoke(build_app(), arguments, catch_exceptions=False).stdout


def refusal(**deployment):
    with pytest.raises(GridflockError) as caught:
        ProcessRuntime(Deployment(**deployment)).close()
    return str(caught.value)


def test_commands_started_together_share_one_key_and_keep_each_other_s_assignments():
    with ThreadPoolExecutor(8) as pool:
        made = list(pool.map(lambda bus: assign({f"pico-{bus}": bus}, "lab"), range(8)))
    stored = load_testbed("lab", create=False)
    assert {testbed.key for testbed in made} == {stored.key} != {load_testbed().key}
    assert stored.assignments == {f"pico-{bus}": bus for bus in range(8)}
    shown = repr([stored, broker_address(None, stored)])
    assert stored.password not in shown and repr(stored.key) not in shown


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX modes")
def test_a_testbed_s_file_is_owner_only_and_so_is_its_copy(tmp_path, monkeypatch):
    stored, original = load_testbed(), path_of_testbed()
    assert stat.S_IMODE(original.stat().st_mode) == 0o600
    monkeypatch.setenv("GRIDFLOCK_CONFIG_DIR", str(tmp_path / "second machine"))
    with pytest.raises(SetupError, match=r"Copy its file to .*second machine"):
        load_testbed(create=False)
    copy = path_of_testbed()
    copy.parent.mkdir(parents=True, exist_ok=True)
    copy.write_bytes(original.read_bytes())
    copy.chmod(0o644)
    assert load_testbed(create=False) == stored
    assert stat.S_IMODE(copy.stat().st_mode) == 0o600


@pytest.mark.parametrize(
    ("change", "why"),
    [
        (lambda text: text[:-9], "not a testbed's JSON"),
        (lambda text: text.replace('"version": 1', '"version": 2'), "another version"),
        (lambda text: text.replace('"key": "', '"key": "0'), "hexadecimal"),
        (lambda text: text.replace('"default"', '"other"'), "name the file after it"),
        (lambda text: text.replace("{}", '{"pico": "5"}'), "assignments"),
    ],
)
def test_a_damaged_file_is_named_and_kept_and_its_secrets_stay_out_of_the_message(change, why):
    stored, path = load_testbed(), path_of_testbed()
    damaged = change(path.read_text())
    path.write_text(damaged)
    with pytest.raises(SetupError, match=why) as caught:
        assign({"pico": 1})
    assert path.read_text() == damaged
    assert stored.key.hex() not in str(caught.value) and not caught.value.__context__


def test_a_write_that_fails_leaves_the_old_file(monkeypatch):
    before = assign({"pico": 1})

    def full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(testbeds.os, "fsync", full)
    with pytest.raises(SetupError, match="No space"):
        assign({"pico": 2})
    assert load_testbed() == before and not list(path_of_testbed().parent.glob("*.part"))


def test_a_run_sees_assignments_as_they_are_made():
    with Mosquitto() as broker:
        deployment = Deployment(broker=broker.url)
        with closing(ProcessRuntime(deployment, has_boards=True)) as runtime:
            assert (
                cli("nodes", "--assign", "a=4", "--assign", "b=5") == "a has bus 4\nb has bus 5\n"
            )
            eventually(
                lambda: not runtime.receive(0) and runtime.testbed.assignments == {"a": 4, "b": 5}
            )
            cli("nodes", "--assign", "c=4", "--assign", "b=none")
            eventually(lambda: not runtime.receive(0) and runtime.testbed.assignments == {"c": 4})


def test_a_plain_run_stores_nothing_and_keeps_its_broker_to_this_machine(folder):
    others = set(psutil.Process().children())
    with closing(ProcessRuntime(Deployment())):
        started = set(psutil.Process().children()) - others
        sockets = [s for child in started for s in child.net_connections()]
    assert {s.laddr.ip for s in sockets if s.status == "LISTEN"} == {"127.0.0.1"}
    assert not folder.exists()


def test_addresses_sizes_and_lists_are_read(monkeypatch):
    stored = load_testbed()
    monkeypatch.setenv("GRIDFLOCK_BROKER_PASSWORD", "sesame")
    own = stored.username, stored.password
    assert broker_address("lab.local", stored) == BrokerAddress("lab.local", 1883, *own)
    assert broker_address("MQTT://[::1]:7/", stored) == BrokerAddress("::1", 7, *own)
    assert broker_address("mqtts://me@lab", stored) == BrokerAddress(
        "lab", 8883, "me", "sesame", ""
    )
    assert [listen_address(text) for text in ("0.0.0.0", "::", "[::1]:5", "lab:0")] == [
        ("0.0.0.0", 1883), ("::", 1883), ("::1", 5), ("lab", 0),
    ]  # fmt: skip
    assert [heap_bytes(text) for text in ("128k", "2M", "65536", "96 KB")] == [
        131072, 2097152, 65536, 98304,
    ]  # fmt: skip
    assert parse_buses("4, 7-9,4") == (4, 7, 8, 9)


@pytest.mark.parametrize(
    ("arguments", "why"),
    [
        ("run ieee14 --runtime virtual --broker mqtt://127.0.0.1", "--broker needs --runtime"),
        ("run ieee14 --heap 128k --float32", "--float32 needs"),
        ("run ieee14 --runtime cpython --heap 128k", "--heap needs --runtime micropython"),
        ("run ieee14 --heap lots", "a size such as 128k"),
        ("run ieee14 --heap 128", "128 bytes"),
        ("run ieee14 --broker mqtt://127.0.0.1 --listen 127.0.0.1", "--broker replaces"),
        ("run ieee14 --broker http://127.0.0.1", "takes mqtt://"),
        ("run ieee14 --broker mqtt://127.0.0.1:99999", "from 1 to 65535"),
        ("run ieee14 --broker mqtt://me:sesame@127.0.0.1", "takes no password"),
        ("run ieee14 --broker mqtt://127.0.0.1 --ca-file ca.pem", "needs --broker mqtts"),
        ("run ieee14 --broker mqtts://127.0.0.1 --ca-file pyproject.toml", "ca-file"),
        ("run ieee14 --remote 9-4", "not a list of buses"),
        ("run ieee14 --testbed ../../lab", "letters, digits"),
        ("broker --listen 1884", r"ADDRESS\[:PORT\]"),
        ("nodes", "one of three"),
        ("nodes 4 --list", "one of three"),
        ("nodes 4", "no testbed 'default'"),
        ("nodes --list --wait nan", "--wait takes"),
        ("nodes --assign pico", "NAME=BUS"),
        ("nodes --assign a=1 --assign b=1", "two boards"),
        ("nodes --assign a/#=1", "letters, digits"),
    ],
)
def test_bad_flags_are_refused_by_name(arguments, why):
    with pytest.raises(GridflockError, match=why) as caught:
        cli(*arguments.split())
    assert "sesame" not in str(caught.value)


def test_a_broker_that_cannot_be_used_says_why(tmp_path, monkeypatch):
    assert "cannot reach the broker" in refusal(broker=f"127.0.0.1:{free_port()}")
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert "in use" in refusal(listen=f"127.0.0.1:{taken.getsockname()[1]}")
    with closing(EmbeddedBroker(testbed=load_testbed("lab"))) as broker:
        assert "demands a user name" in refusal(broker=str(broker.address))
        assert "refused the user 'gridflock'" in refusal(
            broker=str(broker.address), testbed="other"
        )

    authority, ca = trustme.CA(), tmp_path / "ca.pem"
    authority.cert_pem.write_to_path(ca)
    authority.issue_cert("localhost").private_key_and_cert_chain_pem.write_to_path(tmp_path / "s")
    with Mosquitto(tls=tmp_path / "s") as broker:
        assert "cannot trust" in refusal(broker=broker.url)
        assert "mismatch" in refusal(broker=f"mqtts://127.0.0.1:{broker.port}", ca_file=ca)
        assert "write mqtts://" in refusal(broker=f"mqtt://127.0.0.1:{broker.port}")
        monkeypatch.setenv("SSL_CERT_FILE", str(ca))
        assert "trusts no authority" in refusal(broker=broker.url, runtime="micropython")


def test_an_interpreter_that_cannot_be_used_says_why():
    micropython()
    with Mosquitto() as broker:
        assert "not a program" in refusal(broker=broker.url, micropython=Path("no-such-program"))
        assert "unix port" in refusal(broker=broker.url, micropython=Path(sys.executable))
        assert "cannot even hold" in refusal(broker=broker.url, heap="32k")


def test_the_host_ignores_and_reports_a_retained_frame(caplog):
    with Mosquitto() as broker:
        single(f"gridflock/lab/to/{HOST}", b"stale", 1, True, "127.0.0.1", broker.port)
        with closing(Client(BrokerAddress("127.0.0.1", broker.port), "lab", [HOST])) as client:
            client.wait_until_ready()
            client.send(HOST, b"fresh")
            assert client.receive(30_000) == [b"fresh"]
    assert "stale retained message on gridflock/lab/to/" in caplog.text


def test_the_list_shows_devices_and_tells_of_another_key():
    stored = assign({"bench-7": 3, "absent": 8})
    stranger = replace(stored, key=throwaway_testbed().key)

    # On a busy machine, a second may pass in which a device says nothing.
    def refusal_names_the_key():
        with pytest.raises(SetupError, match="did not announce") as caught:
            wait_for_device(address, stored, "stranger-2", 1)
        return "another key" in str(caught.value)

    def list_of_both():
        found = json.loads(cli("nodes", "--list", "--json", "--wait", "1", "--broker", broker.url))
        return found["devices"] and "another key" in str(found["warnings"]) and found

    with Mosquitto() as broker:
        address = broker_address(broker.url, stored)
        ours = Fleet(Deployment(), {}, address, stored, "bench")
        theirs = Fleet(Deployment(), {}, address, stranger, "stranger")
        with closing(ours), closing(theirs):
            ours.start(7)
            theirs.start(2)
            assert wait_for_device(address, stored, "bench-7", 30)[1].wants == 7
            assert wait_for_device(address, stranger, "stranger-2", 30)[1].board == "cpython"
            eventually(refusal_names_the_key)
            found = eventually(list_of_both)
    assert [(d["name"], d["board"], d["bus"], d["node"]) for d in found["devices"]] == [
        ("bench-7", "cpython", 3, None)
    ]
    assert "another key" in found["warnings"][0]
    assert found["warnings"][1:] == ["absent, assigned bus 8, was not heard"]


def test_a_node_that_the_broker_turns_away_is_reported(monkeypatch, caplog):
    monkeypatch.setattr("gridflock.runtimes.fleet._CONNECT_S", 0)
    with Mosquitto(users={"lab": "sesame"}) as broker:
        address = BrokerAddress("127.0.0.1", broker.port)
        with closing(Fleet(Deployment(), {}, address, throwaway_testbed())) as fleet:
            fleet.start(4)
            eventually(fleet._children[4].last_line)
            assert fleet.deaths() == []
    assert "node 4 cannot connect" in caplog.text and "user name or password" in caplog.text


def test_a_testbed_with_no_password_cannot_guard_a_broker():
    with pytest.raises(SetupError, match="no password"):
        EmbeddedBroker(testbed=throwaway_testbed())
    with pytest.raises(InputError, match="virtual, cpython or micropython"):
        Deployment(runtime="docker")


def test_the_embedded_broker_serves_wildcards_and_relays_nothing_from_a_refused_client():
    stored = load_testbed()
    login = stored.username, stored.password
    frame = packets.publish_head("gridflock/lab/to/1", 1)

    def opened(*credentials):
        connection = socket.create_connection(("127.0.0.1", broker.address.port), 30)
        hello = packets.connect(secrets.token_hex(4), 60, "will", b"gone", *credentials)
        return connection, hello

    with closing(EmbeddedBroker(testbed=stored)) as broker:
        watcher, hello = opened(*login)
        watcher.sendall(hello + packets.subscription(1, "gridflock/+/#", True))
        heard = watcher.makefile("rb")
        assert heard.read(9) == b"\x20\2\0\0\x90\3\0\1\0"
        for credentials, greets in ((login, False), ((stored.username, "guess"), True)):
            stranger, hello = opened(*credentials)
            with stranger, suppress(ConnectionResetError):
                stranger.sendall(hello * greets + frame + b"x")
                assert stranger.makefile("rb").read() == b"\x20\2\0\5" * greets
        friend, hello = opened(*login)
        friend.sendall(hello + frame + b"y")
        assert heard.read(len(frame) + 1) == frame + b"y"
        friend.close()
        watcher.close()
