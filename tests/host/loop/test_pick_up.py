"""Two sources of 10 kW, and a dear follower that runs only as far as they cannot carry the load."""

import pytest

from tests.support.droop import errors_hz
from tests.support.watching import watch

BENCH = """
voltage_v = 400
frequency_hz = 50
bus = [{number = 1}, {number = 2, load_w = 9000}, {number = 3, load_w = 6000}, {number = 4}]
line = [
  {from = 1, to = 2, r_ohm = 0.03, x_ohm = 0.15},
  {from = 2, to = 3, r_ohm = 0.05, x_ohm = 0.15},
  {from = 3, to = 4, r_ohm = 0.4, x_ohm = 0.15},
]
source = [
  {bus = 1, p_w = 8000, SOURCE, cost_per_kwh = 0.1},
  {bus = 3, p_w = 7000, SOURCE, cost_per_kwh = 0.12},
  {bus = 4, p_w = 0, max_w = 30000, cost_per_kwh = 0.4},
]
""".replace("SOURCE", "max_w = 10000, min_var = -20000, max_var = 20000, droop_p_percent = 2")


@pytest.mark.parametrize(
    ("factor", "dead"),
    [(2, []), (2, [2]), (1.2, [3])],
    ids=["shed load", "shed load with no node", "a source with no node"],
)
def test_the_follower_takes_up_what_the_sources_cannot(tmp_path, factor, dead):
    (tmp_path / "bench.toml").write_text(BENCH)
    events = [(2, "kill-node", {"bus": bus}) for bus in dead]
    step = 6, "scale-load", {"factor": factor}
    keys = {"duration_s": 28, "control": {"objective": "cost"}, "meters": {"noise": 0}}
    result, seen = watch(tmp_path / "bench.toml", *events, step, **keys)
    assert (seen[6].served.min() < 0.7) == (15 * factor > 20)
    assert (result.status, seen[-1].served.min()) == ("ok", 1)
    assert errors_hz(seen)[6] > 0.1 > 0.01 > errors_hz(seen)[-1]
