"""What the page shows when a run goes wrong, in headless Chromium at 1366 by 768."""

import re
from dataclasses import replace

import psutil
import pytest

from tests.host.views.troubles import DARK_MW, OVERLOAD_MW, watched, with_node
from tests.support.commands import eventually

expect = pytest.importorskip("playwright.sync_api", reason="these tests need playwright").expect

GREEN = """() => [...document.querySelectorAll("body *")].filter((element) =>
  element.checkVisibility() && [null, "::before"].some((part) => {
    const style = getComputedStyle(element, part);
    return [style.color, style.backgroundColor, style.fill, style.stroke].some((colour) => {
      const [red, green, blue] = colour.match(/^rgb/) ? colour.match(/[\\d.]+/g).map(Number) : [];
      return green > red + 40 && green > blue + 15;
    });
  })).map((element) => element.id || element.parentElement.id || element.tagName)"""

# Words that pass the window, their card or a box that clips. Only the lists may scroll, downwards.
CUT_OFF = """() => {
  const found = [], walker = document.createTreeWalker(document.body, NodeFilter.SHOW_TEXT);
  const page = document.documentElement;
  if (page.scrollWidth > innerWidth || page.scrollHeight > innerHeight) found.push("the page");
  for (let text; (text = walker.nextNode()); ) {
    const holder = text.parentElement, range = document.createRange();
    if (!text.data.trim() || !holder.checkVisibility() || holder.closest("#js-plotly-tester"))
      continue;
    range.selectNode(text);
    const box = range.getBoundingClientRect(), scrolls = holder.closest("#list");
    for (let outer = holder; outer; outer = outer.parentElement) {
      if (!outer.matches("html, .card") && getComputedStyle(outer).overflow === "visible") continue;
      const room = outer.getBoundingClientRect();
      const across = box.left < room.left - 1 || box.right > room.right + 1;
      if (across || (!scrolls && (box.top < room.top - 1 || box.bottom > room.bottom + 1)))
        found.push(text.data);
    }
  }
  for (const select of document.querySelectorAll("select")) {
    const width = select.offsetWidth;
    select.style.cssText = "position: absolute; max-width: none";
    if (select.offsetWidth > width + 1) found.push(select.ariaLabel);
    select.style.cssText = "";
  }
  return found;
}"""

NEXT_FRAME = "() => new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)))"

TIME_LABELS = """() => [...document.querySelectorAll("#losses-chart .xtick text")]
  .map((label) => label.textContent + label.getAttribute("transform"))"""


def select(page, name):
    page.get_by_role("button", name=name, exact=True).press("Enter")


def test_nothing_is_green_or_current_once_the_nodes_are_gone(show):
    run = watched("abandoned")
    dashboard, page = show(run, 4)
    expect(page.locator("#gap")).to_have_class(re.compile("good"))
    assert {"gap", "status"} <= set(page.evaluate(GREEN))
    assert page.locator(".bus.slack").get_attribute("aria-label") == "Bus 1"
    expect(page.locator("#error span")).to_contain_text("0 s old")

    dashboard.scan(run.snapshots[4])  # the losses are still the least, and the status still ok
    expect(page.locator("#status")).to_have_text("Live · 4 s · not in control")
    assert page.evaluate(GREEN) == []

    dashboard.scan(with_node(run.snapshots[-1], 5, unplugged=False))
    expect(page.locator("#overload b")).to_contain_text(f"{OVERLOAD_MW:.2f} MW")
    expect(page.locator("#alarms")).to_contain_text("overloaded")
    expect(page.locator("#headline")).to_contain_text("Not in control")
    expect(page.locator("#error b")).to_have_text("10 s old")
    expect(page.locator("#nodes-up span")).to_have_text("1 not heard, 8 unplugged")
    expect(page.locator("#labels")).to_contain_text("not heard")
    expect(page.locator(".bus .hatch:visible")).to_have_count(9)
    marks = "document.getElementById('voltage-chart').data?.[1].marker.symbol"
    eventually(lambda: page.evaluate(marks) == ["circle-open"] * 9)
    select(page, "Bus 1")
    expect(page.locator("#inspector dl")).to_contain_text(re.compile("Old estimate.*10 s old"))
    assert page.evaluate(GREEN) == []


def test_a_run_that_is_not_armed_claims_no_cut_and_a_starting_node_is_not_unheard(show):
    run = watched("well")
    dashboard, page = show(run, 11)
    expect(page.locator("#headline")).to_contain_text("9 nodes watch this grid and cut its losses")
    dashboard.scan(replace(run.snapshots[11], armed=False))
    expect(page.locator("#headline")).to_contain_text("9 nodes watch this grid, with no")
    dashboard.scan(with_node(run.snapshots[12], 5, up=False, starting=True))
    expect(page.locator("#labels")).to_contain_text("starting")


