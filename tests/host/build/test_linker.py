"""A linked program must do what its sources do, under MicroPython."""

import ast

import pytest

from gridflock.build import compiled
from gridflock.build.linker import link
from gridflock.model.errors import InputError
from tests.support.micropython import run_micropython

SOURCES = {
    "flock_node/__init__.py": "",
    "flock_node/base.py": """
import struct
from math import sqrt
TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any
SIZE, NAME = 1 << 4, "base"
LOW = -2
_SCALE = 0.5
table = [1]

class Shape:
    SIZE = 3
    _sides = 4
    def __init__(self, width: "Any", height: int = SIZE) -> None:
        self._width: int = width
        self._height, self._named = height, 7
    def _area(self):
        return self._width * self._height * _SCALE
    def size(self):
        return SIZE, self.SIZE, self._sides, getattr(self, "_named")

def helper(SIZE, table=table):
    return SIZE + len(table) + LOW**2

def _hidden(values, scale):
    inner = lambda values, sqrt=sqrt: sqrt(values) * scale
    def nested(scale):
        return [values for values in values] + [scale]
    return [inner(table) for table in values] + nested(1) + [table for table in table]

def show(values):
    try:
        return _hidden(values, 2), struct.pack("B", SIZE)
    except TypeError as table:
        return type(table).__name__

def listed(x, rows):
    pairs = [(x, y) for x, row in enumerate(x) if x if row for y in [x * z for z in row]]
    rows = [[x for x in range(n)] for n in rows]
    late = [lambda: y for y in (1, 2)]
    return [(pairs, rows, x, late[0]()) for _ in range(2)]

def hoisted(rows):
    log = []
    def note(value):
        log.append(value)
        return value
    ordered = note(1) + sum(note(x) for x in [y * 2 for y in rows]) + note(3)
    if any(note(x) > 1 for x in rows) and all(note(x) < 1 for x in rows):
        log.append("never")
    for pair in sorted((x, y) for x in rows for y in {z % 2 for z in rows}):
        log += [max(x + y for y in pair) for x in rows]
    skipped = rows or [note(x) for x in rows]
    named = dict(one=note(4), two={"k": [note(x) for x in rows]}, three={x: -x for x in rows})
    return ordered, log, skipped, sorted(named.items()), "".join(str(x) for x in rows)

class Box:
    def __init__(self):
        self._mine, self._lent, self.volume = 1, 2, 3
    def total(self):
        return self._mine + self._lent + self.volume + Lid().peek(self)

class Lid:
    def __init__(self):
        self._own, self._mine = 10, 20
    def peek(self, box):
        return self._own + self._mine + 100 * box._lent

def host_only():
    return "never called"
""",
    "flock_node/other.py": """
from flock_node import base
from flock_node.base import Shape, helper as assist
SIZE = 5
def helper(_a, first, second):
    return assist(first) - second + base.SIZE + SIZE + _a
class Square(Shape):
    def __init__(self, side):
        super().__init__(side, height=side)
    def _area(self):
        return super()._area() + self._width
    def area(self):
        return self._area()
""",
    "flock_node/counter.py": """
from flock_node.base import *
count = 0
def bump():
    global count
    count += SIZE + helper(0)
    return count
""",
    "flock_node/method.py": """
from flock_node.base import LOW, table
FLAG = True
def estimate(job):
    from flock_node.other import SIZE, Square
    table.append(LOW)
    return Square(**{"side": job}).area(), SIZE
""",
    "flock_node/start.py": """
from flock_node import base
from flock_node.other import Square, helper
def main():
    from flock_node.base import show
    from flock_node.counter import bump
    print(base.listed([[1], [2, 3], []], [1, 2]))
    print(base.hoisted([1, 2, 3]), base.Box().total())
    method = __import__("flock_node." + "method", None, None, ("*",))
    print(helper(1, second=2, first=3), Square(3).size(), show([4]), show(None), bump(), bump())
    print(method.estimate(2), getattr(method, "FLAG"), base.table, base.NAME)
""",
}


def output_of(folder, sources):
    for name, text in sources.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(text)
    start = "import sys; sys.path.insert(0, sys.argv[1]); from flock_node.start import main; main()"
    return run_micropython(start, folder)


@pytest.mark.parametrize("apart", [(), ("flock_node.base",)])
def test_a_linked_program_prints_what_its_sources_do(tmp_path, apart):
    sources = {name: text.encode() for name, text in SOURCES.items()}
    linked = link(sources, ["flock_node.start"], apart)
    expected = output_of(tmp_path / "plain", sources)
    assert output_of(tmp_path / "linked", linked) == expected
    assert expected.endswith("(4.0, 5) True [1, -2] base\n")
    merged = linked["flock_node/merged.py"].decode()
    assert not any(word in merged for word in ("_area", "_width", "def helper", "never called"))
    assert apart or "sum(" not in merged
    stub = ast.parse(linked["flock_node/other.py"]).body
    assert {type(statement) for statement in stub} == {ast.Assign, ast.ImportFrom}


def test_a_module_that_is_imported_on_a_condition_is_merged_ahead_of_its_user(tmp_path):
    sources = {
        "flock_node/__init__.py": b"",
        "flock_node/late.py": b"def main():\n    print('ran')\n",
        "flock_node/start.py": b"import sys\nif sys.argv:\n    from flock_node.late import main\n",
    }
    assert output_of(tmp_path, link(sources, ["flock_node.start", "flock_node.late"])) == "ran\n"


def test_a_module_that_stays_apart_does_not_keep_its_constants_home_out_of_the_merge(tmp_path):
    sources = {
        "flock_node/__init__.py": b"",
        "flock_node/home.py": b"SIZE = 3\ndef twice(x):\n    return 2 * x\n",
        "flock_node/apart.py": b"from flock_node.home import SIZE\ndef size():\n    return SIZE\n",
        "flock_node/start.py": b"from flock_node.apart import size\n"
        b"from flock_node.home import twice\ndef main():\n    print(twice(size()))\n",
    }
    linked = link(sources, ["flock_node.start"], ["flock_node.apart"])
    assert output_of(tmp_path, linked) == "6\n"
    assert b"2 *" in linked["flock_node/merged.py"]


def test_the_cache_follows_the_content_of_a_user_s_method(tmp_path):
    method = tmp_path / "mine.py"
    extra = {"flock_node.estimation.mine": method}
    folders = []
    for value in (1, 2, 1):
        method.write_text(f"VALUE = {value}\n")
        folders.append(compiled.firmware_folder(extra))
        code = "import sys; sys.path[:] = sys.argv[1:]; import flock_node.estimation.mine as m"
        assert run_micropython(f"{code}; print(m.VALUE)", folders[-1]) == f"{value}\n"
    assert folders[0] == folders[2] and not list(folders[0].rglob("*.py"))


def test_syntax_that_micropython_lacks_is_named_with_its_line():
    with pytest.raises(InputError, match=r'cannot compile mine\.py: File "mine.py", line 2'):
        compiled.compile_file(b"a = [1]\nb = [*a, 2]\n", "mine.py")
