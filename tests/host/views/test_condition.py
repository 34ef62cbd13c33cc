import pytest

from gridflock.model.record import TABLES, ScanRecord
from gridflock.views.condition import Judge
from tests.host.views.troubles import watched


def judged(name, index):
    return Judge(watched(name).header).condition(watched(name).snapshots[index].record)


def changed(record, table, column, row, value):
    keys = record.model_dump()
    keys[table][column][row] = value
    return ScanRecord.model_validate(keys)


def as_first_release(record):
    keys = record.model_dump()
    for name in "status", "unserved_mw", "overload_mw", "estimate_age_s":
        del keys["summary"][name]
    for name, table in TABLES.items():
        keys[name] = {key: column for key, column in keys[name].items() if key not in table.ADDED}
    return ScanRecord.model_validate(keys)


def test_a_sound_run_has_nothing_amiss():
    for index in range(14):
        assert (judged("well", index).lapse, judged("well", index).harms) == ("", [])


def test_control_is_lost_with_the_last_node_and_estimates_are_old_after_three_scans():
    assert [bool(judged("abandoned", index).lapse) for index in (3, 4)] == [False, True]
    # The last estimate is that of 3 s.
    assert [len(judged("abandoned", index).old_buses) for index in (5, 6)] == [0, 9]


@pytest.mark.parametrize(
    ("scan_s", "control", "expiry_s"),
    [(2, {"expiry_scans": 5}, 10), (0.1, {"expiry_scans": 3}, 1), (2, {}, 6), (2, "damaged", 6)],
)
def test_old_is_as_the_scenario_says(scan_s, control, expiry_s):
    keys = {"scan_s": scan_s, "scenario": {"control": control}}
    assert Judge(watched("well").header.model_copy(update=keys)).expiry_s == expiry_s


def test_one_old_estimate_is_a_lapse_before_the_status_says_so():
    record = changed(watched("well").snapshots[-1].record, "buses", "estimate_age_s", 4, 3)
    condition = Judge(watched("well").header).condition(record)
    assert (bool(condition.lapse), condition.old_buses) == (True, [4])


@pytest.mark.parametrize(
    "status", ["uncontrolled", "unsafe", "unsupported", "not converged", "new"]
)
def test_any_status_but_ok_is_a_lapse(status):
    record = watched("well").snapshots[-1].record
    summary = record.summary.model_copy(update={"status": status})
    assert (
        Judge(watched("well").header)
        .condition(record.model_copy(update={"summary": summary}))
        .lapse
    )


def test_dark_and_shed_load_and_an_overload_are_harms():
    assert judged("blackout", -1).harms[0] == judged("shed", 6).harms[0] == "load is not served"
    assert judged("abandoned", -1).harms == ["a generator is overloaded"]
    assert judged("shed", -1).harms == []


def test_with_no_truth_a_dark_bus_is_taken_to_want_its_usual_load():
    record = changed(watched("blackout").snapshots[-1].record, "buses", "load_mw", 3, 0)
    summary = record.summary.model_copy(update={"basis": "estimate", "unserved_mw": None})
    believed = record.model_copy(update={"summary": summary})
    assert "load is not served" in Judge(watched("blackout").header).condition(believed).harms


# The case's limits are 0.95 to 1.12 p.u., 0 to 4 MW, and -2 to 2 MVAr.
@pytest.mark.parametrize(
    ("table", "column", "at_limit", "beyond"),
    [
        ("buses", "vm", 0.9499, 0.948),
        ("buses", "vm", 1.1201, 1.122),
        ("branches", "loading", 1.001, 1.015),
        ("generators", "p_mw", -1e-4, -0.01),
        ("generators", "q_mvar", 2.0001, 2.01),
        ("generators", "q_mvar", -2.0001, -2.01),
    ],
)
def test_a_limit_may_be_reached_but_not_broken(table, column, at_limit, beyond):
    judge, record = Judge(watched("well").header), watched("well").snapshots[-1].record
    assert judge.condition(changed(record, table, column, 1, at_limit)).harms == []
    broken = judge.condition(changed(record, table, column, 1, beyond))
    assert (broken.harms, getattr(broken, f"{table}_beyond")) == (["a limit is broken"], [1])


@pytest.mark.parametrize("name", ["well", "blackout", "abandoned"])
def test_a_scan_of_the_first_release_is_judged_alike(name):
    record = as_first_release(watched(name).snapshots[-1].record)
    then, now = Judge(watched(name).header).condition(record), judged(name, -1)
    assert (then.harms, bool(then.lapse)) == (now.harms, bool(now.lapse))
