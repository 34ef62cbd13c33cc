"""Standing in for missing nodes, with the central optimum and the plant as the references.

The microgrid is  1 - 7 - 4 - 5 - 6 - 9 - 3  with  5 - 8 - 2.  Its generators are at 1, 2 and 3.
"""

import json
from dataclasses import replace

import numpy as np
import pytest

from bench.grids import random_grid
from flock_node.membership.rendezvous import Rendezvous
from flock_protocol import frames
from flock_protocol.frames import FrameError
from flock_protocol.payloads import pack_numbers, unpack_records
from flock_protocol.topics import HOST
from flock_sim.loads import Loads
from flock_sim.meters import Sample, standard_meters
from gridflock.cluster.hub import Hub
from gridflock.cluster.layout import Layout
from gridflock.cluster.supply import answer_enquiry
from gridflock.files.cases import read_case
from gridflock.files.loading import load_scenario
from gridflock.loop.run import run_loaded
from gridflock.model.deployment import Deployment
from gridflock.model.scenario import Scenario
from gridflock.plants.simulator import Simulator
from gridflock.solvers.optimizer import optimize_centrally
from tests.support.watching import Watcher, watch, watch_file, write_method
from tests.support.wire import tapped

EXACT = {"noise": 0}
HOLDING = "holding the set-points: a part of the grid is beyond reach"


@pytest.fixture
def silent_host(monkeypatch):
    """It feeds the live nodes, and says nothing of the missing ones."""
    monkeypatch.setattr(Hub, "_supply", lambda *_: None)


# As it is published, the case holds two voltages above their limits, and the slack takes in Q.
IEEE_14_BREAKS = [
    "the generator at bus 1 is below its Qmin",
    "bus 8 is above its Vmax, among others",
]


def kill(at_s, *buses):
    return [(at_s, "kill-node", {"bus": bus}) for bus in buses]


def start(at_s, *buses):
    return [(at_s, "start-node", {"bus": bus}) for bus in buses]


def with_held(snapshot, *buses):
    """The scan's grid, with the generators at these buses fixed where they are."""
    units, p_mw = snapshot.grid.generators, snapshot.flow.p_mw
    held = np.isin(units.bus, buses)
    return snapshot.grid.with_generators(
        p_min_mw=np.where(held, p_mw, units.p_min_mw), p_max_mw=np.where(held, p_mw, units.p_max_mw)
    )


def roots(snapshot):
    return sum(node.up and node.parent is None for node in snapshot.nodes)


def gap(snapshot, grid=None):
    best = optimize_centrally(grid or snapshot.grid, "p")
    assert best.status == "ok"
    return snapshot.flow.losses_mw / best.losses_mw - 1


def adopted(snapshot):
    return sorted(ward for node in snapshot.nodes for ward in node.stands_in_for)


@pytest.mark.parametrize("bus", range(4, 10))
def test_any_load_node_may_go_while_its_own_load_changes(bus):
    _, scans = watch(
        "microgrid9a",
        (4, "kill-node", {"bus": bus}),
        (5, "scale-load", {"bus": bus, "factor": 1.6 if bus < 7 else 3}),
        (11, "start-node", {"bus": bus}),
        duration_s=14,
    )
    assert adopted(scans[10]) == [bus]
    assert gap(scans[5]) > 0.002 > gap(scans[10])
    assert scans[10].max_vm_error < 0.004
    assert all(node.behind == 0 and not node.stands_in_for for node in scans[13].nodes)


@pytest.mark.parametrize("bus", [1, 2, 3])
def test_without_a_generator_s_node_the_others_do_the_best_that_is_left(bus):
    events = (4, "kill-node", {"bus": bus}), (5, "scale-load", {"bus": 5, "factor": 1.6})
    _, scans = watch("microgrid9a", *events, duration_s=12)
    grid = scans[-1].grid
    if bus != 1:  # the slack follows the others whether or not its node lives
        held_mw = scans[4].flow.p_mw[bus - 1]
        assert scans[-1].flow.p_mw[bus - 1] == held_mw
        held = grid.generators.bus == bus
        grid = grid.with_generators(
            p_min_mw=np.where(held, held_mw, 0), p_max_mw=np.where(held, held_mw, 4)
        )
    assert abs(gap(scans[-1], grid)) < 0.002


