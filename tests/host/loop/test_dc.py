"""The closed loop on DC benches, against the optimum that SLSQP finds from Ohm's law."""

import numpy as np
import pytest
from scipy.optimize import fsolve

from gridflock import Deployment, GeneratorStatus, InputError, Plant, Reading, Scenario, run
from tests.support.dc import LINE, MESH, changed, optimum, scaled, write
from tests.support.watching import watch

AT_PMAX = changed(MESH, "source", 2, max_w=200, voltage_v=47.4)
AT_MAX_A = changed(MESH, "line", 3, max_a=4)
HEAVIER = changed(MESH, "bus", 3, load_w=600)


def loop(folder, bench, *events, scans=8, noise=0, **keys):
    result, snapshots = watch(
        write(folder, bench), *events, duration_s=scans, meters={"noise": noise}, **keys
    )
    assert result.status == "ok"
    return snapshots


def watts(scan):
    return scan.flow.p_mw[scan.grid.running] * 1e6


def set_volts(scan):
    return scan.grid.generators.vm * scan.grid.buses.base_kv[0] * 1000


def assert_optimal(scan, bench, held, within=1e-4):
    losses_w, _, p_w = optimum(bench, held)
    assert scan.flow.losses_mw * 1e6 == pytest.approx(losses_w, rel=within)
    assert watts(scan) == pytest.approx(p_w, abs=20 * within * p_w.sum())
    assert np.abs(scan.flow.voltage[[bus - 1 for bus in held]]) * bench["voltage_v"] == (
        pytest.approx(list(held.values()), rel=1e-6)
    )


def assert_within_ratings(scans, bench):
    most_w = np.array([source["max_w"] for source in bench["source"]])
    assert (np.array([watts(scan) for scan in scans]) / most_w).max() < 1 + 1e-4
    assert {alarm for scan in scans for alarm in scan.alarms} == set()


@pytest.mark.parametrize(
    ("bench", "lead", "float32", "within"),
    [
        (changed(LINE, "source", 1, voltage_v=47.6), 1, False, 1e-4),
        (MESH, 3, False, 1e-4),
        (AT_PMAX, 3, False, 1e-4),
        (AT_MAX_A, 3, False, 1e-4),
        (scaled(AT_PMAX, 380, ohms=5, watts=5), 3, True, 1e-4),
        (scaled(AT_PMAX, 12, ohms=0.2, watts=0.2), 3, True, 1e-4),
        (scaled(AT_PMAX, 48, ohms=0.02), 3, True, 1e-4),
        (scaled(AT_PMAX, 380, ohms=0.02), 3, True, 2e-3),
    ],
    ids=["line", "mesh", "Pmax", "max_a", "380 V", "12 V", "milliohms", "milliohms at 380 V"],
)
def test_the_loop_reaches_the_optimum_while_the_lead_stays(tmp_path, bench, lead, float32, within):
    scans = loop(tmp_path, bench, float32=float32)
    assert_optimal(scans[-1], bench, {lead: bench["voltage_v"]}, within)
    assert scans[0].flow.losses_mw > 1.1 * scans[-1].flow.losses_mw
    assert_within_ratings(scans, bench)
    assert {scan.record.summary.control for scan in scans} == {"p"}


def test_control_pq_raises_the_lead_too_and_the_ramp_keeps_the_sources_together(tmp_path):
    scans = loop(tmp_path, AT_PMAX, control={"control": "pq"})
    assert_optimal(scans[-1], AT_PMAX, {})
    assert_within_ratings(scans, AT_PMAX)
    assert np.abs(np.diff([set_volts(scan) for scan in scans], axis=0)).max() < 9.6 / 4 + 1e-6


def test_a_command_puts_a_droop_line_through_the_optimum(tmp_path):
    scans = loop(tmp_path, AT_PMAX, droop={"p_percent": 4}, control={"secondary": "none"})
    assert_optimal(scans[-1], AT_PMAX, {3: 48})


def test_cost(tmp_path):
    last = loop(tmp_path, AT_MAX_A, control={"objective": "cost"})[-1]
    cost_per_h, _, p_w = optimum(AT_MAX_A, {3: 48}, cost=True)
    assert last.grid.cost_per_h(last.flow.p_mw) == pytest.approx(cost_per_h, rel=1e-5)
    assert watts(last) == pytest.approx(p_w, abs=0.1)


def test_a_dead_node_s_source_keeps_its_price(tmp_path):
    last = loop(tmp_path, MESH, (4, "kill-node", {"bus": 5}), control={"objective": "cost"})[-1]
    assert watts(last) == pytest.approx(optimum(MESH, {3: 48}, cost=True)[2], abs=0.5)


@pytest.mark.parametrize("float32", [False, True])
def test_noise_neither_overloads_a_source_nor_makes_the_loop_wander(tmp_path, float32):
    scans = loop(tmp_path, AT_PMAX, scans=24, noise=0.01, float32=float32)
    assert_within_ratings(scans, AT_PMAX)
    assert_optimal(scans[-1], AT_PMAX, {3: 48}, within=0.01)
    assert np.ptp([watts(scan) for scan in scans[10:]], axis=0).max() < 4  # of 900 W


def test_a_load_step_overloads_a_source_only_until_the_nodes_have_seen_it(tmp_path):
    scans = loop(tmp_path, AT_PMAX, (5, "scale-load", {"bus": 4, "factor": 1.5}), scans=10)
    assert [n for n, scan in enumerate(scans) if watts(scan)[2] > 200.02] == [5]
    assert_optimal(scans[-1], changed(AT_PMAX, "bus", 3, load_w=600), {3: 48})


