"""Real MicroPython nodes around pandapower behind pymodbus, with and without their host."""

import json
import signal
from collections import deque
from contextlib import suppress

import psutil
import pytest

from gridflock import Deployment, run
from gridflock.boards.flashing import bundle
from gridflock.boards.settings import BoardOptions
from gridflock.model.errors import InputError, SetupError
from tests.support.board import Board
from tests.support.commands import Command, eventually, is_alive
from tests.support.lab import LEAST_MW, Lab, ModbusLab
from tests.support.micropython import micropython
from tests.support.modbus import serving
from tests.support.mosquitto import Mosquitto
from tests.support.plants import Script
from tests.support.stand_ins.network import PASSWORD, SSID
from tests.support.story import Until, is_in_control

pytestmark = pytest.mark.filterwarnings("ignore:::pandapower", "ignore::FutureWarning")


class LiveLab(ModbusLab):
    """It moves on whenever a set-point is written, and only in the server's thread.

    A twin judges it, from the test's thread.
    """

    def __init__(self, errors=(1,) * 8):
        self._changes = deque()
        super().__init__(errors, noisy=True)
        self._twin = Lab(errors)
        self._least_mw = self._twin.least_losses_mw()
        for unit in self.units.values():
            unit.after_write = lambda: setattr(self, "due", True)

    def change_load(self, bus, p_mw):
        """The twin goes first, so that the set-points are judged before any node can answer."""
        self._twin.net.load.loc[bus, "p_mw"] = p_mw
        self._least_mw = self._twin.least_losses_mw()
        assert self.excess() > 0.01
        self._changes.append((bus, p_mw))
        self.due = True

    def step(self):
        while self._changes:
            bus, p_mw = self._changes.popleft()
            self.net.load.loc[bus, "p_mw"] = p_mw
        super().step()

    def excess(self):
        self._twin.net.gen["p_mw"] = [self.set_kw[bus] / 1000 for bus in (2, 3)]
        return self._twin.losses_mw() / self._least_mw - 1

    def reaches_its_optimum(self, within=2e-3):
        return eventually(lambda: self.excess() < within)

    def writes(self):
        return len(self.units[2].writes)


@pytest.fixture
def scenario(tmp_path, monkeypatch):
    """Call it with a point list. Whatever is left running ends with its lease."""
    micropython()
    monkeypatch.setenv("GRIDFLOCK_CONFIG_DIR", str(tmp_path / "config"))
    monkeypatch.setenv("GRIDFLOCK_WIFI_PASSWORD", PASSWORD)

    def write(points, more=""):
        (tmp_path / "points.csv").write_text(points)
        plant = '[plant]\npoints = "points.csv"\nio = "nodes"\ntimeout_s = 5\n'
        (tmp_path / "lab.toml").write_text(f'case = "microgrid9a"\n{more}\n{plant}')
        return tmp_path / "lab.toml"

    yield write
    for lease in tmp_path.glob("config/testbeds/*.running"):
        lease.unlink()


def started(scenario, *flags):
    return Command("run", scenario, "--runtime", "micropython", "--duration", 3600, *flags)


def nodes_of(command):
    """In the order of their buses."""
    found = [child for child in command.children() if "-X" in child.cmdline()]
    return sorted(found, key=lambda child: (child.create_time(), child.pid))


def said(result):
    return [line.text for line in result.log]


def test_the_judge_finds_ipopts_optimum_from_afar():
    assert Lab().least_losses_mw() == pytest.approx(LEAST_MW, rel=1e-4)


def test_the_nodes_outlive_the_host_and_the_root_and_a_new_host_finds_them(scenario):
    lab = LiveLab()
    with serving(lab.units) as device:
        path = scenario(lab.point_list(device))
        with started(path, "--arm") as host:
            lab.reaches_its_optimum()
            everyone, nodes = host.children(), nodes_of(host)
            with pytest.raises(SetupError, match="in use by another run"):
                run(path)
        lab.change_load(4, 0.5)
        lab.reaches_its_optimum()
        nodes.pop(4).kill()  # bus 5 is the centre, and so the root
        lab.change_load(6, 0.2)
        lab.reaches_its_optimum()

        with pytest.raises(SetupError, match="again with no --broker, --listen or --testbed"):
            run(path, deployment=Deployment(listen="127.0.0.1:0"))
        with pytest.raises(SetupError, match="not virtual can find them"):
            run(path, deployment=Deployment(runtime="virtual"))
        alive = Script(each=lambda: alive.records.append(all(map(is_alive, nodes))))
        result = run(
            path, arm=True, duration_s=120, observers=[alive, Until(is_in_control, scans=4)],
            deployment=Deployment(runtime="micropython"),
        )  # fmt: skip
        assert "found the run going on, with node 1, 2, 3, 4, 6, 7, 8, 9" in said(result)
        assert result.interrupted and result.status == "ok" and all(alive.records)
        eventually(lambda: not any(map(is_alive, everyone)))


