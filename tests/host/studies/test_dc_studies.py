"""One estimate, one dispatch and a plan of meters, on DC benches."""

import numpy as np
import pytest
from scipy.optimize import least_squares
from scipy.stats import kstest

from gridflock import InputError, Reading, estimate, observe, optimize, place, read_case
from gridflock.studies.compare import compare_optimizers
from gridflock.studies.estimate import gather_readings
from tests.host.cli.test_bench_tables import printed
from tests.support.dc import LINE, MESH, changed, optimum, scaled, write

LIMITED = changed(changed(MESH, "source", 0, max_w=205), "line", 3, max_a=4)


@pytest.fixture(scope="module")
def mesh(tmp_path_factory):
    return read_case(write(tmp_path_factory.mktemp("dc"), MESH))


def fit_by_ohms_law(readings):
    """The volts that fit best, and J."""
    siemens = np.zeros((7, 7))
    for line in MESH["line"]:
        siemens[line["from"] - 1, line["to"] - 1] = 1 / line["r_ohm"]
    siemens += siemens.T

    def residual(r, v):
        amps = siemens[r.bus - 1] * (v[r.bus - 1] - v)
        amps = amps.sum() if r.to is None else amps[r.to - 1]
        return (
            {"v": v[r.bus - 1] / 48, "p": v[r.bus - 1] * amps / 1e6}[r.kind] - r.value
        ) / r.sigma

    found = least_squares(lambda v: [residual(r, v) for r in readings], [48] * 7, xtol=1e-14)
    return found.x, 2 * found.cost


@pytest.mark.parametrize(
    ("method", "volts"), [("sweep", 1e-5), ("central", 1e-5), ("consensus", 1e-5), ("admm", 5e-3)]
)
def test_the_estimate_is_the_fit_of_v_and_p(mesh, method, volts):
    readings = gather_readings(mesh, None, 0.002, 1)
    result, (v, objective) = estimate(mesh, readings, method=method), fit_by_ohms_law(readings)
    assert [48 * bus.vm for bus in result.buses] == pytest.approx(v, abs=volts)
    assert result.tested_objective == pytest.approx(objective, rel=1e-4)
    assert result.degrees_of_freedom == 7 + 7 + 2 * 8 - 7
    assert ({meter.kind for meter in result.meters}, result.critical) == ({"v", "p"}, [])
    assert {(bus.va_deg, bus.va_std_deg) for bus in result.buses} == {(0, 0)}


def test_j_follows_chi_squared_with_the_freedom_that_the_nodes_count(mesh):
    def sparse(seed):
        return [r for r in gather_readings(mesh, None, 0.002, seed) if r.source == "real"][:16]

    results = [estimate(mesh, sparse(seed), areas=1) for seed in range(60)]
    assert {result.degrees_of_freedom for result in results} == {16 - 7}
    assert kstest([result.objective for result in results], "chi2", (16 - 7,)).pvalue > 0.01


@pytest.mark.parametrize("method", ["sweep", "central"])
def test_an_ammeter_may_read_a_sign(tmp_path, method):
    """The sources give 2 A and 4 A, so the load has 47.6 V."""
    rows = "v,1,,48,0.01,V", "p,1,,96,0.1,W", "p,3,,192,0.1,W", "i,2,1,-2,0.01,A", "i,2,3,4,0.01,A"
    (tmp_path / "m.csv").write_text("\n".join(["kind,bus,to,value,sigma,unit", *rows]))
    result = estimate(write(tmp_path, LINE), tmp_path / "m.csv", method=method)
    assert [48 * bus.vm for bus in result.buses] == pytest.approx([48, 47.6, 48])
    assert (result.objective, result.degrees_of_freedom) == (pytest.approx(0, abs=1e-6), 2)


