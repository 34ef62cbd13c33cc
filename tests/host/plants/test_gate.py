"""The host's gate by itself, as it must be for nodes that have none."""

from dataclasses import replace

import pytest

from flock_protocol import commands as rules
from flock_sim.loads import Loads
from gridflock import Event, read_case
from gridflock.plants.gate import CommandGate, Refusal
from gridflock.plants.port import Command
from gridflock.plants.simulator import Simulator

SOUND = Command(generator=1, p_mw=2.0, q_mvar=0.0, vm=1.1, scan=1)


@pytest.fixture
def plant():
    return Simulator(read_case("microgrid9_limits"), [], 0.0, 1, Loads())


@pytest.fixture
def gate(plant):
    gate = CommandGate(plant.truth().grid, 1.0, 3000)
    gate.observe(1, plant.read(0), 0)
    return gate


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"p_mw": float("nan")}, rules.NOT_FINITE),
        ({"q_mvar": -1e30}, rules.NOT_FINITE),
        ({"p_mw": 4.001}, rules.OUTSIDE),
        ({"q_mvar": -2.001}, rules.OUTSIDE + 1),
        ({"vm": 0.949}, rules.OUTSIDE + 2),
        ({"scan": 2}, rules.TOO_OLD),  # no such readings were ever sent
    ],
)
def test_one_unfit_command_stops_those_that_came_with_it(gate, change, cause):
    other = replace(SOUND, generator=2, p_mw=1.0)
    assert gate.admit([other, replace(SOUND, **change)], 0) == ([], [Refusal(1, cause)])
    assert gate.admit([other, SOUND], 0) == ([other, SOUND], [])


def test_a_solver_s_rounding_is_clamped(gate):
    assert gate.admit([replace(SOUND, p_mw=4.00005)], 0) == ([replace(SOUND, p_mw=4.0)], [])


def test_a_command_expires(gate):
    assert gate.admit([SOUND], 2999) == ([SOUND], [])
    assert gate.admit([SOUND], 3000) == ([], [Refusal(1, rules.TOO_OLD)])


@pytest.mark.parametrize(
    ("there", "back", "place"),
    [
        ("open-line", "close-line", {"bus": 4, "to": 5}),
        ("trip-generator", "connect-generator", {"bus": 3}),
    ],
)
def test_a_switch_voids_earlier_scans_even_if_it_moves_back(plant, gate, there, back, place):
    for scan, action in enumerate((there, back), 2):
        plant.act(Event(do=action, **place))
        gate.observe(scan, plant.read(scan), scan)
        assert gate.admit([SOUND], scan) == ([], [Refusal(1, rules.OTHER_TOPOLOGY)])
        assert gate.admit([replace(SOUND, scan=scan)], scan)[0]


def test_a_voltage_held_outside_its_limits_may_stay_but_not_go_further():
    plant = Simulator(read_case("ieee14"), [], 0.0, 1, Loads())
    gate = CommandGate(plant.truth().grid, 100.0, 3000)
    gate.observe(1, plant.read(0), 0)
    held = Command(generator=4, p_mw=0.0, q_mvar=0.0, vm=1.09, scan=1)  # its Vmax is 1.06
    assert gate.admit([held], 0) == ([held], [])
    assert gate.admit([replace(held, vm=1.08)], 0)[0] == [replace(held, vm=1.06)]
    assert gate.admit([replace(held, vm=1.1)], 0)[0] == []