def test_a_method_is_told_which_generators_nobody_can_move(tmp_path):
    method = write_method(tmp_path, 'if g.held: job.alarm("held at bus %d" % g.bus)')
    event = {"at_s": 2, "do": "kill-node", "bus": 2}
    scenario = Scenario(case="microgrid9a", event=[event], duration_s=5)
    _, scans = watch_file(scenario, optimizer=method)
    held = [[text for text in scan.alarms if "held at" in text] for scan in scans]
    assert (held[1], held[-1]) == ([], ["held at bus 2"])


def test_neighbouring_nodes_may_go_one_after_another():
    kills = [(at_s, "kill-node", {"bus": bus}) for at_s, bus in ((3, 5), (5, 4), (7, 6))]
    _, scans = watch(
        "microgrid9a", *kills, (8, "scale-load", {"bus": 4, "factor": 1.3}), duration_s=14
    )
    assert adopted(scans[-1]) == [4, 5, 6]
    assert gap(scans[-1]) < 0.002


def test_a_stand_in_may_itself_restart():
    events = (
        (3, "kill-node", {"bus": 2}),
        (5, "kill-node", {"bus": 8}),
        (7, "start-node", {"bus": 8}),
    )
    _, scans = watch("microgrid9a", *events, duration_s=10)
    assert (adopted(scans[6]), adopted(scans[-1])) == ([2, 8], [2])
    assert scans[-1].set_points and not scans[-1].alarms


def test_a_stand_in_keeps_its_adopted_area_when_its_own_switches_move():
    events = (3, "kill-node", {"bus": 8}), (5, "trip-generator", {"bus": 2})
    _, scans = watch("microgrid9a", *events, duration_s=9)
    assert scans[4].nodes[1].stands_in_for == scans[-1].nodes[1].stands_in_for == (8,)
    assert not scans[-1].alarms


def test_a_cut_link_is_bridged_without_standing_in_for_anyone():
    events = (2, "cut-link", {"bus": 4, "to": 5}), (6, "scale-load", {"bus": 6, "factor": 1.5})
    _, scans = watch("microgrid9a", *events, duration_s=12)
    tree = {frozenset((node.node, node.parent)) for node in scans[-1].nodes}
    assert frozenset((4, 5)) not in tree and not adopted(scans[-1])
    assert gap(scans[-1]) < 0.002


def test_an_area_s_node_may_go_too():
    events = [(6, "kill-node", {"bus": 12})]
    _, scans = watch(
        "ieee14", *events, areas="ieee14_4", duration_s=9, control={"optimizer": "none"}
    )
    assert adopted(scans[-1]) == [6]
    assert scans[-1].max_vm_error < 0.005 and scans[-1].alarms == IEEE_14_BREAKS


@pytest.mark.parametrize("float32", [False, True], ids=["double", "single"])
def test_neighbours_that_die_together_leave_the_optimum_within_reach(float32):
    events = *kill(5, 4, 5), (12, "scale-load", {"bus": 9, "factor": 3})
    _, scans = watch("microgrid9a", *events, duration_s=18, float32=float32)
    assert adopted(scans[-1]) == [4, 5] and not scans[-1].alarms
    assert gap(scans[12]) > 0.05 and gap(scans[-1]) < 0.002


# With the slack in the gap, no meter gives the total of the missing loads, so a live one moves.
SETS = {
    "a chain": (2, (7, 4, 5, 6, 9), {"factor": 0.7}),
    "with a generator": (2, (2, 8, 5), {"factor": 0.7}),
    "with the slack": (2, (1, 7, 4), {"bus": 6, "factor": 0.5}),
    "one never started": (0, (5,), {"factor": 0.7}),
    "most never started": (0, (1, 7, 4, 5, 8, 2), {"bus": 6, "factor": 0.5}),
}


