"""Real processes over Mosquitto: a scan against its lower bound, scale, and start-up."""

import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path
from statistics import mean, median
from typing import Any

import numpy as np

from bench.grids import radial_grid
from bench.rows import EachScan, Row, row
from flock_sim.grid import Grid
from gridflock.build.compiled import firmware_folder
from gridflock.loop.run import run
from gridflock.loop.snapshot import Snapshot
from gridflock.model.deployment import Deployment
from gridflock.runtimes.children import Child
from gridflock.runtimes.interpreters import micropython_command
from tests.support.mosquitto import Mosquitto, find_mosquitto

_WARM_UP = 10  # scans

# Two of these bounce a packet through the broker, with blocking sockets and no other work.
_BOUNCER = """
import json, socket, sys, time
from flock_node.links import packets
port, me, other, size = json.loads(sys.stdin.readline())["settings"]
link = socket.socket()
link.connect(socket.getaddrinfo("127.0.0.1", port)[0][-1])
link.setsockopt(6, 1, 1)
link.write(packets.connect(me, 0, "will", b"", "", "") + packets.subscription(1, me, True))
link.read(9)
packet = packets.publish_head(other, size) + bytes(size)
print("ready")
hops_us = []
while me == "b" or len(hops_us) < 2000:
    start_us = time.ticks_us()
    if me == "a":
        link.write(packet)
    link.read(len(packet))
    if me == "b":
        link.write(packet)
    hops_us.append(time.ticks_diff(time.ticks_us(), start_us) / 2)
print(sorted(hops_us)[1000])
"""

# The estimate, with a stopwatch that runs only while it computes: not while it waits or sends.
_TIMED_METHOD = """
from time import ticks_diff, ticks_us
from flock_node.estimation import sweep
def estimate(job):
    spent_us = [0]
    def timed(sign, function, *arguments):
        start_us = ticks_us()
        try:
            return function(*arguments)
        finally:
            spent_us[0] += sign * ticks_diff(ticks_us(), start_us)
    net, steps = job.net, sweep.estimate(job)
    net.send = lambda *arguments: timed(-1, type(net).send, net, *arguments)
    try:
        while True:
            yield timed(1, next, steps)
    except StopIteration as end:
        del net.send
        with open({log!r}, "a") as log:
            log.write("%d %d\\n" % (net.scan, spent_us[0]))
        return end.value
"""


def measure() -> list[Row]:
    if not find_mosquitto():
        return [row("Scans over Mosquitto", "", "needs Mosquitto", None), *_start_up()]
    with Mosquitto() as broker, tempfile.TemporaryDirectory() as folder:
        deployment = Deployment(runtime="micropython", broker=broker.url)
        rows = _microgrid(deployment, broker.port, Path(folder))
        return [*rows, _scale(deployment, Path(folder)), *_start_up()]


def _scans(case: str, scan_s: float, count: int, **options: Any) -> list[Snapshot]:
    scans: list[Snapshot] = []
    run(
        case,
        scan_s=scan_s,
        duration_s=count * scan_s,
        observers=[EachScan(scans.append)],
        **options,
    )
    return scans


def _on_time(scans: list[Snapshot]) -> list[Snapshot]:
    return [s for s in scans if s.solve_s is not None and s.set_points and not s.alarms]


def _microgrid(deployment: Deployment, port: int, folder: Path) -> list[Row]:
    quick = _scans("microgrid9a", 0.1, _WARM_UP + 100, deployment=deployment)[_WARM_UP:]
    kept = len(_on_time(quick))
    pace = row("Ten scans a second on the microgrid", "Holds", f"{kept} of 100 on time", kept >= 99)
    what = "A microgrid scan with no dispatch, readings to reports, on nine MicroPython processes"
    target = "Within 5 times its chain of bare hops plus the arithmetic on it"
    scans = _on_time(_scans("microgrid9a", 0.3, _WARM_UP + 40, deployment=deployment)[_WARM_UP:])
    scans = [scan for scan in scans if not scan.dispatch_iterations]
    if not scans:
        return [row(what, target, "no scan ended within 0.3 s", False), pace]
    scan_ms = 1000 * mean(scan.solve_s or 0 for scan in scans)
    rounds = mean(scan.traffic.rounds for scan in scans)
    messages = mean(scan.traffic.messages for scan in scans)
    hop_ms = _bare_hop_ms(port, round(mean(scan.traffic.bytes for scan in scans) / messages))
    hops = rounds + 2  # the readings and the report
    # Each message is followed by a piece of arithmetic, and the chain has its share of them.
    arithmetic_ms = _arithmetic_ms(deployment, folder) * rounds / messages
    ratio = scan_ms / (hops * hop_ms + arithmetic_ms)
    measured = (
        f"{scan_ms:.1f} ms, or {ratio:.1f} times its bound of {hops:.0f} hops of {hop_ms:.3f} ms "
        f"and {arithmetic_ms:.1f} ms of arithmetic"
    )
    return [row(what, target, measured, ratio <= 5), pace]


