"""Frequency, islands and a waiting breaker in each view, and a DC bench without them."""

import csv
import io
import json
import re
from dataclasses import replace

import pytest
from rich.console import Console

import gridflock
from gridflock.cli.live import LiveTerminal
from gridflock.model.jsonable import jsonable
from gridflock.views.recording.capture import grid_of
from gridflock.views.recording.optimum import OperatingPoints, best_possible
from tests.support.watching import Watcher

# No line loses anything, so the source of bus 3 gives all 600 W once line 1-2 is open. That is
# 400 W above its set-point, and its droop of 2 % over 1,000 W makes that 0.4 Hz.
BENCH = """
voltage_v = 48
bus = [{number = 1}, {number = 2, name = "Hall", load_w = 600}, {number = 3}]
line = [{from = 1, to = 2, r_ohm = 0, x_ohm = 0.1}, {from = 2, to = 3, r_ohm = 0, x_ohm = 0.1}]
source = [
  {bus = 1, slack = true, max_w = 2000},
  {bus = 3, voltage_v = 48, p_w = 200, max_w = 1000},
]
"""
SCENARIO = """
case = "bench.toml"
duration_s = 4
meters.noise = 0
droop.utility = 1
control = {optimizer = "none", secondary = "none"}
event = [
  {at_s = 1, do = "open-line", bus = 1, to = 2},
  {at_s = 3, do = "close-line", bus = 1, to = 2},
]
"""
DC_BENCH = """
dc = true
voltage_v = 48
bus = [{number = 1}, {number = 2, name = "Hall", load_w = 300}, {number = 3}]
line = [{from = 1, to = 2, r_ohm = 0.2}, {from = 2, to = 3, r_ohm = 0.1}]
source = [{bus = 1, slack = true, max_w = 500}, {bus = 3, voltage_v = 48, max_w = 250}]
"""
OF_AC = r"\d°|var\b|_var|_mvar|_deg|Hz|_hz|Q "


def recorded(folder, bench, scenario):
    (folder / "bench.toml").write_text(bench)
    (folder / "run.toml").write_text(scenario)
    watched, virtual = Watcher(), gridflock.Deployment(runtime="virtual")
    observers = [watched, gridflock.Recorder(folder / "run")]
    result = gridflock.run(folder / "run.toml", deployment=virtual, observers=observers)
    return result, watched, gridflock.read_recording(folder / "run")


@pytest.fixture(scope="module")
def islanded(tmp_path_factory):
    return recorded(tmp_path_factory.mktemp("islanded"), BENCH, SCENARIO)


@pytest.fixture(scope="module")
def dc(tmp_path_factory):
    return recorded(tmp_path_factory.mktemp("dc"), DC_BENCH, 'case = "bench.toml"\nduration_s = 2')


def shown_by(observer, watched, **changes):
    observer.start(replace(watched.opening, **changes))
    for snapshot in watched.snapshots:
        observer.scan(snapshot)


def test_the_record_has_each_islands_frequency_and_no_slack_but_the_utility(islanded):
    result, _, recording = islanded
    assert [scan.frequency_hz for scan in result.scans] == pytest.approx([50, 49.6, 49.6, 49.6])
    last = recording[-1]
    assert last.buses.frequency_hz == pytest.approx([50, 49.6, 49.6])
    assert [(i.bus, i.buses, i.has_utility) for i in last.islands] == [(2, 2, False), (1, 1, True)]
    assert last.generators.slack == [True, False]
    assert last.generators.p_held_mw == [None, pytest.approx(200e-6)]
    assert [(s.bus, s.slip_hz) for s in last.synchroscopes] == [(2, pytest.approx(-0.4))]
    assert (last.summary.secondary, result.status) == ("none", "ok")