@pytest.mark.parametrize(("at_s", "dead", "step"), SETS.values(), ids=list(SETS))
def test_any_set_of_nodes_may_go_together(at_s, dead, step):
    """The loads are never the case's own, which is all that the host knows of them."""
    loads = (0, "scale-load", {"factor": 1.2}), (6, "scale-load", step)
    _, scans = watch("microgrid9a", *kill(at_s, *dead), *loads, duration_s=11, meters=EXACT)
    assert adopted(scans[-1]) == sorted(dead) and not scans[-1].alarms
    before, last = (with_held(scan, *{2} & set(dead)) for scan in (scans[6], scans[-1]))
    assert gap(scans[6], before) > 0.002 > abs(gap(scans[-1], last))


def test_areas_of_a_meshed_grid_may_go_together():
    events = *kill(0, 12, 9), (0, "scale-load", {"factor": 0.9})
    control = {"optimizer": "none"}
    _, scans = watch("ieee14", *events, areas="ieee14_4", duration_s=5, control=control)
    assert len(adopted(scans[-1])) == 2 and scans[-1].alarms == IEEE_14_BREAKS
    assert scans[-1].max_vm_error < 0.005


def test_a_gap_is_healed_over_a_network_that_loses_frames():
    network = {"loss": 0.3, "duplicate": 0.1, "jitter_ms": 5}
    events = *kill(0, 7, 4, 5), (0, "scale-load", {"factor": 0.8})
    _, scans = watch("microgrid9a", *events, network=network, duration_s=14, meters=EXACT)
    assert adopted(scans[-1]) == [4, 5, 7] and gap(scans[-1]) < 0.002


@pytest.mark.parametrize("order", [(4, 5, 7), (5, 7, 4)])
def test_a_stand_in_may_die_too_and_all_come_back_in_any_order(order):
    returns = [event for at_s, bus in enumerate(order, 4) for event in start(2 * at_s, bus)]
    _, scans = watch("microgrid9a", *kill(2, 4, 5), *kill(5, 7), *returns, duration_s=14)
    for back, scan in enumerate(scans[7::2]):
        assert adopted(scan) == sorted(order[back:])
        assert len(scan.set_points) == 3 and not scan.alarms


def test_a_change_in_the_total_is_shared_among_the_missing_loads_by_their_sizes():
    """Bus 7 has a fifth of bus 4's load, and no meter is left that could tell the two apart."""
    events = *kill(2, 7, 4), (5, "scale-load", {"factor": 0.5})
    control = {"optimizer": "none"}
    _, scans = watch("microgrid9a", *events, duration_s=6, meters=EXACT, control=control)
    assert scans[-1].max_vm_error < 1e-4


def test_where_the_meters_cannot_tell_the_loads_apart_the_deviations_say_so():
    shift = [(0, "scale-load", {"bus": bus, "factor": f}) for bus, f in ((4, 0.3), (5, 1.8))]
    control = {"optimizer": "none"}
    events = *kill(0, 1, 7, 4, 5), *shift
    _, scans = watch("microgrid9a", *events, duration_s=5, meters=EXACT, control=control)
    last = scans[-1]
    error = np.abs(last.estimate.vm - np.abs(last.flow.voltage))
    assert error.max() > 1e-3 and (error < 2 * last.estimate.vm_std).all()
    assert not last.alarms


def test_a_missing_node_s_generator_may_trip():
    events = *kill(2, 2), (5, "trip-generator", {"bus": 2})
    _, scans = watch("microgrid9a", *events, duration_s=9, meters=EXACT)
    assert all(scan.max_vm_error < 1e-5 and not scan.alarms for scan in scans[5:])
    assert gap(scans[-1]) < 0.002


