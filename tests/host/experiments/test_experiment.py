"""Experiments: the same rows however they are run, and nothing lost."""

import asyncio
import csv
import json
import signal
import subprocess
import sys
from contextlib import ExitStack

import pandas as pd
import pytest

from gridflock import InputError, Network, estimate, experiment, plot_experiment, tables
from gridflock.files.experiments import read_experiment
from tests.support.commands import Command, eventually, is_alive

SMALL = """command = "estimate"
case = "microgrid9a"
areas = 2
seeds = 3
[vary]
method = ["sweep", "central"]
delay_ms = [0, 10]
"""
MINE = """from flock_node.job import OK
def dispatch(job):
    yield None
    if job.params["Gain"] == 2:
        raise ValueError("=no")
    if job.params["Gain"] == 3:
        __import__("os")._exit(1)
    for bus in job.area.buses:
        for unit in bus.generators:
            unit.target = unit.p, unit.q, unit.vm
    return OK, job.params["Gain"]
"""


@pytest.mark.parametrize(("typed", "seeds"), [('"3"', [1, 2, 3]), ('["7", 9]', [7, 9])])
def test_seeds_may_be_typed_as_text(tmp_path, typed, seeds):
    (tmp_path / "text.toml").write_text(SMALL.replace("seeds = 3", f"seeds = {typed}"))
    assert list(read_experiment(tmp_path / "text.toml").seeds) == seeds


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "e.toml").write_text(SMALL)
    return tmp_path


def rows(path):
    return list(csv.DictReader(path.open(encoding="utf-8")))


def go(folder, text=None, out="r.csv", **keys):
    if text:
        (folder / "e.toml").write_text(text)
    return experiment(folder / "e.toml", folder / out, **{"jobs": 1} | keys)


def test_each_row_is_what_the_command_gives_alone(folder, capfd):
    result = go(folder)
    found = rows(folder / "r.csv")
    assert list(found[0])[:4] == ["method", "delay_ms", "seed", "status"] and len(found) == 12
    alone = estimate("microgrid9a", areas=2, seed=2, network=Network(delay_ms=10))
    (row,) = (r for r in found if (r["method"], r["delay_ms"], r["seed"]) == ("sweep", "10", "2"))
    assert float(row["network_s"]) == alone.network_s and int(row["bytes"]) == alone.traffic.bytes
    assert 0 < float(row["error"]) < 1e-7
    settings = json.loads((folder / "r.csv.json").read_text())
    assert (settings["version"], settings["fixed"]["areas"], settings["seeds"]) == (1, 2, [1, 2, 3])
    assert tables(result)["rows"].groupby("method").size().to_dict() == {"central": 6, "sweep": 6}
    assert capfd.readouterr() == ("", "")


def test_two_jobs_and_a_crash_that_is_resumed_give_the_same_bytes(folder):
    go(folder)
    whole = (folder / "r.csv").read_bytes()
    go(folder, out="two.csv", jobs=2)
    assert (folder / "two.csv").read_bytes() == whole
    lines = whole.splitlines(True)
    (folder / "r.csv").write_bytes(b"".join([lines[0], lines[7], lines[2], lines[3][:20]]))
    assert go(folder).resumed == 2 and (folder / "r.csv").read_bytes() == whole


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL])
def test_an_interrupted_command_is_resumed(folder, how):
    """It has too many seeds to finish first, and is resumed with two more than it reached."""
    text, out = SMALL.replace("seeds = 3", "seeds = 5000"), folder / "cut.csv"
    text = text.replace('"sweep", "central"', '"sweep"').replace("[0, 10]", "[10]")
    (folder / "e.toml").write_text(text)
    with Command("experiment", folder / "e.toml", "--out", out, "--jobs", 2) as command:
        eventually(lambda: out.exists() and len(rows(out)) > 1)
        workers = command.children()
        command.process.send_signal(how)
        command.process.wait(60)
        assert "Traceback" not in command.said()
        assert how == signal.SIGKILL or "interrupted" in command.said()
    eventually(lambda: not any(map(is_alive, workers)))
    seeds = max(int(row["seed"] or 0) for row in rows(out)) + 2
    go(folder, text.replace("5000", str(seeds)))
    assert 0 < go(folder, out="cut.csv").resumed < seeds
    assert out.read_bytes() == (folder / "r.csv").read_bytes()


