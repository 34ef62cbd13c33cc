"""Attacks on the simulated meters, and which of them the nodes catch."""

import numpy as np
import pytest

from flock_sim.attacks import Attacks
from gridflock import Deployment, Scenario, run
from tests.support.watching import Watcher

FLOW = {"kind": "p", "bus": 4, "to": 5}
STEP = {"at_s": 5, "do": "scale-load", "bus": 5, "factor": 1.4}


def play(*events):
    watcher, scenario = Watcher(), Scenario(case="microgrid9a", duration_s=9, event=events)
    result = run(
        scenario,
        optimizer="none",
        areas=2,
        deployment=Deployment(runtime="virtual"),
        observers=[watcher],
    )
    return result, watcher.snapshots


@pytest.mark.parametrize(
    ("attack", "first_caught"),
    [
        ({"do": "offset-meter", "offset": 0.1}, 1),
        ({"do": "freeze-meter"}, 5),
        ({"do": "replay-meter", "length_s": 3}, 5),
    ],
)
def test_one_meter_is_caught_once_it_parts_from_the_truth(attack, first_caught):
    _, scans = play({"at_s": 1, **attack, **FLOW}, STEP, {"at_s": 6, "do": "restore-meter", **FLOW})
    caught = [scan.t_s for scan in scans if scan.excluded]
    assert caught[0] == first_caught and not scans[-1].excluded
    assert {m.describe() for scan in scans for m in scan.excluded} == {"P from bus 4 to 5"}


def test_a_coordinated_injection_shifts_the_estimate_unnoticed():
    result, scans = play(
        {"at_s": 2, "do": "inject-false-data", "bus": 5, "vm": 0.01, "va_deg": -0.3}
    )
    last = scans[-1]
    assert not any(scan.alarms for scan in scans) and result.status == "ok"
    at_five = last.grid.buses.number == 5
    assert last.estimate.vm - np.abs(last.flow.voltage) == pytest.approx(0.01 * at_five, abs=2e-3)
    turned = last.estimate.va_deg - np.angle(last.flow.voltage, deg=True)
    assert turned == pytest.approx(-0.3 * at_five, abs=0.05)


def test_a_replay_goes_round_what_it_recorded():
    attacks = Attacks(2, 1)
    attacks.replay([0], 3)
    attacks.replay([1], 0)
    shown = [
        attacks.spoil(np.full(2, float(t)), None, np.ones(1), t).tolist() for t in range(2, 10)
    ]
    assert shown == [[value, 2] for value in (2, 3, 4, 2, 3, 4, 2, 3)]
