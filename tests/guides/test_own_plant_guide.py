"""docs/guides/own-plant.md, in an empty folder, with a free port and the virtual runtime."""

import re

import pytest
from typer.testing import CliRunner

from gridflock.cli.app import build_app
from gridflock.plants.relay.plant import Relay
from tests.support.commands import Command
from tests.support.guides import Guide

GUIDE = Guide("own-plant")
START_MW, OPTIMUM_MW = 0.1874, 0.0882  # PYPOWER's and IPOPT's, for microgrid9a


def printed(*arguments, exit_code=0):
    done = CliRunner().invoke(build_app(), arguments, env={"COLUMNS": "120"})
    assert done.exit_code == exit_code, done.output
    return done.stdout


def final_losses_mw(said):
    return float(re.search(r"Losses: \S+ -> (\S+) MW", said)[1])


def set_point_mw(said):
    return float(re.search(r"set-p at bus 2 .* (\S+) MW", said)[1])


def test_the_rehearsal_from_the_probe_to_the_armed_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plant, probe, unarmed, armed = GUIDE.commands({"5020": "0"})
    # Four scans that leave the devices plenty of time, and that nobody waits out.
    quickly = "--runtime=virtual", "--scan=30", "--duration=120"
    monkeypatch.setattr(Relay, "real_time", False)
    (tmp_path / "lab.toml").write_text(*GUIDE.blocks("toml"))
    points = tmp_path / "points.csv"

    with Command(*plant) as devices:
        port = devices.wait_for(r"127\.0\.0\.1:(\d+),")[1]
        rows, wrong_row, sound, doubted, not_armed = (
            block.replace("5020", port) for block in GUIDE.blocks("csv") + GUIDE.blocks("text")
        )
        written = points.read_text()
        assert set(rows.splitlines()) <= set(written.splitlines())
        assert printed(*probe).endswith(f"{sound}\n")

        points.write_text(written.replace(wrong_row.replace(",-1,", ",,"), wrong_row))
        assert doubted in printed(*probe, exit_code=1)
        points.write_text(written)

        said = printed(*unarmed, *quickly)
        assert not_armed in said
        assert final_losses_mw(said) == pytest.approx(START_MW, rel=0.02)
        assert set_point_mw(printed(*probe)) == pytest.approx(0.7, abs=0.05)

        assert final_losses_mw(printed(*armed, *quickly)) == pytest.approx(OPTIMUM_MW, rel=0.02)
        assert set_point_mw(printed(*probe)) == pytest.approx(1.5, abs=0.05)