def test_a_recording_gives_the_grid_back_whole(islanded, dc, tmp_path):
    impedances = recorded(tmp_path, "", 'case = "microgrid4"\nduration_s = 1')
    for result, _, recording in islanded, dc, impedances:
        assert jsonable(grid_of(recording.header.case)) == jsonable(result.grid)
    assert dc[2][-1].generators.slack == [True, False]


def test_the_best_possible_follows_a_voltage_that_is_restored(tmp_path):
    step = 'event = [{at_s = 2, do = "scale-load", factor = 1.2}]'
    scenario = (
        f'case = "bench.toml"\nduration_s = 10\nmeters.noise = 0\ndroop.p_percent = 8\n{step}'
    )
    _, _, recording = recorded(tmp_path, DC_BENCH, scenario)
    points, grid = OperatingPoints(), grid_of(recording.header.case)
    *_, last = [points.of(scan, lambda scan=scan: scan) for scan in recording]
    last.solve(lambda scan: best_possible(grid, scan))
    assert last.optimum == pytest.approx(recording[-1].summary.losses_mw, rel=2e-3)


def test_the_terminal_and_the_telemetry_give_the_frequency_and_the_slip(islanded):
    _, watched, _ = islanded
    text, sent = io.StringIO(), {}
    shown_by(LiveTerminal(Console(file=text, width=120)), watched)
    assert "f, Hz" in text.getvalue()
    assert re.search(r" 49\.600 .* sync -0\.400 Hz, \S+ V, \S+ deg", text.getvalue())
    shown_by(gridflock.Telemetry(), watched, runtime="cpython", publish=sent.__setitem__)
    assert json.loads(sent["summary"])["frequency_hz"] == 49.6
    assert [island["frequency_hz"] for island in json.loads(sent["islands"])] == [49.6, 50]
    assert json.loads(sent["synchroscopes"])[0]["slip_hz"] == -0.4


def test_the_report_and_its_tables_give_them_too(islanded, tmp_path):
    gridflock.write_report(islanded[2], tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "class='bad'><dt>Frequency at the end</dt><dd>49.600 Hz" in page
    gridflock.write_csv(islanded[2], tmp_path)
    with (tmp_path / "synchroscopes.csv").open(encoding="utf-8-sig") as file:
        (row,) = csv.DictReader(file)
    assert (row["t_s"], row["bus_name"], row["slip_hz"]) == ("3.0", "Hall", "-0.4")


def test_a_dc_benchs_report_and_tables_have_nothing_of_ac(dc, tmp_path):
    gridflock.write_report(dc[2], tmp_path / "report.html")
    headers = re.findall("<th>(.*?)</th>", (tmp_path / "report.html").read_text("utf-8"))
    headers += [p.read_text("utf-8").split("\n")[0] for p in gridflock.write_csv(dc[2], tmp_path)]
    assert "p_w" in headers and not re.search(OF_AC, " ".join(headers))


def test_the_page_shows_the_frequency_the_islands_and_the_breaker(islanded, show):
    from playwright.sync_api import expect

    _, page = show(islanded[1], 4)
    expect(page.locator("#frequency")).to_contain_text("49.600 Hz0.40 Hz low")
    expect(page.locator("#islands")).to_contain_text("Utility: 50.000 Hz")
    expect(page.locator(".synchroscope")).to_contain_text("slip −0.400 Hz")
    expect(page.locator("#labels")).to_contain_text("600 Wset 200 W")
    expect(page.locator("#frequency-chart .trace")).to_have_count(1)
    assert page.evaluate("document.documentElement.scrollHeight") <= 768


def test_the_page_of_a_dc_bench_has_nothing_of_ac(dc, show):
    _, page = show(dc[1], 2)
    page.get_by_role("tab", name="Generators").click()
    for name, word in ("Bus 2", "Load"), ("Line 1–2", "Losses"):
        page.get_by_role("button", name=name).press("Enter")
        text = page.locator("body").inner_text()
        assert word in page.locator("#inspector").inner_text() and not re.search(OF_AC, text)