def _bare_hop_ms(port: int, size: int) -> float:
    command, folder = [*micropython_command(), "-c", _BOUNCER], firmware_folder()
    with ExitStack() as stack:
        for me, other in ("ba", "ab"):
            child = Child(command, {"settings": [port, me, other, size]}, folder)
            stack.callback(child.kill)
            while not child.last_line():
                time.sleep(0.01)
        child.process.wait(120)
        return float(child.last_line()) / 1000


def _arithmetic_ms(deployment: Deployment, folder: Path) -> float:
    """Of all nine nodes together in a warm scan, from a run of its own."""
    log, method = folder / "arithmetic", folder / "timed.py"
    method.write_text(_TIMED_METHOD.format(log=str(log)))
    methods = {"estimator": str(method), "optimizer": "none"}
    _scans("microgrid9a", 0.3, _WARM_UP + 40, deployment=deployment, **methods)
    scan, spent_us = np.loadtxt(log).T
    warm = scan > _WARM_UP
    return float(spent_us[warm].sum() / len(set(scan[warm])) / 1000)


def _scale(deployment: Deployment, folder: Path) -> Row:
    case = folder / "radial.m"
    case.write_text(_case_text(radial_grid(141)))
    scans = _scans(str(case), 4, 15, deployment=deployment)
    kept = _on_time(scans[1:])
    measured = f"{len(kept)} of {len(scans) - 1} scans after the first on time"
    if seconds := [scan.solve_s or 0 for scan in kept]:
        measured += f"; median {median(seconds):.2f} s, longest {max(seconds):.2f} s"
    what = "141 MicroPython processes on a radial grid, with a scan every 4 s"
    return row(what, "Hold a 4 s scan", measured, len(kept) == len(scans) - 1)


def _case_text(grid: Grid) -> str:
    b, g, n = grid.buses, grid.generators, grid.branches
    tables: dict[str, tuple[Any, ...]] = {
        "bus": (b.number, b.type, b.pd_mw, b.qd_mvar, 0, 0, 1, 1, 0, 1, 1, b.vm_max, b.vm_min),
        "gen": (
            g.bus, g.p_mw, g.q_mvar, g.q_max_mvar, g.q_min_mvar, g.vm, 1, 1, g.p_max_mw, g.p_min_mw,
        ),
        "branch": (n.from_bus, n.to_bus, n.r, n.x, 0, 0, 0, 0, 0, 0, 1, -360, 360),
    }  # fmt: skip
    lines = ["function mpc = radial", "mpc.version = '2';", f"mpc.baseMVA = {grid.base_mva};"]
    for name, columns in tables.items():
        table = np.column_stack(np.broadcast_arrays(*columns))
        lines += [f"mpc.{name} = [", *(" ".join(f"{x:.12g}" for x in r) + ";" for r in table), "];"]
    return "\n".join(lines) + "\n"


def _start_up() -> list[Row]:
    help_s = median(_seconds_until("Usage", "--help") for _ in range(7))
    # The table's heading is printed with the first scan.
    scan_s = median(_seconds_until("losses, MW", "run", "microgrid9a") for _ in range(3))
    return [
        row("`gridflock --help`", "0.3 s", f"{help_s:.2f} s", help_s <= 0.3),
        row("The demo's first scan, from the command", "3 s", f"{scan_s:.1f} s", scan_s <= 3),
    ]


def _seconds_until(text: str, *arguments: str) -> float:
    started = time.perf_counter()
    command = [sys.executable, "-u", "-m", "gridflock", *arguments]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, errors="replace") as process:
        try:
            next(line for line in process.stdout or () if text in line)
            return time.perf_counter() - started
        finally:
            process.kill()
