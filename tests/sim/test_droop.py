"""The simulated plant under droop, against closed forms and a formulation of the test's own."""

import numpy as np
import pytest
from scipy.optimize import fsolve

from flock_protocol.config import HOLDS_V, OFF, SLACK
from flock_sim.droop.plant import DroopSystem
from flock_sim.loads import Loads
from flock_sim.meters import standard_meters
from gridflock import read_case
from gridflock.files.droop import with_droop
from gridflock.model.scenario import DroopOptions, Event
from gridflock.plants.droop_alarms import UNDER_FREQUENCY
from gridflock.plants.port import Command
from gridflock.plants.simulator import Simulator


def chain(load_mw=6, x=0.01, kinds=(3, 2, 2), p_mw=(2, 2, 2), p_max=(10, 5, 2.5), p_min=0, **keys):
    """Generators at buses 1, 2 and 3, and a load at 4, on lossless lines 1-2, 2-3 and 3-4."""
    buses = zip((1, 2, 3, 4), (*kinds, 1), (0, 0, 0, load_mw), strict=True)
    units = zip((1, 2, 3), p_mw, p_max, strict=True)
    case = {
        "baseMVA": 1,
        "bus": [[n, kind, load, 0, 0, 0, 1, 1, 0, 1, 1, 1.1, 0.9] for n, kind, load in buses],
        "gen": [[n, p, 0, 99, -99, 1, 1, 1, most, p_min] for n, p, most in units],
        "branch": [[n, n + 1, 0, x, 0, 0, 0, 0, 0, 0, 1] for n in (1, 2, 3)],
    }
    return with_droop(read_case(case), DroopOptions(**keys))


def simulator(grid, noise=0.0):
    return Simulator(grid, standard_meters(grid), noise, 1, Loads())


def after(plant, t_s, do=None, **keys):
    if do:
        plant.act(Event(do=do, **keys))
    return plant.read(t_s), plant.truth()


def test_a_step_is_shared_by_ratings_until_a_generator_saturates():
    system = DroopSystem(chain())
    assert system.flow.frequency_hz == pytest.approx(50)
    flow = system.settle(7.75 / 6)
    assert flow.p_mw == pytest.approx([3, 2.5, 2.25])
    assert flow.frequency_hz == pytest.approx(49.9)
    flow = system.settle(12.5 / 6)
    assert flow.p_mw == pytest.approx([6, 4, 2.5])
    assert flow.frequency_hz == pytest.approx(49.6)


def test_a_restriction_is_a_rating():
    system = DroopSystem(chain())
    system.restrict([0], np.zeros(3), np.ones(3))
    assert system.settle().p_mw == pytest.approx([1, 2 + 2 / 3, 2 + 1 / 3])


@pytest.mark.parametrize(("q_percent", "share"), [(0, 1.3), (4, 1.3), (0, 0.3)])
def test_ieee14_agrees_with_a_general_root_finder(q_percent, share):
    grid = with_droop(read_case("ieee14"), DroopOptions(p_percent=5, q_percent=q_percent))
    buses, units, lines, rows = grid.buses, grid.generators, grid.branches, grid.generator_rows

    def state(x):
        voltage, speed, q = x[:14] * np.exp(1j * np.append(0, x[14:27])), x[27], x[28:] * 100
        p = units.p_mw + (1 - speed) / 0.05 * units.p_max_mw
        return voltage, speed, np.clip(p, units.p_min_mw, units.p_max_mw), q

    def mismatch(x):
        voltage, speed, p, q = state(x)
        drawn = (buses.pd_mw + 1j * buses.qd_mvar) * share
        drawn -= 1j * buses.bs_mvar * speed * abs(voltage) ** 2
        ends = voltage[grid.from_rows] / lines.ratio, voltage[grid.to_rows]
        for at, near, far in (grid.from_rows, *ends), (grid.to_rows, *ends[::-1]):
            current = (near - far) / (lines.r + 1j * lines.x * speed)
            np.add.at(drawn, at, 100 * near * (current + 0.5j * lines.b * speed * near).conj())
        drawn[rows] -= p + 1j * q
        line = units.vm - q_percent / 100 * (q - units.q_mvar) / units.q_max_mvar
        wanted = np.clip(q + 100 * (line - abs(voltage[rows])), units.q_min_mvar, units.q_max_mvar)
        return np.concatenate([drawn.real, drawn.imag, wanted - q]) / 100

    guess = np.concatenate([buses.vm, np.zeros(13), [1], units.q_mvar / 100])
    root = fsolve(mismatch, guess, xtol=1e-12)
    assert abs(mismatch(root)).max() < 1e-9
    (voltage, speed, p, q), flow = state(root), DroopSystem(grid).settle(share)
    assert np.isclose(q, [units.q_min_mvar, units.q_max_mvar]).any()
    assert flow.voltage == pytest.approx(voltage, abs=1e-8)
    assert flow.frequency_hz == pytest.approx(50 * speed)
    assert flow.p_mw + 1j * flow.q_mvar == pytest.approx(p + 1j * q, abs=1e-6)


