"""The MicroPython half of kernel.py, which appends a call of `compare`."""

import gc
import json
from array import array
from math import sqrt
from time import ticks_diff, ticks_us  # type: ignore[attr-defined]

ROWS, UNKNOWNS = 17, 8
WIDTH = UNKNOWNS + 1


def householder(a: "array[float]") -> None:
    """The plain loop that the kernel has to beat, on a matrix stored by rows."""
    for k in range(UNKNOWNS):
        total = 0.0
        for i in range(k, ROWS):
            total += a[i * WIDTH + k] * a[i * WIDTH + k]
        pivot = -sqrt(total) if a[k * WIDTH + k] > 0 else sqrt(total)
        scale = total - pivot * a[k * WIDTH + k]
        a[k * WIDTH + k] -= pivot
        for j in range(k + 1, WIDTH):
            dot = 0.0
            for i in range(k, ROWS):
                dot += a[i * WIDTH + k] * a[i * WIDTH + j]
            dot /= scale
            for i in range(k, ROWS):
                a[i * WIDTH + j] -= dot * a[i * WIDTH + k]
        a[k * WIDTH + k] = pivot


def time_plain(rows: list[list[float]]) -> tuple[int, list[float]]:
    matrix = array("f", [value for row in rows for value in row])
    gc.collect()
    start = ticks_us()
    householder(matrix)
    took_us = ticks_diff(ticks_us(), start)
    return took_us, [abs(matrix[k * WIDTH + k]) for k in range(UNKNOWNS)]


def time_kernel(module: str, rows: list[list[float]]) -> tuple[int, list[float]]:
    absorb = __import__(module).absorb
    triangle: list[list[float] | None] = [None] * UNKNOWNS
    rows = [list(row) for row in rows]
    gc.collect()
    start = ticks_us()
    for row in rows:
        absorb(triangle, row, 0)
    took_us = ticks_diff(ticks_us(), start)
    return took_us, [abs(row[k]) for k, row in enumerate(triangle) if row]


def compare(modules: dict[str, bytes], matrices: dict[str, list[list[float]]], runs: int) -> None:
    """Print the least time of each contender on each matrix, with the pivots that it found."""
    with open("flock_protocol.py", "wb") as file:  # all that the kernel imports from it
        file.write(b"from micropython import const")
    for name, code in modules.items():
        with open(name + ".mpy", "wb") as file:
            file.write(code)
    results = {}
    for label, rows in matrices.items():
        results[label] = {
            name: min(time_kernel(name, rows) for _ in range(runs)) for name in modules
        }
        results[label]["plain"] = min(time_plain(rows) for _ in range(runs))
    print(json.dumps(results))