@pytest.mark.parametrize("dead", [4, 3, 5], ids=["a load's", "the lead's", "another source's"])
def test_a_dead_node(tmp_path, dead):
    step = 6, "scale-load", {"bus": 4, "factor": 1.5}
    scans = loop(tmp_path, MESH, (3, "kill-node", {"bus": dead}), step, scans=12)
    held = {3: 48} | ({5: set_volts(scans[3])[2]} if dead == 5 else {})
    assert_optimal(scans[-1], HEAVIER, held)


def test_the_largest_source_leads_while_the_lead_is_tripped(tmp_path):
    events = (2, "trip-generator", {"bus": 3}), (8, "connect-generator", {"bus": 3})
    scans = loop(tmp_path, MESH, *events, scans=14)
    assert_optimal(scans[7], changed(MESH, "source", 1, on=False), {5: set_volts(scans[2])[2]})
    assert_optimal(scans[-1], MESH, {3: 48})


def test_each_island_has_a_lead_of_its_own(tmp_path):
    cuts = [(2, "open-line", {"bus": 3, "to": to}) for to in (2, 4)]
    scans = loop(tmp_path, MESH, *cuts)
    split = changed(changed(MESH, "line", 1, closed=False), "line", 2, closed=False)
    assert_optimal(scans[-1], split, {3: 48, 5: set_volts(scans[2])[2]})


def test_a_reset_takes_the_lead_back_to_the_bench_s_voltage(tmp_path):
    controls = [(at_s, "set-method", {"control": name}) for at_s, name in ((1, "pq"), (3, "p"))]
    scans = loop(tmp_path, MESH, *controls, (6, "reset", {}), scans=12)
    assert set_volts(scans[5])[1] == pytest.approx(set_volts(scans[3])[1], abs=1e-4)
    assert set_volts(scans[5])[1] > 50
    assert_optimal(scans[-1], MESH, {3: 48})


def test_a_false_meter_is_blamed_and_no_zero_of_q_is(tmp_path):
    false = 2, "bad-meter", {"bus": 4, "kind": "p", "factor": 1.5}
    scans = loop(tmp_path, MESH, false, noise=0.002)
    assert scans[-1].alarms == ["P at bus 4 reads false, and is left out"]
    assert_optimal(scans[-1], MESH, {3: 48})


def test_sparse_meters_rest_on_forecasts_of_p_alone(tmp_path):
    rows = "v,3,", "p,1,", "p,3,", "p,5,", "p,2,4"
    (tmp_path / "few.csv").write_text("kind,bus,to,value,sigma\n" + ",1,1\n".join([*rows, ""]))
    meters = {"file": str(tmp_path / "few.csv")}
    _, scans = watch(write(tmp_path, MESH), duration_s=8, meters=meters, float32=True)
    assert {meter.kind for meter in scans[-1].rests_on_pseudo} == {"p"}
    assert scans[-1].flow.losses_mw * 1e6 < 1.05 * optimum(MESH, {3: 48})[0]


def test_a_run_refuses_an_optimizer_that_moves_no_voltage(tmp_path):
    with pytest.raises(InputError, match="incremental-cost cannot dispatch a DC bench"):
        watch(write(tmp_path, MESH), control={"optimizer": "incremental-cost"})


class Supplies(Plant):
    """LINE as a lab would have it: two supplies, of which only one can be set, and three meters."""

    def __init__(self):
        self.volts = {1: 48.0, 3: 47.6}

    def read(self, t_s):
        v1, v3 = self.volts.values()
        (v2,) = fsolve(lambda v: v * ((v1 - v) / 0.2 + (v3 - v) / 0.1) - 300, 48)
        self.watts = v1 * (v1 - v2) / 0.2, v3 * (v3 - v2) / 0.1
        yield Reading("v", 2, value=v2 / 48, sigma=1e-3)
        for bus, p_w in zip(self.volts, self.watts, strict=True):
            yield Reading("p", bus, value=p_w / 1e6, sigma=1e-6)
            yield GeneratorStatus(bus, vm=self.volts[bus] / 48, takes="v" * (bus == 3))

    def apply(self, set_points):
        for each in set_points:
            assert (each.p_mw, each.q_mvar) == (None, None)
            self.volts[each.bus] = 48 * each.vm


def test_a_plant_of_one_s_own(tmp_path):
    plant, virtual = Supplies(), Deployment(runtime="virtual")
    result = run(write(tmp_path, LINE), plant=plant, duration_s=8, deployment=virtual)
    assert (result.status, [n.text for n in result.log if "takes no" in n.text]) == ("ok", [])
    assert plant.watts == pytest.approx(optimum(LINE, {1: 48})[2], abs=0.5)
    assert plant.volts[1] == pytest.approx(48, abs=1e-4)


@pytest.mark.parametrize(
    ("kind", "io", "cause"),
    [("q", "host", "a DC bench has no vars"), ("v", "nodes", 'a DC bench needs io = "host"')],
)
def test_what_a_point_list_cannot_have(tmp_path, kind, io, cause):
    points = tmp_path / "points.csv"
    unit = {"q": "var", "v": "V"}[kind]
    points.write_text(
        f"kind,bus,device,register,unit\n{kind},2,modbus-tcp://127.0.0.1:1502/1,input:0,{unit}\n"
    )
    plant = {"points": str(points), "io": io}
    with pytest.raises(InputError, match=cause):
        run(Scenario(case=str(write(tmp_path, LINE)), plant=plant))
