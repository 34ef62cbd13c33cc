"""Results, and what observers are given, still have every attribute that they had."""

import pytest

from tests.release.probes import interface, objects
from tests.release.shapes import shape_changes
from tests.support.release import oldest_only

# These give nothing to look into, except `flash`, whose result is `bundle`'s, and `list_nodes`,
# which test_live.py has.
NOT_SAMPLED = {
    "GridflockError", "InputError", "SetupError", "Telemetry", "flash", "list_nodes",
    "plot_dispatches", "plot_estimates", "replay", "write_measurements", "write_report",
}  # fmt: skip


@oldest_only
def test_every_public_name_is_sampled(release):
    sampled = release.call(objects.results, release.tree)
    assert release.call(interface.public_names).keys() - sampled.keys() == NOT_SAMPLED


def test_results_and_public_classes_keep_their_attributes(release, today):
    then = release.call(objects.results, release.tree)
    assert shape_changes(then, today.call(objects.results, release.tree, then)) == []


@pytest.fixture
def observed(release, today):
    then = release.call(objects.observed)
    return then, today.call(objects.observed, then["shape"])


def test_an_observer_finds_every_attribute(observed):
    then, now = observed
    assert {
        "opening.scenario.meters.noise",
        "snapshot.grid.buses.pd_mw[]",
        "snapshot.flow.losses_mw",
        "snapshot.nodes[].wards[]",
        "snapshot.notes[].event.do",
        "snapshot.excluded[].kind",
        "snapshot.rests_on_pseudo[].bus",
        "snapshot.cut_links[]",
    } <= then["shape"].keys()
    assert shape_changes(then["shape"], now["shape"]) == []


def test_an_observer_is_called_alike_and_can_submit_and_warn(observed):
    then, now = observed
    assert "refused" in then["calls"] and then["warnings"] and len(set(then["loads_mw"])) == 2
    for key in ("calls", "events", "warnings"):
        assert now[key] == then[key]
    assert now["loads_mw"] == pytest.approx(then["loads_mw"])
