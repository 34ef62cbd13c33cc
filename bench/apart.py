"""A benchmark in a process of its own, so that no other inherits its memory or its failure."""

import json
import subprocess
import sys
import tempfile
from contextlib import suppress
from importlib import import_module
from pathlib import Path

import psutil

from bench.rows import Row

_PATIENCE_S = 20 * 60


class TableError(Exception):
    pass


def measure_apart(module: str, patience_s: float = _PATIENCE_S) -> list[Row]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "rows.json")
        with subprocess.Popen([sys.executable, "-m", __name__, module, str(path)]) as process:
            try:
                status = process.wait(patience_s)
            except subprocess.TimeoutExpired:
                _kill_tree(psutil.Process(process.pid))
                raise TableError(f"not done after {patience_s:g} s") from None
        if status or not path.exists():
            raise TableError(f"exit status {status}")
        return list(json.loads(path.read_text()))


def _kill_tree(root: psutil.Process) -> None:
    """Its nodes and brokers would take the processor from the next benchmark."""
    for process in root, *root.children(recursive=True):
        with suppress(psutil.NoSuchProcess):
            process.kill()


if __name__ == "__main__":
    Path(sys.argv[2]).write_text(json.dumps(import_module(sys.argv[1]).measure()))