def test_a_line_may_open_between_two_missing_nodes():
    events = *kill(2, 4, 5), (6, "open-line", {"bus": 4, "to": 5})
    _, scans = watch("microgrid9a", *events, duration_s=10, meters=EXACT)
    assert (roots(scans[5]), roots(scans[-1])) == (1, 2)
    assert all(scan.max_vm_error < 1e-5 for scan in scans[6:] if scan.set_points)
    assert gap(scans[-1]) < 0.002 and not scans[-1].alarms


def test_the_remembered_outputs_of_missing_generators_do_not_bend_the_estimate():
    """The slack is at 5, and follows the load. The generator beside it, at 10, trips."""
    grid, watcher = random_grid(5, 1181, generators=2), Watcher()
    events = [
        {"at_s": 2, "do": "kill-node", "bus": 10},
        {"at_s": 4, "do": "kill-node", "bus": 5},
        {"at_s": 5, "do": "scale-load", "bus": 2, "factor": 2},
        {"at_s": 6, "do": "trip-generator", "bus": 10},
    ]
    scenario = Scenario(case=grid.name, event=events, duration_s=8, meters=EXACT)
    run_loaded(load_scenario(scenario, grid), None, Deployment(runtime="virtual"), [watcher])
    assert adopted(watcher.snapshots[-1]) == [5, 10]
    assert watcher.snapshots[-1].max_vm_error < 1e-5


@pytest.mark.parametrize("host", ["tells", "is silent"])
def test_a_line_may_close_on_a_missing_node(host, request):
    if host == "is silent":
        request.getfixturevalue("silent_host")
    line = {"bus": 4, "to": 5}
    events = (0, "open-line", line), *kill(2, 4), (5, "close-line", line)
    _, scans = watch("microgrid9a", *events, duration_s=12, meters=EXACT)
    assert (roots(scans[4]), roots(scans[-1]), adopted(scans[-1])) == (2, 1, [4])
    assert gap(scans[-1]) < 0.002 and not scans[-1].alarms


def test_two_sides_that_cannot_hear_each_other_do_not_both_dispatch():
    cuts = [(3, "cut-link", {"bus": 1, "to": bus}) for bus in range(2, 10)]
    _, scans = watch("microgrid9a", *cuts, duration_s=13)
    assert roots(scans[-1]) == 2 and not scans[-1].set_points
    assert "node 1 is alive but out of reach, and may be moving its generators" in scans[-1].alarms


def test_a_link_that_never_worked_is_bridged():
    _, scans = watch("microgrid9a", (0, "cut-link", {"bus": 4, "to": 5}), duration_s=8)
    assert roots(scans[-1]) == 1 and not adopted(scans[-1]) and gap(scans[-1]) < 0.002


@pytest.mark.usefixtures("silent_host")
class TestWithNoHelpFromTheHost:
    def test_the_two_sides_of_a_gap_meet_and_hold_for_the_line_that_neither_sees(self):
        _, scans = watch("microgrid9a", *kill(3, 4, 5), duration_s=9)
        last = scans[-1]
        assert roots(last) == 1 and adopted(last) == [4, 5] and last.max_vm_error < 0.004
        assert {HOLDING, "nobody can see the breakers of node 4"} <= set(last.alarms)
        assert not any(scan.set_points for scan in scans[3:])

    def test_each_side_estimates_its_own_part_if_nobody_holds_the_middle(self):
        _, scans = watch("microgrid9a", *kill(3, 7, 4, 5), duration_s=9)
        last = scans[-1]
        assert roots(last) == 2 and adopted(last) == [5, 7] and not last.set_points
        assert {HOLDING, "bus 4 is beyond reach"} <= set(last.alarms) and last.max_vm_error < 0.005

    def test_the_dispatch_goes_on_only_if_live_nodes_see_every_breaker(self):
        events = *kill(2, 4), *kill(6, 2), *start(9, 2)
        _, scans = watch("microgrid9a", *events, duration_s=11)
        assert [len(scans[t].set_points) for t in (5, 8, 10)] == [3, 0, 3]
        assert "nobody can see the breakers of node 2" in scans[8].alarms

    def test_a_remembered_slack_gives_way_to_the_one_that_has_taken_over(self):
        events = *kill(2, 1), (4, "trip-generator", {"bus": 1})
        control = {"optimizer": "none"}
        _, scans = watch("microgrid9a", *events, duration_s=7, meters=EXACT, control=control)
        last = scans[-1]
        assert adopted(last) == [1] and last.max_vm_error < 1e-4
        assert last.estimate.va_deg == pytest.approx(np.angle(last.flow.voltage, True), abs=0.01)

    def test_listening_does_no_harm_to_a_node_behind_a_cut_link(self, monkeypatch):
        link = {"bus": 4, "to": 5}
        events = (2, "cut-link", link), (5, "scale-load", {"factor": 0.7})
        heard, overhear = [], Rendezvous.overhear
        monkeypatch.setattr(
            Rendezvous, "overhear", lambda self, frame: heard.append(frame) or overhear(self, frame)
        )
        with tapped() as wire:
            _, scans = watch("microgrid9a", *events, duration_s=12)
        assert gap(scans[-1]) < 0.002 and not adopted(scans[-1]) and not scans[-1].alarms
        to_them = [frame for frame in wire.frames(frames.DATA) if frame.receiver in (4, 5)]
        assert 0 < len(heard) < len(to_them) / 8