def test_a_row_deleted_with_pandas_is_the_only_one_run_again(folder):
    go(
        folder,
        SMALL.replace("seeds = 3", "").replace("delay_ms = [0, 10]", "float32 = [true, false]"),
    )
    pd.read_csv(folder / "r.csv")[1:].astype({"rounds": float}).to_csv(
        folder / "r.csv", index=False
    )
    assert go(folder).resumed == 3 and len(rows(folder / "r.csv")) == 4


def own_files(folder, gains):
    (folder / "mine.py").write_text(MINE)
    (folder / "areas.csv").write_text(
        "bus,area\n" + "".join(f"{n},{n % 2}\n" for n in range(1, 10))
    )
    head = 'command = "optimize"\ncase = "microgrid9a"\nareas = "areas.csv"\nmethod = "mine.py"\n'
    (folder / "e.toml").write_text(f"{head}[vary]\nparams.Gain = {gains}")
    return {"methods": [folder / "mine.py"]}


def test_a_file_alone_runs_no_code_and_a_failed_run_is_a_row(folder):
    allowed = own_files(folder, [1, 2, 3, 4])
    with pytest.raises(
        InputError, match=r"line 4: .*runs no code by itself: allow it with --method"
    ):
        go(folder)
    assert go(folder, jobs=2, **allowed).status == "failed"
    found = rows(folder / "r.csv")
    assert [(row["status"], row["iterations"]) for row in found] == [
        ("ok", "1"), ("failed", ""), ("failed", ""), ("ok", "4"),
    ]  # fmt: skip
    assert "(mine.py, line 5, in dispatch)" in found[1]["reason"] and "died" in found[2]["reason"]
    assert float(found[0]["error"]) == pytest.approx(0.187406 / 0.088164 - 1, rel=1e-3)


def test_a_dask_cluster_gives_the_same_bytes_with_none_of_the_files(folder, tmp_path_factory):
    pytest.importorskip("distributed")
    allowed, elsewhere = own_files(folder, [1, 2, 4, 5]), tmp_path_factory.mktemp("cluster")
    go(folder, **allowed)
    common = "--host", "127.0.0.1", "--no-dashboard", "--scheduler-file", "at.json"
    quiet = "--dashboard-address", "127.0.0.1:0"
    parts = [
        ("dask_scheduler", "--port", "0"),
        *[("dask_worker", "--no-nanny", "--nthreads", "1")] * 2,
    ]
    with ExitStack() as stack:
        for module, *flags in parts:
            words = [sys.executable, "-m", f"distributed.cli.{module}", *common, *quiet, *flags]
            part = stack.enter_context(
                subprocess.Popen(words, cwd=elsewhere, stderr=subprocess.PIPE)
            )
            stack.callback(part.kill)
            mark = b"Scheduler at" if "scheduler" in module else b"Registered to"
            assert any(mark in line for line in part.stderr)
        at = elsewhere / "at.json"
        address = json.loads(at.read_text())["address"]
        assert address.startswith("tcp://127.0.0.1:")
        go(folder, out="dask.csv", jobs=None, scheduler=address, **allowed)
    assert (folder / "dask.csv").read_bytes() == (folder / "r.csv").read_bytes()


