"""A bench in the dashboard, the report, the CSV files and the plots."""

import base64
import csv
import html
import re

import matplotlib as mpl
import pytest

from gridflock import (
    Deployment,
    Recorder,
    Scenario,
    estimate,
    optimize,
    plot_dispatches,
    plot_estimates,
    read_recording,
    replay,
    run,
    write_csv,
    write_report,
)
from tests.support.benches import LOAD, LOW, MAINS, SOURCE, write_bench
from tests.support.plants import run_sealed
from tests.support.watching import Watcher

ALARM = f"the generator at bus 7 ({SOURCE}) is overloaded, beyond its Pmax of"
OVERLAPS = """() => [...document.querySelectorAll(".label")].flatMap((one, at, all) =>
  all.slice(0, at).filter((other) => {
    const [a, b] = [one, other].map((label) => label.getBoundingClientRect());
    return a.left < b.right && b.left < a.right && a.top < b.bottom && b.top < a.bottom;
  }).map((other) => [one.textContent, other.textContent]))"""


@pytest.fixture(autouse=True)
def text_stays_text():
    """An SVG then holds each label as one text element, unless it was taken for mathtext."""
    with mpl.rc_context({"svg.fonttype": "none"}):
        yield


def labels(svg):
    return [html.unescape(text) for text in re.findall(r"<text[^>]*>([^<]*)</text>", svg)]


def has_tick_near(texts, value):
    numbers = [float(text) for text in texts if re.fullmatch(r"[\d.]+", text)]
    return any(abs(number / value - 1) < 0.02 for number in numbers)


def recorded(folder, size, max_w):
    """The line is measured at the load, where the voltage is not the nominal one."""
    bench = write_bench(folder, size, (SOURCE, LOAD), max_w, ends=(3, 7))
    virtual, observers = Deployment(runtime="virtual"), [Recorder(folder / "run")]
    run(bench, duration_s=3, deployment=virtual, observers=observers)
    bench.unlink()  # a recording stands alone
    return read_recording(folder / "run")


