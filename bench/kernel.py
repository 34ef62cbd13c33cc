"""The QR kernel against a plain Householder loop in bytecode, on 17 rows by 8 unknowns.

It runs on the unix port, and on an emulated Pico W if GRIDFLOCK_PICO_IMAGE names an image.
"""

import json
import platform
import subprocess
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from bench.rows import Row, row
from gridflock.boards.bundle import NATIVE_OPTIONS
from gridflock.build.compiled import compile_file, firmware_sources
from gridflock.model.chips import CHIPS
from gridflock.runtimes.interpreters import micropython_command
from tests.support.emulator import emulator_command, isolated, pico_image

_KERNEL = "flock_node/linalg/qr.py"
_TARGET = 2.0


def measure() -> list[Row]:
    own_processor = {"x86_64": "x64"}.get(platform.machine())
    rows = _rows("the unix port", _time(micropython_command(), own_processor, runs=300), False)
    if image := pico_image():
        times = _time(isolated(*emulator_command(image)), CHIPS["pico-w"].processor, runs=1)
        rows += _rows("an emulated Pico W", times, True)
    return rows


def _matrices() -> dict[str, Any]:
    """A full one, and one with the zeros of a bus that has three lines and two children."""
    dense = np.random.default_rng(1).uniform(-1, 1, (17, 9)).round(4)
    lines = [[0, 1, 2 * far, 2 * far + 1] for far in (1, 2, 3)]
    triangles = [line[lead:] for line in lines[1:] for lead in (3, 2, 1, 0)]
    sparse = np.zeros_like(dense)
    for index, columns in enumerate([[1], range(8), range(8), *lines, *lines, *triangles]):
        sparse[index, [*columns, 8]] = dense[index, [*columns, 8]]
    return {"a full matrix": dense, "a bus's sparse rows": sparse}


def _time(command: list[str], processor: str | None, runs: int) -> dict[str, dict[str, int]]:
    """Microseconds, by matrix and contender, once each has been seen to get NumPy's pivots."""
    source = firmware_sources()[_KERNEL]
    modules = {"bytecode": compile_file(source, _KERNEL)}
    if processor:
        modules["machine_code"] = compile_file(source, _KERNEL, processor, NATIVE_OPTIONS)
    matrices = _matrices()
    lists = {label: matrix.tolist() for label, matrix in matrices.items()}
    program = Path(__file__).with_name("kernel_on_board.py").read_text()
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "run.py").write_text(f"{program}\ncompare({modules!r}, {lists!r}, {runs})\n")
        done = subprocess.run([*command, "run.py"], cwd=folder, capture_output=True, timeout=900)
    if done.returncode:
        raise RuntimeError((done.stdout + done.stderr).decode(errors="replace"))
    results = json.loads(done.stdout.splitlines()[-1])
    for label, matrix in matrices.items():
        expected = np.abs(np.diag(np.linalg.qr(matrix, mode="r")))[:8]
        for _, pivots in results[label].values():
            np.testing.assert_allclose(pivots, expected, rtol=1e-4)
    return {label: {name: us for name, (us, _) in by.items()} for label, by in results.items()}


def _rows(place: str, times: dict[str, dict[str, int]], is_board: bool) -> list[Row]:
    rows = []
    for label, by_name in times.items():
        plain_us = by_name.pop("plain")
        figures = [
            f"{name.replace('_', ' ')} {us / 1000:.3g} ms ({plain_us / us:.1f} times)"
            for name, us in sorted(by_name.items(), reverse=True)
        ]
        measured = f"{', '.join(figures)}; the plain loop {plain_us / 1000:.3g} ms"
        met = plain_us / min(by_name.values()) >= _TARGET if is_board else None
        target = "Twice as fast as a plain bytecode loop on a board"
        rows.append(row(f"The QR kernel on {place}, {label}", target, measured, met))
    return rows
