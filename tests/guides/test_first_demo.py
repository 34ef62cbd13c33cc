"""docs/guides/first-demo.md, on the virtual runtime: it prints what the page shows."""

import shlex
import shutil
import signal
import subprocess
from urllib.request import ProxyHandler, build_opener

import pytest
from typer.testing import CliRunner

from gridflock.cli.app import build_app
from tests.support.commands import Command
from tests.support.guides import Guide

GUIDE = Guide("first-demo")
FIRST_SCANS, LAST_LINE, TRIP = GUIDE.blocks("text")
TRIPPING, WATCHING = GUIDE.commands()


def printed(*arguments):
    done = CliRunner().invoke(build_app(), arguments)
    assert done.exit_code == 0, done.output
    return done.stdout


@pytest.mark.skipif(not shutil.which("make"), reason="it needs make")
def test_make_demo_halves_the_losses(request):
    make, activate = map(shlex.split, GUIDE.lines()[:2])
    recipe = subprocess.check_output(
        [*make, "--dry-run", "--no-print-directory"], cwd=request.config.rootpath, text=True
    )
    program, *arguments = shlex.split(recipe.splitlines()[-1])
    assert activate == [".", program.replace("gridflock", "activate")]
    assert f"`gridflock {shlex.join(arguments)}`" in GUIDE.text
    said = printed(*arguments, "--runtime=virtual")
    assert FIRST_SCANS in said and LAST_LINE in said


def test_a_generator_trips():
    assert TRIP in printed(*TRIPPING)


def test_the_page_is_served_until_ctrl_c():
    with Command(*WATCHING, "--runtime=virtual", "--port=0") as run:
        with build_opener(ProxyHandler({})).open(run.wait_for(r"http\S+")[0]) as page:
            assert b"gridflock" in page.read()
        run.wait_for("9/9")
        run.process.send_signal(signal.SIGTERM)
        assert run.process.wait(60) == 0
