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


def test_a_visitor_unplugs_a_node_and_moves_a_load(visit, tmp_path):
    arguments = "microgrid9a", "--runtime=virtual", "--scan=0.4", "--web", "--port=0"
    with Command("run", *arguments, "--record", tmp_path / "run") as command:
        page = visit(command.wait_for(r"http\S+")[0], reduced_motion="reduce")
        eventually(lambda: losses_kw(page) == pytest.approx(OPTIMUM_KW, rel=2e-3))
        expect(page.locator(".main-svg .scatterlayer .trace")).to_have_count(6)

        click(page, "Bus 5", "Unplug node")
        expect(page.locator("#nodes-up b")).to_have_text("8 of 9")
        expect(page.locator("#labels")).to_contain_text("unplugged")
        page.get_by_role("slider", name="Load", exact=True).fill("1.5")
        eventually(lambda: losses_kw(page) > 1.3 * OPTIMUM_KW)
        expect(page.locator("#gap span")).to_have_text(re.compile(r"the best is 11\d"))
        expect(page.locator("#gap b")).to_have_text(re.compile(r"^0\.[012] %"))

        click(page, "Plug in node")
        expect(page.locator("#nodes-up b")).to_have_text("9 of 9")
        page.get_by_role("slider", name="Load", exact=True).fill("1")
        eventually(lambda: losses_kw(page) == pytest.approx(OPTIMUM_KW, rel=2e-3))

        click(page, "Spoil meter")
        expect(page.locator("#alarms")).to_contain_text("P at bus 5 reads false")
        click(page, "Mend meter", "Close", "Bus 2", "Trip generator")
        expect(page.get_by_role("button", name="Connect generator")).to_be_visible()
        page.get_by_role("button", name="Line 2–8").press("Enter")
        click(page, "Open line")
        expect(page.locator("#alarms")).to_contain_text("dark")
        page.get_by_role("slider", name="Frame loss").fill("0.1")
        page.get_by_role("combobox", name="Optimizer").select_option("none")
        expect(page.locator("#list")).to_contain_text("Switch the optimizer to none")

        page.get_by_role("slider", name="All loads").fill("0.8")
        expect(page.locator("#list")).to_contain_text("Set all loads to 80 %")
        click(page, "Reset")
        expect(page.locator("#list")).to_contain_text("Reset to the run’s start")
        expect(page.get_by_role("slider", name="All loads")).to_have_value("1")
        expect(page.get_by_role("combobox", name="Optimizer")).to_have_value("sweep")
        eventually(lambda: losses_kw(page) == pytest.approx(OPTIMUM_KW, rel=2e-3))

        command.process.send_signal(signal.SIGTERM)
        expect(page.locator("#status")).to_have_text("The run has ended")
        assert command.process.wait(60) == 0
    recording = read_recording(tmp_path / "run")
    assert [line.event["do"] for scan in recording for line in scan.log if line.event] == [
        "kill-node", "scale-load", "start-node", "scale-load", "bad-meter", "bad-meter",
        "trip-generator", "open-line", "set-loss", "set-method", "scale-load", "reset",
    ]  # fmt: skip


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