@pytest.mark.parametrize("share", [0.05, 1.5, 4])
def test_ieee118_lives_within_every_rating(share):
    system = DroopSystem(with_droop(read_case("ieee118"), DroopOptions()))
    flow, units, buses = system.settle(share), system.grid.generators, system.grid.buses
    assert flow.converged and (system.served < 1).any() == (share == 4)
    assert flow.p_mw.sum() == pytest.approx(buses.pd_mw @ system.served + flow.losses_mw)
    assert (flow.p_mw <= units.p_max_mw).all() and (flow.p_mw >= units.p_min_mw).all()
    assert (flow.q_mvar <= units.q_max_mvar).all() and (flow.q_mvar > units.q_min_mvar - 1e-6).all()


def test_load_is_shed_with_headroom_and_restored_by_steps():
    plant = simulator(chain(load_mw=10))
    _, (_, flow, served) = after(plant, 0, "trip-generator", bus=1)
    assert flow.p_mw.sum() == pytest.approx(0.95 * 7.5, rel=1e-3) == 10 * served[3]
    assert plant.alarms() == [UNDER_FREQUENCY]
    plant.act(Event(do="connect-generator", bus=1))
    steps = [(after(plant, t_s)[1].served[3], plant.alarms()) for t_s in (1, 2, 3)]
    assert [share for share, _ in steps] == pytest.approx([0.8125, 0.9125, 1], abs=1e-3)
    assert [alarms for _, alarms in steps] == [[UNDER_FREQUENCY], [UNDER_FREQUENCY], []]


def test_load_is_shed_before_the_frequency_falls_by_a_twentieth():
    system = DroopSystem(chain(p_percent=20))
    flow = system.settle(2.5)
    assert 47.5 < flow.frequency_hz[0] < 48 and flow.p_mw[0] < 4.5 and system.served[3] < 1


def test_a_collapse_sheds_to_four_fifths_of_the_nose():
    plant = simulator(chain(load_mw=1, x=0.1, p_mw=(0, 0, 1), p_max=(0, 0, 90), p_percent=0.01))
    _, (_, flow, _) = after(plant, 0, "scale-load", factor=9)
    assert flow.p_mw.sum() == pytest.approx(0.8 / (2 * 0.1), rel=0.02)
    assert plant.alarms() == ["load is shed, since the power flow has no solution with all of it"]


def test_followers_are_curtailed_and_then_minimums_give_way():
    system = DroopSystem(chain(kinds=(3, 1, 1), p_min=1))
    assert system.settle(0.5).p_mw == pytest.approx([1.09, 0.955, 0.955], abs=2e-3)
    assert system.settle(0.1).p_mw == pytest.approx([0.6, 0, 0])


def test_a_dc_island_sheds_what_its_sources_cannot_carry(tmp_path):
    (tmp_path / "dc.toml").write_text(
        "voltage_v = 100\ndc = true\nbus = [{number = 1, load_r_ohm = 10}]\n"
        "source = [{bus = 1, droop_p_percent = 10, max_w = 400}]"
    )
    seen, (grid, flow, served) = after(simulator(read_case(tmp_path / "dc.toml")), 0)
    assert flow.p_mw[0] == pytest.approx(380e-6, rel=1e-3) == grid.buses.pd_mw[0] * served[0]
    assert grid.buses.pd_mw[0] == pytest.approx(90.5**2 / 10 * 1e-6, rel=1e-3)
    assert np.isnan(seen.droop.frequency_hz).all()


def test_each_island_has_its_own_frequency_and_one_with_only_followers_is_dark():
    plant = simulator(chain(load_mw=5, kinds=(3, 2, 1)))
    seen, _ = after(plant, 0, "open-line", bus=1, to=2)
    assert seen.droop.frequency_hz == pytest.approx([50.1, 49.8, 49.8, 49.8])
    assert seen.modes[:2].tolist() == [SLACK, SLACK]
    seen, _ = after(plant, 1, "close-line", bus=1, to=2)
    assert seen.closed.all() and seen.modes[:2].tolist() == [SLACK, HOLDS_V]
    seen, _ = after(plant, 2, "open-line", bus=2, to=3)
    assert seen.live.tolist() == [True, True, False, False] and seen.modes[2] == OFF


