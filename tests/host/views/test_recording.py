import json
import os
import resource
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from flock_sim.powerflow import solve_flow
from gridflock.loop.run import run
from gridflock.model.deployment import Deployment
from gridflock.model.errors import InputError, SetupError
from gridflock.model.scenario import Scenario
from gridflock.views.recording.capture import grid_at, grid_of
from gridflock.views.recording.reader import read_recording
from gridflock.views.recording.recorder import Recorder
from gridflock.views.recording.report import write_report
from gridflock.views.recording.tables import write_csv
from tests.support.commands import Command, eventually

VIRTUAL = Deployment(runtime="virtual")
OPTIMUM_MW, INITIAL_MW = 0.088164, 0.187406  # IPOPT's and PYPOWER's, for microgrid9a


def record(path, scenario="microgrid9a", scans=3, **options):
    recorder = Recorder(path, **options)
    return run(scenario, duration_s=scans, deployment=VIRTUAL, observers=[recorder]), recorder


def test_version_1_still_opens(version_1):
    recording = read_recording(version_1)
    assert (len(recording), recording.complete, recording.warnings) == (12, True, ())
    assert (recording.header.seed, recording.header.case.name) == (7, "microgrid9a")
    assert recording[0].summary.losses_mw == pytest.approx(INITIAL_MW, rel=1e-5)
    assert recording[-1].summary.losses_mw == pytest.approx(OPTIMUM_MW, rel=2e-3)
    events = [line.event for scan in recording for line in scan.log if line.event]
    assert events == recording.header.scenario["event"]
    assert [(m.kind, m.bus, m.to) for m in recording[-1].excluded] == [("p", 4, 7)]


def test_todays_recordings_keep_every_key_of_version_1(version_1, tmp_path):
    def keys(value, above=()):
        items = value.items() if isinstance(value, dict) else ()
        return {above}.union(*(keys(inner, (*above, key)) for key, inner in items))

    record(tmp_path / "new")
    lines = (path.read_text().splitlines()[:2] for path in (version_1, tmp_path / "new"))
    for old, new in zip(*lines, strict=True):
        assert keys(json.loads(old)) <= keys(json.loads(new))


def test_a_recording_holds_the_run_and_enough_to_solve_it_again(tmp_path, data):
    events = [
        {"at_s": 1, "do": "open-line", "bus": 1, "to": 2, "circuit": 2},
        {"at_s": 2, "do": "scale-load", "bus": 3, "factor": 2},
        {"at_s": 3, "do": "trip-generator", "bus": 1},
    ]
    case = data.parent / "cases" / "grid.m"
    result, _ = record(tmp_path / "run", Scenario(case=str(case), event=events), 4)
    recording = read_recording(tmp_path / "run")
    losses = [scan.summary.losses_mw for scan in recording]
    assert losses == pytest.approx([scan.losses_mw for scan in result.scans], rel=1e-7)
    scan = recording[2]
    assert scan.branches.closed == [True, False, True, False]
    assert scan.buses.load_mw == [0, 20, 20, 0]
    assert scan.buses.vm_estimate[:3] == pytest.approx(scan.buses.vm[:3], abs=5e-3)
    assert scan.buses.vm_estimate[3] is None
    flow = solve_flow(grid_at(grid_of(recording.header.case), scan))
    assert np.abs(flow.voltage) == pytest.approx(scan.buses.vm, abs=1e-7)
    assert recording[3].summary.min_vm is None
    assert str(case.parent) not in (tmp_path / "run").read_text()
    write_report(recording, tmp_path / "blackout.html")
    assert "are dark" in (tmp_path / "blackout.html").read_text()


def test_a_killed_run_opens_up_to_its_last_whole_scan(tmp_path):
    path = tmp_path / "run"
    with Command("run", "microgrid9a", "--runtime=virtual", "--duration=1e6", "--record", path):
        eventually(lambda: path.exists() and path.read_bytes().count(b"\n") > 5)
    recording = read_recording(path)
    whole = path.read_bytes().count(b"\n") - 1
    assert [scan.summary.scan for scan in recording] == list(range(1, whole + 1))
    assert not recording.complete
    assert "cut off" in recording.warnings[0]


def test_it_opens_wherever_it_was_cut(version_1, tmp_path):
    content, path = version_1.read_bytes(), tmp_path / "cut"
    for size in range(0, content.rindex(b"{"), 997):
        path.write_bytes(content[:size])
        if (whole := content[: size + 1].count(b"\n") - 1) > 0:
            assert len(read_recording(path)) == whole
        else:
            with pytest.raises(InputError, match=r"empty|cut off|no whole scan"):
                read_recording(path)


