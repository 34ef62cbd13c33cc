import pytest

from gridflock.files.methods import method_choices
from gridflock.views.web.pace import COSTS, slow_methods
from tests.host.views.troubles import watched
from tests.support.watching import watch


def warnings(nodes=9, scan_s=1, runtime="cpython", round_s=0.003):
    owner = [min(bus, nodes) for bus in range(1, max(nodes, 9) + 1)]
    keys = {"owner": owner, "scan_s": scan_s, "runtime": runtime}
    figures = watched("well").snapshots[-1].record.summary
    recent = [figures.model_copy(update={"solve_s": s, "rounds": 1}) for s in (None, round_s, 9)]
    slow = slow_methods(watched("well").header.model_copy(update=keys), 3 * scan_s, recent)
    return slow["estimator"] | slow["optimizer"]


def test_every_method_but_the_sweeps_has_a_cost():
    for role in "estimator", "optimizer":
        assert set(COSTS[role]) == set(method_choices()[role]) - {"sweep", "none"}


@pytest.mark.parametrize(
    ("role", "method", "areas"),
    [
        ("estimator", "consensus", "2"),
        ("estimator", "consensus", "4"),
        ("estimator", "admm", "3"),
        ("estimator", "admm", "bus"),
        ("optimizer", "tracing", "bus"),
    ],
)
def test_the_costs_are_within_twice_what_the_nodes_send(role, method, areas):
    _, scans = watch(
        areas=areas, scan_s=10, duration_s=20, control={"optimizer": "none", role: method}
    )
    sent, cost, nodes = scans[-1].traffic, COSTS[role][method], len(scans[-1].nodes)
    assert 0.5 < cost.rounds.at(nodes) / sent.rounds < 2
    assert 0.5 < cost.messages.at(nodes) / sent.messages < 2


def test_the_warning_follows_the_nodes_and_the_scan_period():
    # On nine processes, consensus takes 12 s a scan.
    assert list(warnings()) == ["consensus", "tracing-literal"]
    assert "never dispatch" in warnings()["consensus"]
    assert "skip scans" in warnings(scan_s=6)["consensus"]
    assert not warnings(scan_s=20)
    assert not warnings(nodes=2)
    assert list(warnings(nodes=118)) == ["admm", "consensus", "tracing", "tracing-literal"]


def test_a_slow_network_counts():
    assert "consensus" in warnings(nodes=2, round_s=0.05)  # 55 rounds


def test_on_the_virtual_clock_commands_do_not_expire_while_the_nodes_work():
    assert "behind the clock" in warnings(runtime="virtual", round_s=0.001)["consensus"]
