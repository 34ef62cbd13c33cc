"""What users install, and what they may rely on."""

import re
import subprocess
import sys
import zipfile
from pathlib import Path

import gridflock

ROOT = Path(__file__).parent.parent


def test_the_public_names_are_the_documented_ones():
    page = (ROOT / "docs" / "python.md").read_text("utf-8")
    cells = re.findall(r"^\| (`.*?) \|", page, re.MULTILINE)
    assert sorted(re.findall(r"`(\w+)`", " ".join(cells))) == gridflock.__all__
    assert all(getattr(gridflock, name).__name__ == name for name in gridflock.__all__)


def test_the_wheel_holds_every_file_of_the_four_packages(tmp_path):
    subprocess.run(
        [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path],
        cwd=ROOT,
        check=True,
    )
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        packed = set(wheel.namelist())
    files = {
        path.relative_to(ROOT / folder).as_posix()
        for folder in ("protocol", "firmware", "sim", "host")
        for path in (ROOT / folder).glob("*/**/*.*")
        if "__pycache__" not in path.parts
    }
    assert "gridflock/data/cases/microgrid9a.m" in files <= packed
    assert "flock_node/main.py.txt" in packed