def test_damaged_scans_are_named_and_left_out(version_1, tmp_path):
    lines = version_1.read_bytes().splitlines()
    lines[2], lines[4] = b"\0" * 50, lines[4].replace(b'"vm":[', b'"vm":[1,', 1)
    lines[5] = lines[5].replace(b"{", b'{"from_a_later_release":1,', 1)
    (tmp_path / "run").write_bytes(b"\r\n".join(lines))
    recording = read_recording(tmp_path / "run")
    assert len(recording) == 10
    assert len(recording.warnings) == 1
    assert "line 3" in recording.warnings[0]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (b'"version":1', b'"version":2', "upgrade gridflock"),
        (b"gridflock-recording", b"other", "not a recording"),
        (b'"from_bus":[', b'"from_bus":[77,', "first line is damaged: case.branches"),
    ],
)
def test_what_cannot_be_read_is_explained(version_1, tmp_path, old, new, message):
    (tmp_path / "run").write_bytes(version_1.read_bytes().replace(old, new, 1))
    with pytest.raises(InputError, match=message):
        read_recording(tmp_path / "run")


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
def test_a_full_disk_raises_an_alarm_and_the_loop_goes_on():
    result, recorder = record("/dev/full", scans=10)
    assert "No space left" in recorder.error
    assert [line.text for line in result.log if line.level == "alarm"] == [recorder.error]
    assert len(result.scans) == 10
    assert result.losses_mw == pytest.approx(OPTIMUM_MW, rel=2e-3)


def test_a_disk_that_fills_midway_keeps_whole_scans_and_fails_the_command(tmp_path):
    path = tmp_path / "run"
    arguments = "run", "microgrid9a", "--runtime=virtual", "--duration=9", "--json", "--record"
    done = subprocess.run(
        [sys.executable, "-B", "-m", "gridflock", *arguments, path],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (12_000, 12_000)),
        capture_output=True,
        text=True,
    )
    kept = len(read_recording(path))
    assert (done.returncode, len(json.loads(done.stdout)["scans"])) == (2, 9)
    assert done.stderr.endswith(f"stopped after {kept} scans: File too large\n")
    assert len(pd.read_json(path, lines=True)) == kept + 1


def test_a_disk_that_hangs_does_not_hold_up_the_loop(tmp_path):
    os.mkfifo(tmp_path / "pipe")  # opening it blocks until it has a reader
    arguments = "microgrid9a", "--runtime=virtual", "--duration=5", "--record", tmp_path / "pipe"
    with Command("run", *arguments) as command:
        command.wait_for(r"\n +4 +0\.0\d+")
        assert len((tmp_path / "pipe").read_bytes().splitlines()) == 7
        assert command.process.wait(60) == 0


def test_nothing_overwrites_a_recording_unasked(version_1, tmp_path):
    path, content = tmp_path / "scans.csv", version_1.read_bytes()
    path.write_bytes(content)
    recording = read_recording(version_1)
    for attempt in (
        lambda: record(path),
        lambda: write_report(recording, path),
        lambda: write_csv(recording, tmp_path),
    ):
        with pytest.raises(InputError, match="choose another name"):
            attempt()
    with pytest.raises(SetupError):  # a run that never starts spares it even when asked
        broken = Deployment(runtime="micropython", micropython=tmp_path / "absent")
        run("microgrid9a", deployment=broken, observers=[Recorder(path, overwrite=True)])
    assert path.read_bytes() == content
    record(path, overwrite=True)
    assert len(read_recording(path)) == 3


def test_csv_opens_in_pandas(version_1, tmp_path):
    files = write_csv(read_recording(version_1), tmp_path / "new")
    tables = {path.stem: pd.read_csv(path) for path in files}
    sizes = {"scans": 1, "buses": 9, "generators": 3, "branches": 8, "nodes": 9}
    assert {name: len(tables[name]) / 12 for name in sizes} == sizes
    by_scan = {name: table.groupby("scan") for name, table in tables.items()}
    lost = by_scan["generators"].p_mw.sum() - by_scan["buses"].load_mw.sum()
    assert list(lost) == pytest.approx(list(tables["scans"].losses_mw), abs=1e-6)
    assert list(by_scan["nodes"].up.sum()) == list(tables["scans"].nodes_up)
    assert tables["buses"].va_deg.min() < 0
    assert "kill-node bus=5" in list(tables["log"].text)


@pytest.mark.parametrize(
    ("text", "cell"),
    [
        ("=1+1", "'=1+1"),
        (" @SUM(A1)", "' @SUM(A1)"),
        ("-2", "'-2"),
        ("a;=1\t+2", "a;'=1\t'+2"),
        ('Süd, "B"\nend', 'Süd, "B"\nend'),
    ],
)
def test_no_csv_cell_is_a_formula(renamed, tmp_path, text, cell):
    write_csv(renamed(text), tmp_path)
    assert set(pd.read_csv(tmp_path / "nodes.csv").name) == {cell}
    assert set(pd.read_csv(tmp_path / "log.csv").text) == {cell}
