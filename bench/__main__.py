"""`python -m bench [NAME ...]` measures, and rewrites those tables of docs/performance.md.

The terminal also gets each figure's target, and whether it is met.
"""

import os
import sys
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor

from bench.apart import TableError, measure_apart
from bench.page import Page
from bench.rows import Row

Outcome = tuple[str, list[Row] | TableError, float]  # a table's name, its rows, and its seconds

_UNTIMED = "rounds", "tracing", "sweeps", "steady", "bad_data", "heap"
_VERDICTS = {True: "met", False: "MISSED", None: "no verdict"}


def scored(row: Row) -> str:
    score = f"\n      {_VERDICTS[row['met']]}; target: {row['target']}" if row["target"] else ""
    return f"  {row['what']}\n      {row['measured']}{score}"


def _outcome(name: str) -> Outcome:
    started = time.monotonic()
    try:
        return name, measure_apart(f"bench.{name}"), time.monotonic() - started
    except TableError as error:
        return name, error, time.monotonic() - started


def _outcomes(names: Sequence[str]) -> Iterator[Outcome]:
    """Tables that only count share the cores. Then each of the others has the machine to itself."""
    pool = ThreadPoolExecutor(os.cpu_count())
    try:
        yield from pool.map(_outcome, [name for name in names if name in _UNTIMED])
    finally:
        pool.shutdown(cancel_futures=True)
    yield from map(_outcome, [name for name in names if name not in _UNTIMED])


def main(chosen: Sequence[str], page: Page) -> None:
    """A table that fails keeps its old figures, and the others are still measured."""
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # for every solver alike
    names = page.names()
    if set(chosen) - set(names):
        sys.exit(f"the benchmarks are: {', '.join(names)}")
    measured, failures = [], []
    for name, outcome, seconds in _outcomes(chosen or names):
        print(f"\n{name}, in {seconds:.0f} s", flush=True)
        if isinstance(outcome, TableError):
            failures.append(f"{name} ({outcome})")
            print(f"  FAILED: {outcome}", flush=True)
            continue
        measured.append(name)
        page.write_table(name, outcome)
        page.write_machine(measured)
        print(*map(scored, outcome), sep="\n", flush=True)
    if failures:
        sys.exit(f"\nthese benchmarks failed, and keep their old figures: {', '.join(failures)}")


if __name__ == "__main__":
    main(sys.argv[1:], Page())
