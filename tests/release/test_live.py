"""Tools that listen to a run over a broker still find their topics and fields."""

import pytest

from tests.release.probes.live import seen_from_outside
from tests.release.shapes import shape_changes
from tests.support.mosquitto import find_mosquitto

pytestmark = pytest.mark.skipif(not find_mosquitto(), reason="needs Mosquitto")


@pytest.fixture
def seen(release, today):
    then = release.call(seen_from_outside)
    return then, today.call(seen_from_outside, then["list_nodes"])


def test_telemetry_keeps_its_topics_and_fields(seen):
    then, now = (each["telemetry"] for each in seen)
    for topic in ("summary", "buses", "generators", "branches", "nodes", "log"):
        assert f"gridflock/lab/telemetry/{topic}" in then
    assert shape_changes(then, now) == []


def test_what_an_observer_publishes_is_heard(seen):
    then, now = seen
    assert now["published"] == then["published"] == ["the end"]


@pytest.mark.parametrize("form", ["json", "list_nodes"])
def test_the_list_of_devices_keeps_its_fields(seen, form):
    then, now = (each[form] for each in seen)
    assert any("free_heap_bytes" in path for path in then)
    assert shape_changes(then, now) == []