def test_more_seeds_join_but_other_settings_and_other_files_are_refused(folder):
    go(folder, SMALL.replace("seeds = 3", "seeds = 1"))
    assert go(folder, SMALL.replace("seeds = 3", "seeds = [2, 1]")).resumed == 4
    before = (folder / "r.csv").read_bytes()
    with pytest.raises(InputError, match=r"the fixed options changed .* --overwrite"):
        go(folder, SMALL.replace("areas = 2", "areas = 3"))
    assert (folder / "r.csv").read_bytes() == before
    with pytest.raises(InputError, match="no file that the experiment reads"):
        go(folder, out="areas.csv", overwrite=True, **own_files(folder, [1]))
    (folder / "theirs.csv").write_text("a,b\n1,2\n")
    with pytest.raises(InputError, match=r"has no readable theirs\.csv\.json beside it"):
        go(folder, out="theirs.csv", **own_files(folder, [1]))
    go(folder, out="own.csv", **own_files(folder, [1]))
    (folder / "mine.py").write_text(MINE + "# changed\n")
    with pytest.raises(InputError, match=r"method mine\.py changed"):
        go(folder, out="own.csv", methods=[folder / "mine.py"])


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("estimate", "estimat", "line 1: `command` must be one of .*did you mean `estimate`"),
        ("areas = 2", "area = 2", "line 3: unknown key `area` .*did you mean `areas`"),
        ("areas = 2", 'micropython = "/bin/sh"', "line 3: unknown key `micropython`"),
        ("[0, 10]", "[0, -10]", "line 7: `delay_ms` is `-10`"),
        ("[0, 10]", "10", "line 7: `delay_ms` must be a list"),
        ("central", "centrl", "line 6: `method`: unknown method `centrl`"),
        ("areas = 2", 'method = "admm"', "`method` is both fixed and varied"),
        ("seeds = 3", "seeds = 0", "line 4: give `seeds` once"),
        ("seeds = 3", "seeds = 900000", "limit of 1,000,000 runs"),
        ("microgrid9a", "nowhere.m", "line 2: `case`: there is no file `nowhere.m`"),
        ("areas = 2", "version = 2", "reads up to 1"),
    ],
)
def test_a_bad_file_is_named_and_nothing_is_written(folder, old, new, words):
    with pytest.raises(InputError, match=words):
        go(folder, SMALL.replace(old, new))
    assert not (folder / "r.csv").exists()


def test_a_scenario_is_run_and_plotted_inside_an_event_loop(folder):
    (folder / "s.toml").write_text('case = "microgrid9a"\nareas = 2\nduration_s = 5')
    text = 'command = "run"\nscenario = "s.toml"\n[vary]\noptimizer = ["sweep", "none"]'
    text += '\n[plot]\ny = "error"'

    async def as_in_a_notebook():
        return go(folder, text)

    result = asyncio.run(as_in_a_notebook())
    steered, left = (row["error"] for row in result.rows)
    assert steered < 1e-3 and left == pytest.approx(0.187406 / 0.088164 - 1, rel=1e-3)
    plot_experiment(result, folder / "f.svg")
    assert "Distance from the central answer" in (folder / "f.svg").read_text()


def test_a_run_for_cost_takes_its_profiles_along_and_is_judged_by_cost(tmp_path, data):
    (tmp_path / "tariff.csv").write_text("time,price\n00:00,20\n01:00,90\n")
    (tmp_path / "day.toml").write_text(
        f"case = '{data}/faults/cost_product.m'\nareas = 1\nscan_s = 1800\nduration_s = 5400\n"
        'profile = [{of = "price", bus = 1, file = "tariff.csv"}]\n'
        "battery = [{bus = 2, power_mw = 1, energy_mwh = 0.2}]\n"
    )
    (tmp_path / "e.toml").write_text('command = "run"\ncase = "day.toml"\nobjective = "cost"\n')
    experiment(tmp_path / "e.toml", out=tmp_path / "out.csv", jobs=1)
    (row,) = pd.read_csv(tmp_path / "out.csv").to_dict("records")
    assert (row["status"], row["error"]) == ("ok", pytest.approx(0, abs=1e-4))
