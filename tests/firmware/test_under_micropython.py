"""Runs each module of portable/ under the real MicroPython."""

import re
from pathlib import Path

import pytest

from tests.support.micropython import run_micropython

RUNNER = """
import sys
sys.path.append(sys.argv[1])
module = __import__(sys.argv[2])
for name in dir(module):
    if name.startswith("test_"):
        getattr(module, name)()
        print(name)
"""


@pytest.mark.parametrize(
    "path", sorted(Path(__file__).parent.glob("portable/*.py")), ids=lambda p: p.stem
)
def test_portable_tests_pass(path):
    passed = run_micropython(RUNNER, path.parent, path.stem).split()
    assert sorted(passed) == sorted(re.findall(r"^def (test_\w+)", path.read_text(), re.MULTILINE))


IMPORT_DEPTH = """
import builtins, sys
sys.path.append("tests/support/stand_ins")
real, depth, deepest = builtins.__import__, 0, 0
def counted(name, *more):
    global depth, deepest
    depth += 1
    deepest = max(deepest, depth * (name.startswith("flock") and name not in sys.modules))
    try:
        return real(name, *more)
    finally:
        depth -= 1
builtins.__import__ = counted
counted(sys.argv[1])
print(deepest)
"""


@pytest.mark.parametrize("entry", ["flock_node.desktop", "flock_node.boards.assembly"])
def test_imports_do_not_nest_deeply(entry, request, monkeypatch):
    """The 32-bit unix port overflows its stack at nine levels."""
    monkeypatch.chdir(request.config.rootpath)
    assert 3 <= int(run_micropython(IMPORT_DEPTH, entry)) <= 6
