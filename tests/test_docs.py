"""Runs the manual: each page's `sh` and `python` blocks, in order. Checks its links too."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from gridflock import Scenario, read_scenario

ROOT = Path(__file__).parent.parent
PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md"), *ROOT.glob("protocol/*.md")])


def blocks(page, *languages):
    found = re.findall(r"^```(\w*)\n(.*?)^```", page.read_text("utf-8"), re.MULTILINE | re.DOTALL)
    return [(language, code) for language, code in found if language in languages]


def name(page):
    return str(page.relative_to(ROOT))


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "sh", "python")], ids=name)
def test_the_examples_run(page, tmp_path):
    for folder in "examples", "tests/data":
        shutil.copytree(ROOT / folder, tmp_path / folder)
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    for language, code in blocks(page, "sh", "python"):
        command = ["sh", "-ec", code] if language == "sh" else [sys.executable, "-c", code]
        done = subprocess.run(
            command, cwd=tmp_path, env=os.environ | {"PATH": path}, capture_output=True,
            text=True, timeout=300,
        )  # fmt: skip
        assert done.returncode == 0, f"{code}\n{done.stderr}"


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_the_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#([^)]+)", page.read_text("utf-8")):
        text = (page.parent / (target or page.name)).read_text("utf-8").lower()
        titles = [re.sub(r"[^\w -]", "", title) for title in re.findall(r"(?m)^#+ (.*)", text)]
        assert anchor in [title.replace(" ", "-") for title in titles], target


def test_the_scenario_on_its_page_shows_the_defaults(tmp_path):

    (tmp_path / "shown.toml").write_text(blocks(ROOT / "docs" / "scenarios.md", "toml")[0][1])
    commented = {"duration_s", "load", "event"}
    shown = read_scenario(tmp_path / "shown.toml").model_dump(exclude=commented)
    assert shown == Scenario(case="microgrid9a").model_dump(exclude=commented)
