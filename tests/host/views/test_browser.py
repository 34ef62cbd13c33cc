"""The dashboard in headless Chromium, used as a visitor would."""

import re
import signal

import pytest

from gridflock.model.scenario import Scenario
from gridflock.views.recording.reader import read_recording
from gridflock.views.recording.recorder import Recorder
from gridflock.views.recording.report import write_report
from gridflock.views.web.server import replay
from tests.support.commands import Command, eventually
from tests.support.guides import Guide
from tests.support.plants import run_sealed

playwright = pytest.importorskip("playwright.sync_api", reason="the browser test needs playwright")
expect = playwright.expect

OPTIMUM_KW = 88.164  # IPOPT's, for microgrid9a


def click(page, *names):
    for name in names:
        page.get_by_role("button", name=name, exact=True).click()


def losses_kw(page):
    found = re.match(r"([\d.]+) kW", page.inner_text("#losses b"))
    return float(found[1]) if found else 0


def actions(page, text):
    """Does the next action of a guide each time: a control in bold, and any value for it."""
    for name, percent, option in re.findall(
        r"\*\*(.+?)\*\*(?: back)?(?: to (\d+) %| to `(\w+)`)?", " ".join(text.split())
    ):
        if percent:
            page.get_by_role("slider", name=name, exact=True).fill(f"{int(percent) / 100:g}")
        elif option:
            page.get_by_role("combobox", name=name).select_option(option)
        elif name.startswith("Line"):
            page.get_by_role("button", name=name).press("Enter")
        else:
            click(page, name)
        yield name


def test_a_teacher_follows_the_classroom_guide(visit, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    guide = Guide("classroom")
    lesson = re.search(r"(?s)### 1\..*\n## After", guide.text)[0]
    run, replaying = guide.commands()
    with Command(*run, "--runtime=virtual", "--scan=0.4", "--port=0") as command:
        page = visit(command.wait_for(r"http\S+")[0], 1366, 768, reduced_motion="reduce")
        steps = actions(page, lesson)

        def do(*names):
            assert [next(steps) for _ in names] == list(names)

        def settles_at(kw):
            assert f" {kw} kW" in lesson
            eventually(lambda: losses_kw(page) == pytest.approx(kw, abs=1))

        def is_optimal():
            eventually(lambda: losses_kw(page) == pytest.approx(OPTIMUM_KW, rel=2e-3))

        do("Reset")
        expect(page.locator("#list")).to_contain_text("Reset to the run’s start")
        is_optimal()
        expect(page.locator(".main-svg .scatterlayer .trace")).to_have_count(6)

        do("Bus 5", "Unplug node")
        expect(page.locator("#nodes-up b")).to_have_text("8 of 9")
        expect(page.locator("#labels")).to_contain_text("unplugged")
        expect(page.locator("#list")).to_contain_text("node 4 stands in for node 5")
        do("Load")
        settles_at(119)
        expect(page.locator("#gap span")).to_have_text(re.compile(r"the best is 119"))
        expect(page.locator("#gap b")).to_have_text(re.compile(r"^0\.[012] %"))
        do("Plug in node", "Load")
        expect(page.locator("#nodes-up b")).to_have_text("9 of 9")
        settles_at(88)

        do("Spoil meter")
        expect(page.locator("#alarms")).to_contain_text("P at bus 5 reads false")
        do("Mend meter", "Bus 2", "Trip generator")
        settles_at(164)
        do("Line 5–8", "Open line")
        expect(page.locator("#alarms")).to_contain_text("dark")
        expect(page.locator("#unserved b")).to_contain_text("250 kW")
        do("Bus 2", "Connect generator")
        expect(page.locator("#unserved b")).to_have_text("none")
        do("Reset")
        settles_at(88)
        is_optimal()  # since the set-points are about to be frozen

        do("Optimizer")
        expect(page.locator("#list")).to_contain_text("Switch the optimizer to none")
        do("All loads")
        settles_at(104)
        do("Optimizer")
        settles_at(21)
        do("Frame loss")
        assert not list(steps)

        page.get_by_role("combobox", name="Optimizer").select_option("none")
        click(page, "Reset")  # which often comes in the same scan
        expect(page.get_by_role("slider", name="All loads")).to_have_value("1")
        expect(page.get_by_role("combobox", name="Optimizer")).to_have_value("sweep")
        command.process.send_signal(signal.SIGTERM)
        expect(page.locator("#status")).to_have_text("The run has ended")
        assert command.process.wait(60) == 0

    recording = read_recording(replaying[-1])
    assert [line.event["do"] for scan in recording for line in scan.log if line.event] == [
        "reset", "kill-node", "scale-load", "start-node", "scale-load", "bad-meter", "bad-meter",
        "trip-generator", "open-line", "connect-generator", "reset", "set-method", "scale-load",
        "set-method", "set-loss", "set-method", "reset",
    ]  # fmt: skip
    with Command(*replaying, "--port=0") as command:
        page.close()
        page = visit(command.wait_for(r"http\S+")[0])
        expect(page.locator("#controls")).to_contain_text(f"of {len(recording)}")
        page.close()


def test_a_replay_fits_a_phone_and_shows_names_as_text(visit, renamed, markup):
    with replay(renamed(markup), port=0) as url:
        page = visit(url, 390, 844, color_scheme="dark")
        page.get_by_role("slider", name="Scan").fill("11")
        expect(page.locator("#status")).to_have_text("Paused · 11 s")
        page.get_by_role("slider", name="Scan").fill("4")
        expect(page.locator("#nodes-up b")).to_have_text("8 of 9")
        expect(page.locator("#list")).to_contain_text(markup)
        page.get_by_role("tab", name="Nodes").click()
        click(page, "Bus 4")
        for place in "#subtitle", "#alarms", "#list", "#inspector h3", "#inspector dl":
            expect(page.locator(place)).to_contain_text(markup)
        assert page.locator("#inspector button").all_inner_texts() == ["✕"]
        assert page.evaluate("document.documentElement.scrollWidth") == 390
        assert page.get_attribute("html", "data-theme") == "dark"
        page.close()


def test_with_no_truth_an_unknown_voltage_is_not_shown_as_dark(visit, tmp_path):
    events = [{"at_s": 0, "do": "set-loss", "loss": 1}]
    run_sealed(Scenario(case="microgrid9a", duration_s=1, event=events), Recorder(tmp_path / "run"))
    with replay(read_recording(tmp_path / "run"), port=0) as url:
        page = visit(url)
        expect(page.locator("#losses span")).to_have_text("no estimate")
        expect(page.locator("#labels .reading").first).to_contain_text("–")
        expect(page.locator("#labels")).not_to_contain_text("dark")
        expect(page.locator("#truth-key")).to_be_hidden()
        page.close()


def test_the_report_stands_alone(visit, renamed, markup, tmp_path):
    write_report(renamed(markup), tmp_path / "report.html")
    page = visit((tmp_path / "report.html").as_uri())
    assert page.inner_text("h1") == markup
    assert page.evaluate("[...document.images].map((i) => i.naturalWidth > 0)") == [True, True]
    figures = page.locator("dd").all_inner_texts()
    assert (figures[0], figures[2]) == ("187.4 kW", f"{OPTIMUM_KW:.2f} kW")
