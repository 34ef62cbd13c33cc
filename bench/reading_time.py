"""CPU time to read each kind of file at two sizes. In proportion, the ratio is 4.

python bench/reading_time.py [ROWS]
"""

import sys
import tempfile
import time
from collections.abc import Callable
from datetime import datetime, timedelta
from pathlib import Path

from gridflock.files.cases import read_case
from gridflock.files.measurements import read_measurements
from gridflock.files.scenarios import read_scenario
from gridflock.files.series import read_series


def feeder(rows: int, load: str = "0.02") -> str:
    buses = (f"{n} {3 if n == 1 else 1} {load} 0 0 0 1 1 0 20 1 1.1 0.9;" for n in range(1, rows))
    lines = (f"{n // 2} {n} 0.01 0.02 0 0 0 0 0 0 1;" for n in range(2, rows))
    head = "mpc.baseMVA = 1;", "mpc.gen = [1 0 0 9 -9 1 1 1 9 0];"
    return "\n".join([*head, "mpc.bus = [", *buses, "];", "mpc.branch = [", *lines, "];\n"])


def edited_feeder(rows: int) -> str:
    return feeder(rows) + "".join(f"mpc.bus({n}, 3) = 0.01;\n" for n in range(1, rows))


def readings(rows: int) -> str:
    return "kind;bus;to;circuit;value;sigma\n" + "p;1;2;;156,9;0,4\n" * rows


def scenario(rows: int) -> str:
    return 'case = "ieee14"\n' + '[[event]]\ndo = "kill-node"\nbus = 5\n' * rows


def loads(rows: int) -> str:
    times = (datetime(2020, 1, 1) + timedelta(minutes=15 * n) for n in range(rows))
    return "time;load\n" + "".join(f"{at:%d.%m.%Y %H:%M};10.148,25\n" for at in times)


FILES: dict[str, tuple[Callable[[int], str], Callable[[Path], object]]] = {
    "case.m": (feeder, read_case),
    "arithmetic.m": (lambda rows: feeder(rows, "1/50"), read_case),
    "edits.m": (edited_feeder, read_case),
    "readings.csv": (readings, lambda path: read_measurements(path, read_case("ieee14"))),
    "scenario.toml": (scenario, read_scenario),
    "loads.csv": (loads, read_series),
}


def main() -> None:
    rows = int(sys.argv[1]) if len(sys.argv) > 1 else 20_000
    print(f"{'file':16}{rows:>9} rows{4 * rows:>9} rows   ratio")
    with tempfile.TemporaryDirectory() as folder:
        for name, (write, read) in FILES.items():
            path, seconds = Path(folder, name), []
            for size in (rows, 4 * rows):
                path.write_text(write(size))
                start = time.process_time()
                read(path)
                seconds.append(time.process_time() - start)
            print(
                f"{name:16}{seconds[0]:12.2f} s{seconds[1]:12.2f} s{seconds[1] / seconds[0]:8.1f}"
            )


if __name__ == "__main__":
    main()