def test_a_blackout_saves_no_losses(show):
    _, page = show(watched("blackout"), 14)
    expect(page.locator("#unserved b")).to_contain_text(f"{DARK_MW} MW")
    expect(page.locator("#losses span")).to_have_text("load is not served")
    expect(page.locator("#gap span")).to_have_text("no fair comparison")
    expect(page.locator("#headline")).to_contain_text("Load is not served")
    assert not {"gap", "losses", "status"} & set(page.evaluate(GREEN))
    select(page, "Bus 4")
    expect(page.locator("#inspector dl")).to_contain_text(f"Not served{DARK_MW} MW")


def test_nothing_is_cut_off_with_alarms_and_the_inspector(show):
    run = watched("abandoned")
    dashboard, page = show(run, 13)
    board = {"name": "bench-1", "board": "pico-w", "free_heap": 99_000, "rssi_dbm": -60}
    last = with_node(run.snapshots[-1], 1, up=True, emulated=False, behind=9, **board)
    more = [f"bench-{n} has no bus of this grid: give it one with `gridflock nodes --assign "
            f"bench-{n}=BUS`" for n in range(5)]  # fmt: skip
    dashboard.scan(replace(last, alarms=(alarms := [*last.alarms, *more])))
    expect(page.locator("#status")).to_contain_text(f"{last.t_s:g} s")
    expect(page.locator("#more-alarms")).to_be_visible()
    expect(page.locator("#traffic-chart .xtick").first).to_be_visible()
    for thing, tab in ("Bus 1", "Generators"), ("Bus 6", "Nodes"), ("Line 4–5", "Log"):
        select(page, thing)
        page.get_by_role("tab", name=tab).click()
        page.evaluate(NEXT_FRAME)  # the charts follow a change of size
        assert page.evaluate(CUT_OFF) == []
    page.click("#more-alarms")
    assert page.locator("#list td").all_inner_texts() == alarms


def test_the_page_and_the_log_say_when_the_optimizer_dies(show):
    before, warned = set(psutil.Process().children()), []
    _, page = show(watched("well"), 14, warn=warned.append)
    expect(page.locator("#gap")).to_have_class(re.compile("good"))
    started = set(psutil.Process().children()) - before
    (optimizer,) = (child for child in started if "web.optimizer" in " ".join(child.cmdline()))
    optimizer.kill()
    expect(page.locator("#alarms")).to_contain_text("own optimizer has died")
    expect(page.locator("#gap b")).to_have_text("–")
    assert ["has died" in text for text in eventually(lambda: warned)] == [True]


def test_a_slow_method_is_switched_on_only_after_a_warning(show):
    sent = []
    _, page = show(watched("well"), 14, submit=sent.append, runtime="cpython")
    choice = page.get_by_role("combobox", name="Estimator")
    choice.select_option("consensus")
    expect(page.get_by_role("dialog")).to_contain_text("never dispatch")
    page.get_by_role("button", name="Cancel").click()
    expect(choice).to_have_value("sweep")
    choice.select_option("admm")
    eventually(lambda: sent)
    choice.select_option("consensus")
    page.get_by_role("button", name="Switch anyway").click()
    eventually(lambda: len(sent) > 1)
    assert [event.estimator for event in sent] == ["admm", "consensus"]


def test_the_time_axis_stands_still(show):
    """Plotly keeps a measure of every label at every place, so a sliding axis eats the heap."""
    run, labels = watched("well"), []
    dashboard, page = show(run, 0)
    for scans in range(130), range(130, 137):
        for index in scans:
            dashboard.scan(replace(run.snapshots[-1], scan=index + 1, t_s=index))
        expect(page.locator("#status")).to_have_text(f"Live · {index} s")
        labels.append(eventually(lambda: page.evaluate(TIME_LABELS)))
    assert labels[0] == labels[1]


def test_a_run_that_stops_scanning_is_not_called_live(show):
    run = watched("well")
    dashboard, page = show(run, 14)
    expect(page.locator("#status")).to_have_text("Live · 13 s")
    page.evaluate("() => { const now = performance.now(); performance.now = () => now + 60e3; }")
    dashboard.scan(run.snapshots[-1])  # the same scan again, as when the server's wait runs out
    expect(page.locator("#status")).to_have_text("No scan since 13 s")
    assert page.evaluate(GREEN) == []
