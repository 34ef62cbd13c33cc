import json
import shutil

import pytest
from typer.testing import CliRunner

from gridflock.cli.app import build_app
from gridflock.files.forecasts import read_forecast
from gridflock.model.errors import InputError
from tests.support.histories import history, write_history


def gridflock(*arguments):
    return CliRunner().invoke(build_app(), list(map(str, arguments)), catch_exceptions=False)


@pytest.fixture
def sparse(data, tmp_path):
    return shutil.copy(data / "measurements" / "feeder33_sparse.csv", tmp_path)


def test_observe_answers_for_an_unobservable_grid(sparse, tmp_path):
    command = "observe", "feeder33", "--measurements", sparse
    result = gridflock(*command, "--json", "--plot", tmp_path / "islands.svg")
    answer = json.loads(result.stdout)
    assert (result.exit_code, answer["status"], answer["observable"]) == (0, "ok", False)
    assert len(answer["islands"]) == 21 and [2, 3] in answer["unobservable_branches"]
    assert "not observable, with 21 observable islands" in (tmp_path / "islands.svg").read_text()
    assert "{6 7 8 9}" in gridflock(*command).stdout


def test_a_placement_is_observable_and_a_scenario_runs_on_it(sparse, tmp_path):
    out, plot = tmp_path / "meters.csv", tmp_path / "trade_off.png"
    result = gridflock("place", "feeder33", "--measurements", sparse, "--out", out, "--plot", plot)
    assert "Added meters: 20, with 40 readings" in result.stdout
    assert plot.read_bytes().startswith(b"\x89PNG")
    assert "is observable" in gridflock("observe", "feeder33", "--measurements", out).stdout
    scenario = tmp_path / "scenario.toml"
    scenario.write_text(
        'case = "feeder33"\n[meters]\nfile = "meters.csv"\n[control]\noptimizer = "none"\n'
    )
    ran = gridflock("run", scenario, "--runtime", "virtual", "--duration", 3, "--json")
    assert json.loads(ran.stdout)["scans"][-1]["max_vm_error"] < 0.01


def test_an_unreachable_target_exits_1_and_writes_no_meters(sparse, tmp_path):
    options = "--target", 0.001, "--out", tmp_path / "meters.csv", "--json"
    result = gridflock("place", "feeder33", "--measurements", sparse, *options)
    assert (result.exit_code, json.loads(result.stdout)["status"]) == (1, "unreachable")
    assert not (tmp_path / "meters.csv").exists()


def test_no_command_overwrites_its_input(sparse, tmp_path):
    link = tmp_path / "link.csv"
    link.hardlink_to(sparse)
    before = link.read_bytes()
    for command in ("place", "feeder33", "--measurements", sparse), ("forecast", sparse):
        with pytest.raises(InputError, match="already uses that file"):
            gridflock(*command, "--out", link)
        with pytest.raises(InputError, match="folder does not exist"):
            gridflock(*command, "--out", tmp_path / "nowhere" / "out.csv")
    assert link.read_bytes() == before


def test_no_command_overwrites_a_recording(sparse, tmp_path):
    recording = tmp_path / "run.csv"
    recording.write_text('{"format": "gridflock-recording"}')
    for command in ("place", "feeder33"), ("forecast", sparse):
        with pytest.raises(InputError, match="is a recording"):
            gridflock(*command, "--out", recording)


def test_forecast_prints_scores_and_writes_its_files(tmp_path):
    load = write_history(tmp_path / "load.csv", {"load_mw": history(30)["load_mw"]})
    out, plot = tmp_path / "forecast.csv", tmp_path / "forecast.pdf"
    answer = json.loads(gridflock("forecast", load, "--out", out, "--plot", plot, "--json").stdout)
    assert answer["rows"] == 30 * 24
    assert f"{answer['baseline_mape_percent']:.2f} %" in gridflock("forecast", load).stdout
    assert len(read_forecast(out).forecast) == answer["tested_rows"] + 24
    assert plot.read_bytes().startswith(b"%PDF")
