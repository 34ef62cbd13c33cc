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

import serial

from gridflock.boards.repl import open_repl
from gridflock.model.deployment import Deployment
from gridflock.model.scenario import Control, Scenario
from tests.support.emulator import GATEWAY, SSID, emulated_pico
from tests.support.story import node_of, play

BUS = 5
PATIENCE_S = 3600


def add_stopwatch(port):
    text = Path(__file__).with_name("probe_boot.py").read_text()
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


def run_microgrid(port, link, scan_s):
    """No emulated node can be the board's bus, so every set-point rests on the board's work."""

    def solved(scan):
        print(time.strftime("%X"), scan.flow.losses_mw, node_of(scan, BUS), file=sys.stderr)
        assert not node_of(scan, BUS).error
        return bool(scan.estimate_iterations) and node_of(scan, BUS).behind is not None

    def story():
        for _ in range(3):  # the first scan is cold, and the second follows the new set-points
            scans.append((yield solved))

    scans = []
    scenario = Scenario(case="microgrid9a", scan_s=scan_s, control=Control(ramp=1))
    ways = {"wifi": {"listen": GATEWAY}, "serial": {"serial": (port,)}}
    play(story(), scenario, Deployment(remote=(BUS,), **ways[link]), PATIENCE_S)
    return scans


def read_stopwatch(port):
    """The answer comes after more than the watchdog's time, so Ctrl-C must have stopped that."""
    with serial.Serial(port, timeout=PATIENCE_S) as console:
        console.write(b"\n\3")
        console.read_until(b">>> ")
        console.write(b"\3import time; time.sleep(9); print('=' * 3, busy_us)\r")
        console.read_until(b"=== ")
        return ast.literal_eval(console.readline().decode())


def figures(scans, busy_us):
    return [
        {
            "losses_mw": scan.flow.losses_mw,
            "board": node_of(scan, BUS).board,
            "sweeps": scan.estimate_iterations + scan.dispatch_iterations,
            "busy_ms": busy_us.get(scan.scan - node_of(scan, BUS).behind, 0) / 1000,
            "free_heap_bytes": node_of(scan, BUS).free_heap,
        }
        for scan in scans
    ]


def main(image, link):
    with emulated_pico(image) as port:
        add_stopwatch(port)
        start_s = time.monotonic()
        flashed = flash(port, link)
        print(flashed, file=sys.stderr)
        # How long that took tells how slow the emulator is on this machine.
        scans = run_microgrid(port, link, round((time.monotonic() - start_s) / 4))
        print(figures(scans, {}), file=sys.stderr)
        timed = figures(scans, read_stopwatch(port))
        print(json.dumps({"flash": flashed, "scans": timed, "doctor": doctor(port)}))


if __name__ == "__main__":
    main(*sys.argv[1:])
