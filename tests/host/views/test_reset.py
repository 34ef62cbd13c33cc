import pytest

from gridflock.plants.port import PlantPort
from gridflock.plants.simulator import Simulator
from gridflock.runtimes.virtual import VirtualRuntime
from tests.support.watching import watch

START_MW, OPTIMUM_MW = 0.187406, 0.088164  # PYPOWER's and IPOPT's, for microgrid9a
MISCHIEF = [
    (0, "scale-load", {"factor": 0.8}),
    (2, "scale-load", {"bus": 5, "factor": 1.5}),
    (2, "kill-node", {"bus": 6}),
    (2, "cut-link", {"bus": 4, "to": 7}),
    (2, "open-line", {"bus": 3, "to": 9}),
    (2, "trip-generator", {"bus": 2}),
    (2, "bad-meter", {"kind": "p", "bus": 5, "factor": 1.25}),
    *((2, "drop-meter", {"bus": bus}) for bus in (1, 4, 7)),
    (4, "set-loss", {"loss": 0.3}),
    (4, "set-method", {"estimator": "admm", "optimizer": "none", "control": "pq"}),
]


def test_a_reset_undoes_every_event_and_is_logged_as_one():
    result, scans = watch("microgrid9a", *MISCHIEF, (6, "reset", {}), duration_s=20)
    first, last = scans[6].record, scans[-1].record
    assert [line.event for line in first.log if line.event] == [{"at_s": 6, "do": "reset"}]
    assert first.summary.losses_mw == pytest.approx(START_MW, rel=1e-5)
    summary = last.summary
    assert (summary.estimator, summary.optimizer, summary.control) == ("sweep", "sweep", "p")
    assert (summary.nodes_up, summary.packet_loss, last.cut_links) == (9, 0, [])
    assert (result.status, result.alarms, last.excluded) == ("ok", [], [])
    assert result.losses_mw == pytest.approx(OPTIMUM_MW, rel=2e-3)


def test_it_brings_back_nodes_that_a_total_loss_of_frames_has_silenced():
    events = (2, "set-loss", {"loss": 1}), (10, "reset", {})
    result, scans = watch("microgrid9a", *events, duration_s=22)
    assert [scans[index].record.summary.nodes_up for index in (9, -1)] == [0, 9]
    assert (result.status, result.alarms) == ("ok", [])


def test_the_start_is_the_scenarios_own_and_later_events_still_come():
    _, scans = watch(
        "feeder33_dg",
        (1, "close-line", {"bus": 8, "to": 21}),
        (1, "set-loss", {"loss": 0}),
        (1, "set-method", {"optimizer": "sweep"}),
        (2, "reset", {}),
        (3, "set-loss", {"loss": 0.02}),
        areas="2", duration_s=4, network={"loss": 0.01}, control={"optimizer": "none"},
    )  # fmt: skip
    assert [sum(scan.record.branches.closed) for scan in scans] == [32, 33, 32, 32]
    assert [scan.network.loss for scan in scans] == [0.01, 0, 0.01, 0.02]
    assert [scan.settings.optimizer for scan in scans] == ["none", "sweep", "none", "none"]


def test_it_starts_only_the_nodes_that_are_gone_and_leaves_a_real_plant_alone(monkeypatch):
    started, start = [], VirtualRuntime.start_node

    def note(runtime, node):
        started.append(node)
        start(runtime, node)

    monkeypatch.setattr(VirtualRuntime, "start_node", note)
    monkeypatch.setattr(Simulator, "refusal", PlantPort.refusal)
    monkeypatch.setattr(Simulator, "act", PlantPort.act)
    watch("microgrid9a", (1, "kill-node", {"bus": 6}), (2, "reset", {}), duration_s=3)
    assert started[9:] == [6]
