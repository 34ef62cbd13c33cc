"""Flashes an emulated Pico W, runs the microgrid with it at the busiest bus, and prints JSON.

This must run `isolated`:  python -m tests.support.pico_run IMAGE wifi|serial
"""

import ast
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from unittest.mock import patch

import serial

from gridflock.boards.repl import open_repl
from gridflock.loop.closed_loop import ClosedLoop
from gridflock.model.deployment import Deployment
from gridflock.model.scenario import Control, Meters, Scenario
from tests.support.emulator import GATEWAY, SSID, emulated_pico
from tests.support.story import node_of, play

BUS = 5
PATIENCE_S = 3600
STEADY_SCANS = 2
STEADY_ROUNDS = 6  # one pass up and down the microgrid's tree


def add_stopwatch(port, link):
    text = Path(__file__).with_name("probe_boot.py").read_text() + f"watch({link!r})\n"
    with open_repl(port, None, PATIENCE_S) as repl:
        repl.run(f"with open('boot.py', 'w') as f: f.write({text!r})")


def flash(port, link):
    with tempfile.TemporaryDirectory() as folder:
        wiring = Path(folder, "wiring.toml")
        wiring.write_text("led = 15")  # the built-in one would start the radio, which is slow
        options = {"wifi": ["--ssid", SSID, "--broker", GATEWAY], "serial": ["--wiring", wiring]}
        flags = ["--link", link, *options[link], "--bus", BUS, "--timeout", PATIENCE_S, "--json"]
        command = [sys.executable, "-m", "gridflock", "flash", port, *map(str, flags)]
        return json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)


def doctor(port):
    command = [sys.executable, "-m", "gridflock", "doctor", port, "--json"]
    done = subprocess.run([*command, "--timeout", str(PATIENCE_S)], stdout=subprocess.PIPE)
    return json.loads(done.stdout)


def is_steady(scan):
    return scan.solve_s is not None and scan.traffic.rounds == STEADY_ROUNDS


def run_microgrid(port, link, scan_s):
    """No emulated node can be the board's bus, so every set-point rests on the board's work.

    The emulator is slow, so each scan follows as soon as the last has ended, and exact meters let
    the dispatch come to rest early. Noise would not change a steady scan's arithmetic.
    """

    def solved(scan):
        progress = scan.scan, scan.traffic.rounds, scan.flow.losses_mw, node_of(scan, BUS)
        print(time.strftime("%X"), *progress, file=sys.stderr)
        assert not node_of(scan, BUS).error
        return bool(scan.estimate_iterations) and node_of(scan, BUS).behind is not None

    def story():
        while sum(map(is_steady, scans)) < STEADY_SCANS:  # which takes about 8 scans
            scans.append((yield solved))

    scans = []
    scenario = Scenario(
        case="microgrid9a", scan_s=scan_s, control=Control(ramp=1), meters=Meters(noise=0)
    )
    ways = {"wifi": {"listen": GATEWAY}, "serial": {"serial": (port,)}}
    with patch.object(ClosedLoop, "idle"):
        play(story(), scenario, Deployment(remote=(BUS,), **ways[link]), PATIENCE_S)
    return scans


def read_stopwatch(port):
    """The answer comes after more than the watchdog's time, so Ctrl-C must have stopped that."""
    with serial.Serial(port, timeout=PATIENCE_S) as console:
        console.write(b"\n\3")
        console.read_until(b">>> ")
        console.write(b"\3import time; time.sleep(9); print('=' * 3, times_us)\r")
        console.read_until(b"=== ")
        return ast.literal_eval(console.readline().decode())


def figures(scans, times_us):
    def times_ms(scan):
        spent_us = times_us.get(scan.scan - node_of(scan, BUS).behind, ())
        names = "busy_ms", "reading_ms", "turning_ms", "waiting_ms"
        return {name: us / 1000 for name, us in zip(names, spent_us, strict=False)}

    return [
        {
            "losses_mw": scan.flow.losses_mw,
            "board": node_of(scan, BUS).board,
            "sweeps": scan.estimate_iterations + scan.dispatch_iterations,
            "dispatch_sweeps": scan.dispatch_iterations,
            "rounds": scan.traffic.rounds,
            "steady": is_steady(scan),
            **times_ms(scan),
            "free_heap_bytes": node_of(scan, BUS).free_heap,
        }
        for scan in scans
    ]


def main(image, link):
    with emulated_pico(image) as port:
        add_stopwatch(port, link)
        start_s = time.monotonic()
        flashed = flash(port, link)
        print(flashed, file=sys.stderr)
        # How long that took tells how slow the emulator is on this machine.
        scans = run_microgrid(port, link, round((time.monotonic() - start_s) / 4))
        timed = figures(scans, read_stopwatch(port))
        print(json.dumps(timed), file=sys.stderr)  # the doctor takes minutes more
        print(json.dumps({"flash": flashed, "scans": timed, "doctor": doctor(port)}))


if __name__ == "__main__":
    main(*sys.argv[1:])
