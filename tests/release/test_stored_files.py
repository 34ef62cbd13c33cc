"""Recordings, scenarios, bench files and testbeds of a release open with every value."""

import csv
import json
import tomllib
from pathlib import Path

import pytest

import gridflock
from tests.release.probes import stored
from tests.release.probes.inputs import EVERY_KEY
from tests.release.values import lost_values
from tests.support.release import oldest_only

FILES = Path(__file__).parent / "files"


def built_in(release, kind):
    files = sorted(release.tree.glob(f"host/**/{kind}"))
    assert files
    return files


@pytest.fixture
def read_then(release):
    scenarios = [*built_in(release, "scenarios/*.toml"), EVERY_KEY]
    benches = [release.tree / "examples" / "bench.toml", FILES / "every_bench_key.toml"]
    return release.call(stored.read_files, scenarios, benches)


def test_a_recording_opens_whole(release):
    path, _ = release.call(stored.record)
    header, *scans, _ = map(json.loads, Path(path).read_text("utf-8").splitlines())
    last = scans[-1]
    assert last["excluded"] and last["cut_links"] and any(last["nodes"]["stand_in"])
    assert any(line["event"] for scan in scans for line in scan["log"])

    recording = gridflock.read_recording(path)
    assert recording.complete and not recording.warnings
    assert lost_values(header, recording.header) == []
    assert lost_values(scans, recording) == []


def test_a_recording_exports_the_same_cells(release, tmp_path):
    def rows(path):
        with path.open(encoding="utf-8-sig", newline="") as file:
            return list(csv.DictReader(file))

    path, tables = release.call(stored.record)
    gridflock.write_csv(gridflock.read_recording(path), tmp_path)
    then = {Path(table).name: rows(Path(table)) for table in tables}
    assert then and all(then.values())
    assert lost_values(then, {name: rows(tmp_path / name) for name in then}) == []


def test_a_recording_still_makes_a_report(release, tmp_path):
    path, _ = release.call(stored.record)
    gridflock.write_report(gridflock.read_recording(path), tmp_path / "report.html")
    assert "microgrid9a" in (tmp_path / "report.html").read_text("utf-8")


def test_scenarios_open_whole(read_then):
    then = read_then["scenarios"]
    assert lost_values(then, {path: gridflock.read_scenario(path) for path in then}) == []


@oldest_only
def test_one_scenario_uses_every_key_and_action(read_then):
    known, used = read_then["scenarios"][str(EVERY_KEY)], tomllib.loads(EVERY_KEY.read_text())
    assert used.keys() >= known.keys()
    assert all(used[key].keys() >= known[key].keys() for key in known if type(known[key]) is dict)
    assert {key for event in used["event"] for key in event} >= known["event"][0].keys()
    assert {event["do"] for event in used["event"]} >= set(read_then["actions"])


def test_built_in_scenarios_and_cases_keep_their_names(release):
    for path in built_in(release, "scenarios/*.toml"):
        assert gridflock.read_scenario(path.stem).case == gridflock.read_scenario(path).case
    for path in built_in(release, "cases/*.m"):
        assert len(gridflock.read_case(path.stem).buses) == len(gridflock.read_case(path).buses)


def test_bench_files_open_whole(read_then):
    then = read_then["benches"]
    assert lost_values(then, {path: gridflock.read_case(path) for path in then}) == []


def test_a_testbed_opens_whole_and_loses_nothing_when_it_is_changed(config):
    (path,) = config.rglob("lab.json")
    then = json.loads(path.read_text())
    del then["version"]

    testbed = gridflock.assign({"new": 6}, "lab")
    assert lost_values(then | {"key": list(bytes.fromhex(then["key"]))}, testbed) == []
    assert testbed.assignments == then["assignments"] | {"new": 6}
    assert lost_values(then, json.loads(path.read_text())) == []
