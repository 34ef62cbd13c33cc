"""Standing in for missing nodes, with the central optimum and the plant as the references."""

import numpy as np
import pytest

from gridflock.solvers.optimizer import optimize_centrally
from tests.support.watching import watch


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


def test_nodes_cut_off_from_part_of_the_grid_hold_their_set_points():
    kills = [(3, "kill-node", {"bus": bus}) for bus in (4, 5)]
    result, scans = watch("microgrid9a", *kills, duration_s=7)
    assert "holding the set-points: a part of the grid is beyond reach" in result.alarms
    assert not scans[-1].set_points
    assert scans[-1].max_vm_error < 0.005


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
    assert scans[-1].max_vm_error < 0.005 and not scans[-1].alarms
