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
