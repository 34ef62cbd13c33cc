"""What users install, and what they may rely on."""

import re
import subprocess
import sys
import zipfile
from collections import Counter
from pathlib import Path

import pytest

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


def test_type_checkers_are_told_of_the_same_names_from_the_same_modules():
    told = re.findall(r"from (\S+) import (\w+) as \2", Path(gridflock.__file__).read_text("utf-8"))
    assert sorted(told) == sorted((getattr(gridflock, n).__module__, n) for n in gridflock.__all__)


@pytest.mark.parametrize("folder", ["protocol", "firmware", "sim", "host"])
def test_no_two_classes_of_a_package_have_one_name(folder):
    sources = (path.read_text("utf-8") for path in (ROOT / folder).rglob("*.py"))
    names = Counter(name for text in sources for name in re.findall(r"^class (\w+)", text, re.M))
    assert names and [name for name, count in names.items() if count > 1] == []
