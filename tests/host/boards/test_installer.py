"""The installer against real MicroPython and littlefs, with the power cut at every write."""

import json
from contextlib import suppress
from itertools import count

import pytest

from gridflock.boards.installer import install
from gridflock.model.errors import SetupError
from tests.support.board import Interpreter

OURS = b"from flock_node.boards.boot import boot\n"
OLD = {
    "main.py": OURS + b"# old",
    "gridflock.json": b"old settings",
    "flock_node/node.mpy": b"old node" * 300,
    "flock_node/same.mpy": b"same",
    "flock_node/gone/gone.mpy": b"gone",
}
NEW = {
    "main.py": OURS + b"# new",
    "gridflock.json": b"new settings",
    "flock_node/node.mpy": bytes(range(256)) * 9,
    "flock_node/same.mpy": b"same",
    "flock_node/added/empty.mpy": b"",
}

FLASH_CHIP = """
import json, os, vfs
from binascii import hexlify
class Chip:
    data = bytearray(512 * 96)
    writes_left = -1
    def readblocks(self, block, buffer, offset):
        at = block * 512 + offset
        buffer[:] = self.data[at : at + len(buffer)]
    def writeblocks(self, block, buffer, offset):
        at = block * 512 + offset
        if self.writes_left:
            self.writes_left -= 1
            size = len(buffer) if self.writes_left else len(buffer) // 2
            self.data[at : at + size] = buffer[:size]
        if not self.writes_left:
            raise OSError(5)
    def ioctl(self, operation, block):
        if operation == 6 and self.writes_left:
            self.data[block * 512 : block * 512 + 512] = b"\\xff" * 512
        return {4: 96, 5: 512}.get(operation, 0)
def power_up(writes_left=-1):
    chip.writes_left = writes_left
    vfs.umount("/")
    vfs.mount(vfs.VfsLfs2(chip, progsize=128, mtime=False), "/")
    os.chdir("/")
def contents(folder):
    for name, kind, *_ in os.ilistdir(folder or "/"):
        if kind == 0x4000:
            yield from contents(folder + name + "/")
        else:
            with open(folder + name, "rb") as file:
                yield folder + name, hexlify(file.read()).decode()
chip = Chip()
vfs.VfsLfs2.mkfs(chip, progsize=128)
power_up()
"""


@pytest.fixture
def run(tmp_path):
    with Interpreter(tmp_path) as interpreter:

        def run(code):
            output, failure = interpreter.execute(code)
            if failure:
                raise SetupError(failure)
            return output

        run(FLASH_CHIP)
        yield run


def flash(run, files):
    return install(run, files, lambda *progress: None)


def contents(run):
    listing = json.loads(run("print(json.dumps(list(contents(''))))"))
    return {path: bytes.fromhex(text) for path, text in listing}


@pytest.mark.parametrize("old", [OLD, {}])
def test_a_power_cut_at_any_write_leaves_the_old_the_new_or_nothing_that_runs(run, old):
    if old:
        flash(run, old)
    run("before = bytes(chip.data)")
    outcomes = set()
    for writes in count(1):
        run(f"chip.data[:] = before\npower_up({writes})")
        with suppress(SetupError):
            flash(run, NEW)
        was_cut = run("print(chip.writes_left)").strip() == "0"
        run("power_up()")
        left = {path: data for path, data in contents(run).items() if ".new" not in path}
        assert left in (OLD, NEW) or "main.py" not in left
        outcomes.add("old" if left == OLD else "new" if left == NEW else "waiting")
        flash(run, NEW)
        assert contents(run) == NEW
        if not was_cut:
            break
    assert outcomes == {"waiting", "new"} | ({"old"} if old else set())


def test_a_module_that_becomes_a_package_is_never_hidden_from_a_firmware_that_runs(run):
    flash(run, OLD | {"flock_node/added.mpy": b"a module"})

    def unplugged_at_the_first_file(code):
        if "f.write" in code:
            raise SetupError
        return run(code)

    with pytest.raises(SetupError):
        flash(unplugged_at_the_first_file, NEW)
    assert "main.py" not in contents(run)


def test_only_what_changed_is_copied(run):
    assert set(flash(run, OLD).copied) == set(OLD)
    assert set(flash(run, NEW).copied) == set(NEW) - {"flock_node/same.mpy"}
    assert flash(run, NEW).copied == ()


def test_the_users_own_files_are_kept(run):
    theirs = {"main.py": b"blink()", "main.py.bak": b"older", "notes.txt": b"notes"}
    run(f"for p, d in {theirs!r}.items():\n with open(p, 'wb') as f: f.write(d)")
    assert flash(run, NEW).kept_as == "main.py.bak.bak"
    assert contents(run) == theirs | NEW | {"main.py.bak.bak": b"blink()"}


def test_a_file_damaged_on_the_way_is_never_put_in_place(run):
    flash(run, OLD)
    with pytest.raises(SetupError, match="differs from what was sent"):
        flash(lambda code: run(code.replace("AAECAwQF", "AAECAwQG")), NEW)
    assert OLD.items() <= contents(run).items()