def test_the_report(tmp_path):
    write_report(recorded(tmp_path, MAINS, 3900), tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text("utf-8")
    assert "<script>" not in page
    plots = [base64.b64decode(each).decode() for each in re.findall(r'base64,(.*?)"', page)]
    words = " ".join(html.unescape(re.sub(r"<[^>]*>", " ", page)).split())
    for part in (
        "Losses at the end 200 W",
        "Load not served at the end 0 kW",
        "overload at the end 100 W",
        f"Alarm at the end: {ALARM} 3.9 kW",
        f"0 alarm {ALARM} 3.9 kW",
        "bus bus_name running p_kw q_kvar vm_v",
        f"1 7 {SOURCE} yes 4 ",
        f"3 {LOAD} 380 ",
        " 5.7735 ",
        "Volts are between lines",
    ):
        assert part in words
    history, diagram = map(labels, plots)
    assert {"V", "W", "kW", f"bus 7 ({SOURCE})"} <= set(history) and has_tick_near(history, 380)
    assert {"Voltage, V", SOURCE, LOAD} <= set(diagram) and has_tick_near(diagram, 400)
    assert not re.search(r"MW|p\.u\.", " ".join([words, *history, *diagram]))


@pytest.mark.parametrize(
    ("size", "volts", "amperes", "lost_w"), [(LOW, 20, 4, 16), (MAINS, 380, 5.7735, 200)]
)
def test_csv_files_gain_columns(tmp_path, size, volts, amperes, lost_w):
    files = write_csv(recorded(tmp_path, size, 90), tmp_path)
    scans, buses, _, (line, *_), _, log = (
        list(csv.DictReader(path.read_text("utf-8-sig").splitlines())) for path in files
    )
    figures = buses[1]["vm_v"], line["current_a"], line["losses_w"], scans[0]["losses_w"]
    assert list(map(float, figures)) == pytest.approx([volts, amperes, lost_w, lost_w], rel=1e-5)
    kept = buses[1]["vm"], line["losses_mw"]
    assert list(map(float, kept)) == pytest.approx([volts / size["volts"], lost_w / 1e6])
    assert list(line)[:7] == ["scan", "t_s", "bus", "to", "circuit", "closed", "p_mw"]
    assert (line["bus_name"], line["to_name"]) == (LOAD, f"'{SOURCE}")
    assert f"{ALARM} 90 W" in [row["text_shown"] for row in log if "9e-05 MW" in row["text"]]


def test_a_bench_with_no_truth_and_no_estimate_has_gaps(tmp_path):
    events = [{"at_s": 0, "do": "set-loss", "loss": 1}]
    scenario = Scenario(case=str(write_bench(tmp_path, LOW)), duration_s=1, event=events)
    run_sealed(scenario, Recorder(tmp_path / "run"))
    recording = read_recording(tmp_path / "run")
    write_report(recording, tmp_path / "page.html")
    (line,) = csv.DictReader(write_csv(recording, tmp_path)[3].read_text("utf-8").splitlines())
    assert (line["to_name"], line["p_w"], line["current_a"]) == ("lamps", "", "")


@pytest.mark.parametrize(
    ("study", "plot"), [(estimate, plot_estimates), (optimize, plot_dispatches)]
)
def test_plots(tmp_path, study, plot):
    plot([study(write_bench(tmp_path, MAINS, (SOURCE, LOAD)))], tmp_path / "plot.svg")
    texts = labels((tmp_path / "plot.svg").read_text("utf-8"))
    assert {"V", SOURCE, LOAD} <= set(texts) and "p.u." not in texts
    assert has_tick_near(texts, 380) and has_tick_near(texts, 400)


@pytest.mark.parametrize(
    ("size", "max_w", "figures"),
    [
        (LOW, 90, ("90 W", "16.00 W", "20.00 V", "20.000 V", "4.00 A of 8.00 A", "24.00")),
        (MAINS, 3900, ("3.9 kW", "200.0 W", "380.0 V", "380.00 V", "5.77 A of 8.00 A", "400.0")),
    ],
)
def test_the_dashboard(visit, tmp_path, size, max_w, figures):
    from playwright.sync_api import expect

    limit, losses, label, volts, amperes, held = figures
    with replay(recorded(tmp_path, size, max_w), port=0) as url:
        page = visit(url, 1366, 768)
        expect(page.locator("#status")).to_contain_text("Paused")
        ticks = page.locator("#voltage-chart .xtick")
        expect(ticks).to_have_count(2)
        assert ticks.all_text_contents() == [SOURCE, LOAD]
        assert has_tick_near(page.locator("#voltage-chart .ytick").all_text_contents(), float(held))
        assert page.inner_text("#losses b") == losses
        assert page.locator("#labels strong").all_inner_texts() == [SOURCE, LOAD]
        assert label in page.inner_text("#labels")
        for place in "#alarms", "#list":
            assert f"{ALARM} {limit}" in page.inner_text(place)
        page.get_by_role("button", name=f"Bus 3 ({LOAD})").press("Enter")
        assert f"{volts}, 0.00°" in page.inner_text("#inspector")
        page.get_by_role("button", name=f"Line 3–7 ({LOAD} to {SOURCE})").press("Enter")
        assert amperes in page.inner_text("#inspector")
        page.get_by_role("tab", name="Generators").click()
        cells = page.locator("#list td").all_inner_texts()
        assert (cells[0], cells[-1]) == (f"{SOURCE} (slack)", held)
        assert not re.search(r"MW|p\.u\.", page.inner_text("body"))
        page.close()


def test_a_dozen_names_and_the_inspector_fit_a_live_page(show, tmp_path):
    from playwright.sync_api import expect

    names = {bus: f"heater bank {bus}" for bus in range(1, 13)}
    feeders = zip(range(2, 13), (1, 2, 3, 2, 5, 6, 2, 8, 9, 8, 11), strict=True)
    tables = [f"[[bus]]\nnumber = {n}\nname = '{name}'\nload_w = 300" for n, name in names.items()]
    tables += [f"[[line]]\nfrom = {feeder}\nto = {bus}\nr_ohm = 0.3" for bus, feeder in feeders]
    tables += [f"[[source]]\nbus = {bus}" for bus in (4, 5, 1)]
    (tmp_path / "big.toml").write_text("\n".join(["voltage_v = 230", *tables, "slack = true"]))
    watcher, virtual = Watcher(), Deployment(runtime="virtual")
    run(tmp_path / "big.toml", duration_s=1, deployment=virtual, observers=[watcher])
    _, page = show(watcher, 1)
    expect(page.locator("#labels strong")).to_have_count(12)
    assert page.evaluate(OVERLAPS) == []
    page.get_by_role("button", name="Bus 8 (heater bank 8)").press("Enter")
    assert page.locator("#inspector").evaluate("card => card.scrollWidth <= card.clientWidth")
    page.close()


def test_the_dashboard_shows_losses_of_milliwatts(visit, tmp_path):
    from playwright.sync_api import expect

    # The load has 19.9 V of 20, so 10 mA flow, and 1 mW is lost.
    tiny = {"volts": 20, "phases": 1, "ohms": 10, "watts": 0.199}
    with replay(recorded(tmp_path, tiny, 1), port=0) as url:
        page = visit(url)
        expect(page.locator("#status")).to_contain_text("Paused")
        assert float(page.inner_text("#losses b").removesuffix(" W")) == 0.001
        assert "load 0.199 W" in page.inner_text("#labels")
        page.close()
