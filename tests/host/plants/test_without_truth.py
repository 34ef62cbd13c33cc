"""The loop and every view, around a plant that has no truth to give."""

import csv
import io
import json
from urllib.request import urlopen

import pytest
from rich.console import Console

from gridflock import (
    InputError,
    Recorder,
    Scenario,
    read_recording,
    replay,
    write_csv,
    write_report,
)
from gridflock.cli.live import LiveTerminal
from tests.support.plants import raised, run_sealed

OPTIMUM_MW = 0.088164  # IPOPT's, in tests/data/expected/optimize.json


def test_the_loop_closes_and_its_figures_are_the_nodes_estimate():
    result, truth = run_sealed(Scenario(case="microgrid9a", duration_s=8))
    assert truth.flow.losses_mw == pytest.approx(OPTIMUM_MW, rel=1e-3)
    assert (result.status, result.basis) == ("ok", "estimate")
    assert result.losses_mw == pytest.approx(OPTIMUM_MW, rel=1e-2)
    assert result.losses_mw != truth.flow.losses_mw
    assert {scan.max_vm_error for scan in result.scans} == {None}


def test_the_error_of_an_estimated_voltage_at_its_limit_is_no_alarm():
    scenario = Scenario(case="microgrid9a", areas="1", duration_s=60, control={"control": "pq"})
    result, truth = run_sealed(scenario)
    assert abs(truth.flow.voltage).max() == pytest.approx(1.12, abs=1e-4)  # its Vmax
    assert max(scan.max_vm for scan in result.scans) > 1.121 and raised(result) == []


def test_every_view_shows_a_run_with_and_without_an_estimate(tmp_path):
    screen = io.StringIO()
    events = [{"at_s": 0, "do": "set-loss", "loss": 1}, {"at_s": 2, "do": "set-loss", "loss": 0}]
    scenario = Scenario(case="microgrid9a", duration_s=12, event=events)
    observers = Recorder(tmp_path / "run"), LiveTerminal(Console(file=screen, width=200))
    _, truth = run_sealed(scenario, *observers)
    assert "as the nodes estimate them" in screen.getvalue()

    recording = read_recording(tmp_path / "run")
    first, last = recording[0], recording[-1]
    assert (first.summary.basis, first.summary.losses_mw) == ("estimate", None)
    assert set(first.buses.vm) == set(first.branches.p_mw) == {None}
    assert last.buses.vm == pytest.approx(abs(truth.flow.voltage), abs=3e-3)
    assert last.buses.load_mw == pytest.approx(truth.grid.buses.pd_mw, abs=0.02)

    write_report(recording, tmp_path / "page.html")
    assert "the nodes&#x27; estimate" in (tmp_path / "page.html").read_text("utf-8")
    rows = list(csv.DictReader(write_csv(recording, tmp_path)[0].open(encoding="utf-8-sig")))
    assert (rows[0]["losses_mw"], rows[0]["basis"]) == ("", "estimate")
    with replay(recording, port=0) as url, urlopen(f"{url}api/view?index=11") as answer:
        losses = json.load(answer)["history"]["losses_mw"]
    assert (losses[0], losses[-1]) == (None, last.summary.losses_mw)


def test_an_event_that_only_a_simulator_can_do_is_refused():
    with pytest.raises(InputError, match=r"scale-load factor=2\.0: only a simulated plant"):
        run_sealed(Scenario(case="microgrid9a", event=[{"do": "scale-load", "factor": 2}]))
