"""`python -m bench.least_heap MICROPYTHON TRIAL KB ...` tries heaps on that build of the unix port.

The figures tell of a board only if the build is 32-bit and single-precision. The trials are:

bus       The ESP32's bundle is bus 5 of the microgrid, on Wi-Fi.
stand-in  The same. Then node 4 dies and the board stands in for it, and then node 4 returns.
pico      As `bus`, with the Pico W's bundle, which is not linked.
modbus    As `bus`, with nodes that talk to `gridflock plant` themselves, over Modbus TCP.
droop     As `bus`, on the microgrid with droop. `pico-droop` is the same for `pico`.
run       `gridflock run microgrid9a --heap`.

In each, a meter at bus 5 also reads false for a while, since the hunt for it takes heap too.
"""

import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Generator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from gridflock.boards.flashing import bundle
from gridflock.boards.settings import WIFI_PASSWORD_VARIABLE, BoardOptions
from gridflock.build.compiled import compile_file
from gridflock.files.loading import load_scenario
from gridflock.loop.run import run
from gridflock.loop.snapshot import NodeState, Snapshot
from gridflock.model.chips import BoardName
from gridflock.model.deployment import Deployment
from gridflock.model.errors import SetupError
from gridflock.model.scenario import DroopOptions, Event, PlantOptions, Scenario
from tests.support.mosquitto import Mosquitto
from tests.support.switchyard import Switchyard

OPTIMUM_MW = 0.088164  # IPOPT's, in tests/data/expected/optimize.json
TRIALS = "bus", "stand-in", "pico", "modbus", "droop", "pico-droop", "run"
BUS, NEIGHBOUR = 5, 4
FEW_SCANS, SCANS = 5, 30  # the deviations are renewed in every 25th
PATIENCE = 10  # scans in each state that may go unsolved, as the nodes start or regroup
SCAN_S = 0.5
RUN_SCAN_S = 1.0  # nine tight heaps are all collected very often

# A board has these in its ROM, so they are as small as they can be.
_PORT = {
    "machine": b"""
WDT_RESET = 3
unique_id = reset_cause = bytes
from sys import exit as reset
class Pin:
    IN = OUT = PULL_UP = 1
    def __init__(*_, timeout=0): pass
    def value(*_): return 1
    feed = value
WDT = Pin
""",
    "network": b"""
STA_IF, STAT_WRONG_PASSWORD = 0, 202
class WLAN:
    PM_NONE = 0
    def __init__(*_): pass
    def status(*_, **__): return -58
    active = config = connect = isconnected = status
""",
}


class TrialError(Exception):
    pass


class _Judge:
    """An observer that ends the run when the story does."""

    def __init__(self, stands_in: bool, submit: Callable[[Event], object] | None) -> None:
        self._stands_in, self._submit = stands_in, submit

    def start(self, info: Any) -> None:
        self._story = self._tell(self._submit or info.submit)
        next(self._story)

    def scan(self, snapshot: Snapshot) -> None:
        try:
            self._story.send(snapshot)
        except StopIteration:
            raise KeyboardInterrupt from None

    def close(self) -> None:
        pass

    def _tell(self, submit: Callable[[Event], object]) -> Generator[None, Snapshot, None]:
        yield from _solve(FEW_SCANS)
        submit(Event(do="bad-meter", kind="p", bus=BUS, factor=1.5))
        if not (yield from _solve(FEW_SCANS)).excluded:
            raise TrialError("the false meter was not found")
        submit(Event(do="bad-meter", kind="p", bus=BUS, factor=1))
        scan = yield from _solve(SCANS)
        if self._stands_in:
            submit(Event(do="kill-node", bus=NEIGHBOUR))
            yield from _solve(SCANS, NEIGHBOUR)
            submit(Event(do="start-node", bus=NEIGHBOUR))
            scan = yield from _solve(FEW_SCANS)
        if scan.flow.losses_mw > 1.01 * OPTIMUM_MW:
            raise TrialError(f"the losses ended at {scan.flow.losses_mw:.5f} MW")


def _solve(scans: int, *adopted: int) -> Generator[None, Snapshot, Snapshot]:
    solved = unsolved = 0
    while solved < scans:
        scan = yield
        for node in scan.nodes:
            if node.error:
                raise TrialError(f"scan {scan.scan}, node {node.node}: {node.error}")
        if scan.solve_s and scan.set_points and tuple(_node(scan).stands_in_for) == adopted:
            solved += 1
        elif (unsolved := unsolved + 1) > PATIENCE:
            raise TrialError(f"scan {scan.scan}: {unsolved} scans were not solved")
    return scan


def _node(scan: Snapshot) -> NodeState:
    return next(node for node in scan.nodes if node.node == BUS)


def _play(deployment: Deployment, trial: str) -> None:
    is_slow = trial in ("run", "modbus")
    scenario = Scenario(case="microgrid9a", scan_s=RUN_SCAN_S if is_slow else SCAN_S)
    if trial.endswith("droop"):
        scenario = scenario.model_copy(update={"droop": DroopOptions()})
    with ExitStack() as stack:
        submit = None
        if trial == "modbus":
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
            yard = Switchyard(load_scenario(scenario))
            points = stack.enter_context(yard.serving(folder))
            plant = PlantOptions(points=str(points), io="nodes")
            scenario, submit = scenario.model_copy(update={"plant": plant}), yard.act
        observers: list[Any] = [_Judge(trial == "stand-in", submit), *([yard] if submit else [])]
        run(
            scenario, arm=bool(submit), deployment=deployment, observers=observers, interactive=True
        )


def _write_flash(folder: Path, board: BoardName, broker: str) -> None:
    os.environ[WIFI_PASSWORD_VARIABLE] = "any password"
    bundle(folder, BoardOptions(board=board, name="bench", bus=BUS, ssid="lab", broker=broker))
    for name, text in _PORT.items():
        (folder / f"{name}.mpy").write_bytes(compile_file(text, name, None, ("-O3",)))


def _try_board(interpreter: Path, heap: str, flash: Path, broker: str, trial: str) -> None:
    (flash / "gridflock.crash").unlink(missing_ok=True)
    with subprocess.Popen(
        [interpreter, "-X", f"heapsize={heap}", "-c", "import main"],
        cwd=flash,
        env=os.environ | {"MICROPYPATH": ":"},
        stdout=subprocess.PIPE,
        text=True,
    ) as board:
        try:
            for line in board.stdout or ():
                if "no host answers" in line:
                    return _play(Deployment(broker=broker, remote=(BUS,)), trial)
                if "crashed" in line:
                    raise TrialError(line.strip())
            raise TrialError("the board did not boot")
        finally:
            board.kill()


def main(program: str, trial: str, *sizes_kb: str) -> None:
    interpreter = Path(program).resolve(strict=True)
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        os.environ["GRIDFLOCK_CONFIG_DIR"] = str(folder / "config")
        broker = stack.enter_context(Mosquitto()).url
        if trial != "run":
            _write_flash(folder / "flash", "pico-w" if "pico" in trial else "esp32", broker)
        for heap in (f"{size}k" for size in sizes_kb):
            try:
                if trial == "run":
                    _play(Deployment(broker=broker, micropython=interpreter, heap=heap), trial)
                else:
                    _try_board(interpreter, heap, folder / "flash", broker, trial)
                print(f"{trial} {heap}: works", flush=True)
            except (TrialError, SetupError) as failure:
                print(f"{trial} {heap}: fails; {failure}", flush=True)


if __name__ == "__main__":
    if len(sys.argv) < 4 or sys.argv[2] not in TRIALS:
        sys.exit(__doc__)
    main(*sys.argv[1:])
