"""`python -m bench` puts figures in the page and scores on the terminal, and survives failure."""

import os
import subprocess

import psutil
import pytest

from bench import __main__ as command
from bench.apart import TableError, measure_apart
from bench.page import Page
from tests.support.commands import eventually, is_alive

TABLES = {
    "broken": "def measure(): raise RuntimeError('no figure')",
    "sound": """
import numpy
from bench.rows import row
def measure():
    return [row("Speed", "9 m/s", "3 m/s", numpy.False_), row("Speed", "2 m/s", "4 m/s", True)]
""",
    "stuck": """
import pathlib, subprocess, sys
def measure():
    child = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(60)"])
    pathlib.Path(__file__).with_name("pid").write_text(str(child.pid))
    child.wait()
""",
}


@pytest.fixture
def page(tmp_path, monkeypatch, pytestconfig):
    for name, source in TABLES.items():
        (tmp_path / f"{name}.py").write_text(source)
    monkeypatch.setenv("PYTHONPATH", f"{tmp_path}{os.pathsep}{pytestconfig.rootpath}", os.pathsep)
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "1")  # so that the command's own setting is undone
    monkeypatch.setattr(command, "measure_apart", lambda name: measure_apart(name.split(".")[1]))
    monkeypatch.setattr(command, "_UNTIMED", ("broken",))
    path = tmp_path / "page.md"
    parts = "machine", "broken", "sound"
    path.write_text("".join(f"<!-- {name} -->\nold {name}\n<!-- end -->\n" for name in parts))
    return Page(path)


def test_a_failure_is_named_and_the_next_table_is_written_without_its_scores(page, capsys):
    with pytest.raises(SystemExit, match=r"failed.*: broken \(exit status 1\)$"):
        command.main([], page)
    text, printed = page.path.read_text(), capsys.readouterr().out
    assert "old broken" in text and "measured only `sound`," in text
    assert text.endswith("| What | Measured |\n|---|---|\n| Speed | 3 m/s. 4 m/s |\n<!-- end -->\n")
    assert "MISSED; target: 9 m/s" in printed and "met; target: 2 m/s" in printed


def test_only_a_whole_run_is_called_one(page):
    page.write_machine(["broken", "sound"])
    assert "Every table comes from one run" in page.path.read_text()


def test_a_table_that_hangs_is_ended_with_its_processes(page, monkeypatch):
    pid, children = page.path.with_name("pid"), []

    class Hanging(subprocess.Popen):
        """The time that it is given begins once it has started its child."""

        def __enter__(self):
            eventually(lambda: pid.exists() and pid.read_text())
            children.append(psutil.Process(int(pid.read_text())))
            return self

    monkeypatch.setattr(subprocess, "Popen", Hanging)
    with pytest.raises(TableError, match=r"not done after 0\.2 s"):
        measure_apart("stuck", 0.2)
    eventually(lambda: not is_alive(*children), 30)