def test_the_dispatch_stops_while_the_host_is_silent_and_then_resumes(monkeypatch):
    supply = Hub._supply
    monkeypatch.setattr(
        Hub, "_supply", lambda hub, *asked: hub.scan in range(6, 10) or supply(hub, *asked)
    )
    _, scans = watch("microgrid9a", *kill(2, 2), duration_s=13)
    assert [len(scans[t].set_points) for t in (4, 5, 6, 7, 8, 12)] == [2, 0, 0, 0, 0, 2]
    assert HOLDING in scans[8].alarms and not scans[-1].alarms


def test_the_host_speaks_of_missing_nodes_only_to_those_who_ask_and_while_they_miss_one():
    with tapped() as wire:
        watch("microgrid9a", *kill(2, 4, 5), *start(6, 4, 5), duration_s=9)
    asked = {(frame.sender, frame.scan) for frame in wire.frames(frames.ASK) if frame.payload}
    told = {(f.receiver, f.scan) for f in wire.frames(frames.BACKUPS) if f.sender == HOST}
    assert told == asked and {scan for _, scan in told} <= set(range(3, 8)) and told


class TestWhatTheHostSupplies:
    def setup_method(self):
        grid = read_case("microgrid9a")
        meters = standard_meters(grid)
        self.layout = Layout(grid, 3, meters)
        self.seen = Simulator(grid, meters, 0.01, 1, Loads()).read(0)

    def answer(self, seen, nodes):
        enquiry = pack_numbers([len(nodes), *nodes, *nodes], (), True)
        return answer_enquiry(self.layout, enquiry, seen, {})

    def test_nothing_in_it_comes_from_a_meter(self):
        seen, nodes = self.seen, list(self.layout.shares)
        sample = Sample(seen.sample.value + 1, seen.sample.sigma * 2, seen.sample.source)
        # The grid decides the slack's P, and the Q of all three, so those are readings too.
        other = replace(seen, sample=sample, p_mw=seen.p_mw + np.eye(3)[0], q_mvar=seen.q_mvar + 1)
        payloads = self.answer(seen, nodes)
        assert (
            payloads
            == self.answer(other, nodes)
            != self.answer(replace(seen, vm=seen.vm + 1), nodes)
        )
        for payload in payloads[:-1]:
            assert json.loads(unpack_records(payload)[0][1])["meters"] == []

    def test_a_node_that_the_grid_lacks_is_refused(self):
        with pytest.raises(FrameError, match="malformed"):
            self.answer(self.seen, [99])


def test_a_last_will_brings_a_stand_in_before_the_silence_would():
    _, scans = watch("microgrid9a", (3, "kill-node", {"bus": 7}), duration_s=5)
    assert [absent for node in scans[4].nodes for absent in node.stands_in_for] == [7]
