import json
import shutil
import subprocess

import pytest
from paho.mqtt.publish import single

from gridflock.mqtt.testbeds import load_testbed
from tests.support.commands import Command, eventually
from tests.support.mosquitto import Mosquitto

PASSWORD = "never-to-be-seen"
HELLO = "gridflock/test/telemetry/hello"


@pytest.mark.skipif(not shutil.which("mosquitto_sub"), reason="needs mosquitto_sub")
def test_mosquitto_sub_reads_flat_json_that_holds_no_secret(tmp_path, monkeypatch):
    monkeypatch.setenv("GRIDFLOCK_BROKER_PASSWORD", PASSWORD)
    scenario, heard, recording = (tmp_path / name for name in ("run.toml", "heard", "recording"))
    scenario.write_text(
        'case = "microgrid9a"\nareas = 2\nscan_s = 0.3\nduration_s = 1000\n'
        '[[event]]\nat_s = 0.5\ndo = "set-loss"\nloss = 0\n'
    )
    with Mosquitto(users={"lab": PASSWORD}) as broker, heard.open("w") as output:
        login = "-h", "127.0.0.1", "-p", str(broker.port), "-u", "lab", "-P", PASSWORD
        listener = subprocess.Popen(
            ["mosquitto_sub", *login, "-v", "-t", "gridflock/+/telemetry/#"], stdout=output
        )

        def is_listening():
            account = {"username": "lab", "password": PASSWORD}
            single(HELLO, "{}", hostname="127.0.0.1", port=broker.port, auth=account)
            return heard.read_text()

        try:
            eventually(is_listening)
            where = "--broker", broker.url.replace("//", "//lab@"), "--testbed=shown"
            with Command("run", scenario, *where, "--record", recording) as command:
                eventually(lambda: heard.read_text().count("/nodes ") > 3)
                eventually(lambda: "/log " in heard.read_text())
                command.process.terminate()
                command.process.wait(60)
        finally:
            listener.terminate()
            listener.wait()
    first = {}
    for line in heard.read_text().splitlines():
        topic, payload = line.split(" ", 1)
        first.setdefault(topic.removeprefix("gridflock/shown/telemetry/"), json.loads(payload))
    del first[HELLO]
    rows = {name: value if isinstance(value, list) else [value] for name, value in first.items()}
    sizes = {"summary": 1, "buses": 9, "generators": 3, "branches": 8, "nodes": 2, "log": 1}
    assert {name: len(value) for name, value in rows.items()} == sizes
    for row in (row for value in rows.values() for row in value):
        assert row.keys() > {"version", "scan", "t_s"}
        assert not any(isinstance(value, list | dict) for value in row.values())
    assert first["summary"]["losses_mw"] == pytest.approx(0.187406, rel=1e-5)  # PYPOWER's
    for secret in PASSWORD, load_testbed("shown").key.hex():
        assert secret not in heard.read_text() + recording.read_text()