@pytest.mark.parametrize("leaves", [False, True], ids=["stands down", "leaves running"])
def test_ctrl_c_with_nodes_that_are_hosted_elsewhere(scenario, leaves):
    lab = LiveLab()
    with serving(lab.units) as device, Mosquitto() as broker:
        path = scenario(lab.point_list(device), 'areas = "2"\nscan_s = 0.5')
        flags = "--arm", "--broker", broker.url, "--remote", "1", *["--leave-running"] * leaves
        with started(path, *flags) as host:
            host.wait_for("waiting for node 1")
            with Command("nodes", 1, "--broker", broker.url, "--runtime", "micropython") as others:
                lab.reaches_its_optimum()
                host.process.send_signal(signal.SIGINT)
                host.process.wait(60)
                assert "not heard standing down" not in host.said()
                before = lab.writes()
                if leaves:
                    eventually(lambda: lab.writes() > before + 3)
                else:
                    with suppress(psutil.TimeoutExpired):
                        nodes_of(others)[0].wait(2)  # four scans
                    assert lab.writes() == before and is_alive(nodes_of(others)[0])


def test_nodes_share_a_serial_line_to_a_plant_whose_impedances_are_off(scenario):
    lab = LiveLab([1.05, 0.95] * 4)
    with (
        serving(lab.units, serial=True) as device,
        started(scenario(lab.point_list(device)), "--arm"),
    ):
        lab.reaches_its_optimum(1e-2)


def test_a_board_on_rs485_that_was_left_running_resumes_after_a_power_cut(
    scenario, tmp_path, monkeypatch
):
    monkeypatch.setattr("gridflock.cluster.cluster._RECONNECT_MS", 60_000)  # or until all are found
    (tmp_path / "wiring.toml").write_text("[rs485]\nuart = 2\ntx = 17\nrx = 16\nenable = 15")
    lab, board, stored = LiveLab(), Board(tmp_path), tmp_path / "flash" / "gridflock.run"
    with (
        serving(lab.units) as device,
        serving({2: lab.units[2]}, serial=True) as line,
        Mosquitto() as broker,
    ):
        wiring = tmp_path / "wiring.toml"
        bundle(
            board.folder,
            BoardOptions(
                board="esp32", name="bench", bus=2, ssid=SSID, broker=broker.url, wiring=wiring
            ),
        )
        (board.folder / "esp32_radio").touch()
        (board.folder / "uart.2").symlink_to(line.removeprefix("modbus-rtu://").partition("/{}")[0])
        points = lab.point_list(device).replace(device.format(2), "modbus-rtu://COM3/2?baud=115200")
        path = scenario(points)
        deployment = Deployment(runtime="micropython", broker=broker.url, remote=(2,))
        with board:
            run(path, arm=True, duration_s=1, leave_running=True, deployment=deployment)
            lab.reaches_its_optimum()
            eventually(stored.exists)
            board.unplug()
            lab.change_load(5, 0.3)
            board.plug_in()
            lab.reaches_its_optimum()
            assert json.loads(stored.read_text())[0] == 1
            result = run(path, duration_s=3, deployment=deployment)
            assert "found the run going on, with node 1, 2, 3, 4, 5, 6, 7, 8, 9" in said(result)
            eventually(lambda: not stored.exists())


@pytest.mark.parametrize(
    ("io", "deployment", "words"),
    [
        ("host", Deployment(), 'needs io = "nodes"'),
        ("nodes", Deployment(runtime="virtual"), "not virtual"),
        ("nodes", Deployment(serial=("COM3",)), "lose their bridge"),
    ],
)
def test_what_cannot_be_left_running_is_refused(tmp_path, io, deployment, words):
    (tmp_path / "lab.toml").write_text(f'case = "microgrid9a"\n[plant]\nio = "{io}"')
    with pytest.raises(InputError, match=words):
        run(tmp_path / "lab.toml", leave_running=True, deployment=deployment)


def test_a_broker_that_was_left_running_is_replaced_when_it_dies(scenario):
    lab = LiveLab()
    with serving(lab.units) as device:
        path = scenario(lab.point_list(device), 'areas = "2"\nscan_s = 0.5')
        with started(path, "--arm") as host:
            lab.reaches_its_optimum()
            (broker,) = set(host.children()) - set(nodes_of(host))
        with started(path, "--arm") as host:
            host.wait_for("found the run going on")
            broker.kill()
            host.wait_for("was started again")
            lab.change_load(4, 0.5)
            lab.reaches_its_optimum()