def test_a_source_that_was_set_to_draw_power_restarts_in_an_island_of_its_own():
    plant = simulator(chain(load_mw=1, p_mw=(1, 0, 0), p_min=-10, p_percent=10))
    plant.apply([Command(2, -2, 0, 1, 1)])  # alone and with no load, that would be 46 Hz
    seen, _ = after(plant, 1, "open-line", bus=2, to=3)
    assert seen.live.all() and seen.droop.frequency_hz[2] == pytest.approx(48)


def test_only_a_relay_that_has_shed_load_says_what_is_served():
    plant = simulator(chain())
    assert after(plant, 0)[0].droop.served == {}
    seen, _ = after(plant, 1, "scale-load", factor=4)
    assert seen.droop.served == {3: pytest.approx(0.95 * 17.5 / 24, rel=1e-3)}


def test_meters_read_the_flows_at_the_islands_frequency():
    plant = simulator(chain())
    seen, _ = after(plant, 0, "scale-load", factor=2)
    slot = next(n for n, m in enumerate(plant.meters) if (m.kind, m.bus, m.to) == ("p", 3, 4))
    assert seen.sample.value[slot] == pytest.approx(12)


def test_a_frequency_meter_has_the_deviation_that_it_states():
    plant = simulator(chain(), noise=0.01)
    readings = [plant.read(t_s).droop for t_s in range(60)]
    assert readings[0].sigma_hz[:3] == pytest.approx(0.005)
    assert np.std([each.frequency_hz[:3] - 50 for each in readings]) == pytest.approx(0.005, 0.15)


BREAKERS = [
    ("trip-generator", "connect-generator", {"bus": 1}),
    ("open-line", "close-line", {"bus": 1, "to": 2}),
]


def islanded(opening, keys, slip_hz, vm=1.0):
    """Since time 0, when it was in phase with the utility, which carried nothing."""
    plant = simulator(chain(load_mw=4, utility=1))
    plant.read(0)
    after(plant, 0, opening, **keys)
    plant.apply([Command(1, 2 + 7.5 * slip_hz, 0, vm, 0)])
    return plant


@pytest.mark.parametrize(("opening", "closing", "keys"), BREAKERS)
def test_the_utility_closes_once_the_angle_has_come_round(opening, closing, keys):
    plant = islanded(opening, keys, slip_hz=0.01)
    plant.read(10)
    seen, _ = after(plant, 25, closing, **keys)
    assert seen.droop.synchroscopes[0][1:] == pytest.approx((0.01, 0, 90), abs=0.1)
    assert "waits for the island to synchronise" in plant.alarms()[0]
    assert plant.read(98).droop.synchroscopes[0].angle_deg == pytest.approx(-7.2, abs=0.1)
    seen, (_, flow, _) = after(plant, 110)  # it passed through the window between the two
    assert not seen.droop.synchroscopes and not plant.alarms()
    assert flow.frequency_hz == pytest.approx(50) and flow.p_mw[0] == pytest.approx(-0.075)


@pytest.mark.parametrize(("slip_hz", "vm"), [(0.03, 1.0), (0.01, 1.04)])
@pytest.mark.parametrize(("opening", "closing", "keys"), BREAKERS)
def test_a_slip_or_a_voltage_keeps_the_breaker_open(opening, closing, keys, slip_hz, vm):
    plant = islanded(opening, keys, slip_hz, vm)
    after(plant, 0, closing, **keys)
    assert plant.read(200).droop.synchroscopes
    seen, (_, flow, _) = after(plant, 201, opening, **keys)
    assert not seen.droop.synchroscopes and flow.frequency_hz[3] == pytest.approx(50 + slip_hz)
    after(plant, 202, closing, **keys)
    seen, (_, flow, _) = after(plant, 203, "reset")
    assert not seen.droop.synchroscopes and flow.frequency_hz == pytest.approx(50)


@pytest.mark.parametrize(("opening", "closing", "keys"), BREAKERS)
def test_a_dead_island_is_picked_up_at_once(opening, closing, keys):
    plant = simulator(chain(kinds=(3, 1, 1), utility=1))
    assert not after(plant, 0, opening, **keys)[0].live[3]
    assert after(plant, 1, closing, **keys)[1].served.tolist() == [1, 1, 1, 1]
