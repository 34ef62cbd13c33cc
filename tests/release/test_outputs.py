"""Scripts that read a command's JSON or CSV files still find what they look for."""

import pytest

from tests.release.probes import interface
from tests.release.probes.outputs import COMMAND_LINES, outputs
from tests.release.shapes import shape_changes
from tests.support.release import oldest_only


@pytest.fixture
def both(release, today):
    return release.call(outputs, release.tree), today.call(outputs, release.tree)


@oldest_only
def test_every_command_that_prints_json_is_tried(release):
    commands = release.call(interface.commands)
    tried = {line.split()[0] for line in COMMAND_LINES} | {"nodes"}  # in test_live.py
    assert {name for name, flags in commands.items() if "--json" in flags} == tried


@pytest.mark.parametrize("line", COMMAND_LINES)
def test_json_keeps_its_keys_and_their_types(both, line):
    then, now = (each["printed"][line] for each in both)
    assert shape_changes(then["shape"], now["shape"]) == []
    assert now["outcome"] == then["outcome"]


def test_csv_files_keep_their_columns_in_order(both):
    then, now = (each["columns"] for each in both)
    assert {"scans.csv", "placed.csv", "forecast.csv"} <= then.keys()
    kept = {name: [each for each in now.get(name, ()) if each in then[name]] for name in then}
    assert kept == then
