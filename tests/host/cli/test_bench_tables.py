"""What the commands print of a bench."""

import json

import pytest
from typer.testing import CliRunner

from gridflock.cli.app import build_app
from tests.support.benches import LOAD, LOW, MAINS, SOURCE, write_bench


def printed(*arguments):
    """Both streams, with single spaces between words."""
    done = CliRunner().invoke(build_app(), list(map(str, arguments)), catch_exceptions=False)
    return " ".join(done.output.split())


def missing(text, *parts):
    return [part for part in parts if part not in text]


@pytest.mark.parametrize(
    ("size", "parts"),
    [
        (LOW, [f"3 {LOAD} 20.000", "P (W) Q (var) V (V)", "96.000 0.000 24.000", "16.0000 W"]),
        (MAINS, [f"3 {LOAD} 380.00", "P (kW) Q (kvar)", "4.0000 0.0000 400.00", "200.00 W"]),
    ],
)
def test_powerflow(tmp_path, size, parts):
    text = printed("powerflow", write_bench(tmp_path, size, (SOURCE, LOAD)))
    assert missing(text, f"7 {SOURCE} ", *parts) == []


def test_estimate(tmp_path):
    # One voltmeter, and a flow so well known that it adds nothing to the source's deviation.
    rows = "kind,bus,to,value,sigma,unit", "v,7,,400,2,V", "p,7,3,4000,1,W", "q,7,3,0,1,var"
    (tmp_path / "meters.csv").write_text("\n".join(rows))
    text = printed(
        "estimate", write_bench(tmp_path, MAINS), "--measurements", tmp_path / "meters.csv"
    )
    parts = "V (V)", "7 supply 400.00 2.00", "3 lamps 380.00", "P from bus 7 (supply) to 3 (lamps)"
    assert missing(text, *parts) == []


def test_optimize(tmp_path):
    text = printed("optimize", write_bench(tmp_path, LOW, max_a=4))
    limit = "Binds: the current limit of line 7-3 (supply to lamps, 4 A)"
    assert missing(text, "7 supply 96.000", "16.0000 -> 16.0000 W", limit) == []
    text = printed("optimize", write_bench(tmp_path, MAINS), "--compare")
    assert missing(text, "losses (W)", "central 200 ", "at the start: 200 W") == []


@pytest.mark.parametrize("method", ["sweep", "central"])
def test_a_limit_that_cannot_be_kept_is_in_amperes(tmp_path, method):
    text = printed("optimize", write_bench(tmp_path, MAINS, max_a=5), "--method", method)
    assert "keeps the current limit of line 7-3 (supply to lamps, 5 A)" in text


def test_run_is_in_watts_for_people_and_in_megawatts_for_scripts(tmp_path):
    bench = write_bench(tmp_path, LOW, (SOURCE, LOAD), max_w=90)
    arguments = "run", str(bench), "--runtime=virtual", "--duration=8"
    text = printed(*arguments)
    alarm = f"the generator at bus 7 ({SOURCE}) is overloaded, beyond its Pmax of 90 W"
    live = "losses, W", "error, V", " 0 16.0000 ", " 6 W overload", f" 0 {alarm}"
    assert missing(text, *live, f"7 {SOURCE} 96.000", "-> 16.0000 W", f"Alarm: {alarm}") == []
    assert "MW" not in text and "p.u." not in text

    result = json.loads(CliRunner().invoke(build_app(), [*arguments, "--json"]).stdout)
    assert result["losses_mw"] == pytest.approx(16e-6) and "grid" not in result
    assert "the generator at bus 7 is overloaded, beyond its Pmax of 9e-05 MW" in result["alarms"]
    assert f" {24 * result['scans'][0]['max_vm_error']:.3f} 6 W overload" in text