@pytest.mark.parametrize(("kind", "what"), [("q", "vars"), ("angle", "angles")])
def test_readings_of_ac_are_refused(mesh, tmp_path, kind, what):
    (tmp_path / "m.csv").write_text(f"kind,bus,value,sigma\nv,1,1,0.01\n{kind},2,0,1\n")
    for study in estimate, observe, place:
        for readings in tmp_path / "m.csv", [Reading(kind, 2)]:
            with pytest.raises(InputError, match=f"`{kind}` .* a DC bench has no {what}"):
                study(mesh, readings)


def test_voltmeters_and_wattmeters_fix_the_same_unknowns(mesh):
    volts = [Reading("v", bus) for bus in (1, 2, 3)]
    seen = observe(mesh, [*volts, Reading("p", 3), Reading("p", 1, 2)])
    assert (seen.unobservable_buses, seen.zero_pivots) == ([5, 6, 7], 3)
    assert [meter.describe() for meter in seen.critical] == ["V at bus 3", "P at bus 3"]


@pytest.mark.parametrize("method", ["sweep", "admm", "consensus"])
def test_the_nodes_know_what_their_readings_fix(mesh, method):
    readings = [r for r in gather_readings(mesh, None, 0.002, 1) if r.to is None]
    volts, watts = ([r for r in readings if r.kind == kind] for kind in "vp")
    for enough in volts, volts[1:2] + watts:
        assert estimate(mesh, enough, method=method, areas=2).status == "ok"
    assert estimate(mesh, volts[:3], method=method).unobservable_buses == [4, 5, 6, 7]


@pytest.mark.parametrize("method", ["priority", "variance"])
def test_one_meter_a_bus_is_placed(mesh, method):
    plan = place(mesh, [], method=method)
    assert sorted(meter.kind for meter in plan.added) == ["p"] * 6 + ["v"]
    v, _ = fit_by_ohms_law(plan.readings)
    assert v[[0, 2, 4]] == pytest.approx([47.8, 48, 47.7])
    # One voltmeter of 0.2 % sets the level of all, and 95 % lie within 1.96 deviations.
    assert plan.error_percent == pytest.approx(1.96 * 0.2, rel=0.03)
    assert estimate(mesh, plan.readings).degrees_of_freedom == 0


@pytest.mark.parametrize("method", ["sweep", "central"])
@pytest.mark.parametrize("objective", ["losses", "cost"])
@pytest.mark.parametrize(("control", "held"), [("p", {3: 48}), ("pq", {})])
def test_a_dispatch_is_the_optimum(tmp_path, method, objective, control, held):
    result = optimize(write(tmp_path, LIMITED), method=method, objective=objective, control=control)
    best, v, p_w = optimum(LIMITED, held, objective == "cost")
    got = result.cost_per_h if objective == "cost" else result.losses_mw * 1e6
    assert got == pytest.approx(best, rel=2e-4)  # where the sweep stops
    assert [unit.p_mw * 1e6 for unit in result.generators] == pytest.approx(p_w, abs=2)
    assert 48 * result.generators[1].vm == pytest.approx(v[2], abs=1e-5 if held else 0.02)
    assert any(limit.startswith("the current limit of line 4-5") for limit in result.binding)


def test_methods_that_move_no_voltage_are_refused(mesh):
    for method in "tracing", "tracing-literal", "incremental-cost":
        with pytest.raises(InputError, match=f"{method} cannot dispatch a DC bench"):
            optimize(mesh, method=method)
    assert [row.method for row in compare_optimizers(mesh).methods] == ["sweep", "central"]


def test_wires_beyond_single_precision_are_warned_of(tmp_path):
    bench = changed(scaled(MESH, 380), "line", 0, r_ohm=1e-4)
    (warning,) = optimize(write(tmp_path, bench)).warnings
    assert "too little voltage on line 1-2 for" in warning


def test_no_angle_and_no_var_is_shown(tmp_path):
    text = printed("estimate", write(tmp_path, LINE), "--noise", 0)
    assert "bus V (V) std ─" in text
    assert "2 47.580" in text
    assert "bus P (W) V (V) ─" in printed("optimize", write(tmp_path, LINE))
