"""The heap of the microgrid's MicroPython nodes over 10,000 scans.

A node's own `free_heap` is taken on a timer, with whatever part of a scan is then under way. Here
the clock is simulated, so the heap can be read at the same point of every scan, with all at rest.
"""

import json
import os
import subprocess
from collections.abc import Callable, Sequence
from pathlib import Path
from unittest.mock import patch

from bench.rows import EachScan, Row, row
from gridflock.build.compiled import firmware_folder
from gridflock.loop.run import run
from gridflock.loop.snapshot import Snapshot
from gridflock.model.scenario import Event, Scenario
from gridflock.mqtt.address import BrokerAddress
from gridflock.mqtt.testbeds import throwaway_testbed
from gridflock.runtimes.interpreters import micropython_command

STRETCH = 50  # scans, in which all that the nodes do now and then has come round
SLACK_BYTES = 128  # four of the allocator's blocks
HEAP = "1m"


class SharedHeap:
    """A runtime whose nodes are those of `heap_nodes.py`. `prelude` is code to run before them."""

    simulated = True
    was_left_running = False
    broker: BrokerAddress | None = None

    def __init__(self, prelude: str) -> None:
        self.testbed = throwaway_testbed()
        self.entropy: Callable[[int], bytes] = os.urandom
        self._now_ms = self._due_ms = 0
        self._outbox: list[tuple[int, str]] = []
        self._inbox: list[bytes] = []
        self._boot: list[int] = []
        main = f"heap_nodes.main({self.testbed.name!r}, {self.testbed.key.hex()!r})"
        program = f"import heap_nodes\n{prelude}\n{main}"
        self._process = subprocess.Popen(
            [*micropython_command(), "-X", f"heapsize={HEAP}", "-c", program],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            env=os.environ | {"MICROPYPATH": f"{firmware_folder({})}:{Path(__file__).parent}"},
        )

    def used_bytes(self) -> int:
        self._exchange()
        return int(self._ask(""))

    def now_ms(self) -> int:
        return self._now_ms

    def send(self, address: int, frame: bytes) -> None:
        self._outbox.append((address, frame.hex()))

    def receive(self, wait_ms: int) -> list[bytes]:
        until_ms = self._now_ms + wait_ms
        while True:
            if self._outbox or self._boot or self._now_ms >= self._due_ms:
                self._exchange()
            if self._inbox or self._now_ms >= until_ms:
                frames, self._inbox = self._inbox, []
                return frames
            self._now_ms = min(self._due_ms, until_ms)

    def start_node(self, node: int) -> None:
        self._boot.append(node)

    def publish(self, subtopic: str, text: str) -> None:
        pass

    def notices(self) -> list[str]:
        return []

    def close(self) -> None:
        self._process.communicate()

    def _exchange(self) -> None:
        answer = self._ask(json.dumps([self._now_ms, self._outbox, self._boot]))
        self._outbox, self._boot = [], []
        self._due_ms, frames = json.loads(answer)
        self._inbox += map(bytes.fromhex, frames)

    def _ask(self, line: str) -> str:
        assert self._process.stdin and self._process.stdout
        print(line, file=self._process.stdin, flush=True)
        return str(self._process.stdout.readline())


def heap_in_use(marks: Sequence[int], events: Sequence[Event] = (), prelude: str = "") -> list[int]:
    """The most that the three nodes hold together between scans, in the stretch up to each mark."""
    runtime, used, solved = SharedHeap(prelude), dict.fromkeys(marks, 0), []

    def watch(snapshot: Snapshot) -> None:
        solved.append(bool(snapshot.set_points))
        for mark in marks:
            if mark - STRETCH < snapshot.scan <= mark:
                used[mark] = max(used[mark], runtime.used_bytes())

    scenario = Scenario(case="microgrid9a", areas="3", duration_s=marks[-1], event=tuple(events))
    with patch("gridflock.loop.run.open_runtime", return_value=runtime):
        run(scenario, observers=[EachScan(watch)])
    # Idle nodes would pass for sound ones. One scan in 10,000 fails its test by chance.
    if sum(solved) < len(solved) * (0.5 if events else 0.999):
        raise RuntimeError(f"only {sum(solved)} of {len(solved)} scans were solved")
    return list(used.values())


def flapping_link(scans: int) -> list[Event]:
    """Each cut and each mending makes new sessions and a new epoch."""
    return [
        Event(at_s=at_s, do="cut-link" if at_s % 10 else "restore-link", bus=4, to=5)
        for at_s in range(5, scans, 5)
    ]


def judged(what: str, marks: Sequence[int], events: Sequence[Event] = ()) -> Row:
    used = heap_in_use(marks, events)
    scans, sizes = (" / ".join(f"{number:,}" for number in numbers) for numbers in (marks, used))
    met = used[-1] - used[0] <= SLACK_BYTES
    return row(f"{what}, at scan {scans}", "Does not grow", f"{sizes} bytes", met)


def measure() -> list[Row]:
    return [
        judged("Three MicroPython nodes' heap", (100, 1_000, 5_000, 10_000)),
        judged("With a link cut or mended every 5 scans", (100, 300, 500), flapping_link(500)),
    ]
