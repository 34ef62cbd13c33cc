import base64
import html
import re

from gridflock.views.recording.reader import read_recording
from gridflock.views.recording.report import write_report
from tests.host.views.troubles import DARK_MW, OVERLOAD_MW, recorded

_CARD = r"<div( class='bad')?><dt>(.*?)</dt><dd>(.*?)(?:<small>(.*?)</small>)?</dd>"


def reported(recording, folder):
    """The page, its figures as (value, remark, whether it is marked bad), and the plots' SVG."""
    write_report(recording, folder / "report.html")
    page = html.unescape((folder / "report.html").read_text("utf-8"))
    cards = {name: (value, note, bool(bad)) for bad, name, value, note in re.findall(_CARD, page)}
    return page, cards, base64.b64decode(re.search(r'base64,(.*?)"', page)[1]).decode()


def test_a_run_that_no_node_controls(tmp_path):
    page, cards, plots = reported(recorded("abandoned", tmp_path), tmp_path)
    assert "At the end, the nodes were not in control" in page
    assert cards["Status at the end"] == ("uncontrolled", "not in control in 10 of 14 scans", True)
    overload, is_alarming = cards["Generators' overload at the end"][::2]
    assert is_alarming and abs(float(overload.removesuffix(" MW")) - OVERLOAD_MW) < 0.005
    assert cards["Age of the estimate at the end"] == ("10 s", "too old to act on", True)
    assert cards["Nodes up at the end"] == ("0 of 9", "9 unplugged", True)
    for words in "not in control", "the estimate is old", "load unserved or limit broken":
        assert words in plots


def test_losses_saved_by_a_blackout_are_no_saving(tmp_path):
    _, cards, _ = reported(recorded("blackout", tmp_path), tmp_path)
    assert cards["Losses at the end"][1:] == ("no saving: load is not served", True)
    remark = f"up to {DARK_MW} MW, in 10 of 14 scans"
    assert cards["Load not served at the end"] == (f"{DARK_MW} MW", remark, True)
    assert cards["Status at the end"][2]


def test_load_that_was_shed_for_a_while_is_named(tmp_path):
    _, cards, _ = reported(recorded("shed", tmp_path), tmp_path)
    value, remark, bad = cards["Load not served at the end"]
    assert (value, remark[:5], bad) == ("0 MW", "up to", False)
    assert not any(bad for _, _, bad in cards.values())


def test_what_the_first_release_did_not_record_is_not_shown_as_zero(version_1, tmp_path):
    _, cards, plots = reported(read_recording(version_1), tmp_path)
    for name in "Status", "Load not served", "Generators' overload", "Age of the estimate":
        assert cards[f"{name} at the end"] == ("not known", "", False)
    assert plots.count("not recorded") == 2
