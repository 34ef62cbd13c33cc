import csv
from datetime import UTC, date, datetime, time, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gridflock.files.series import read_profile, read_series
from gridflock.model.errors import InputError

FORMATS = [
    "%Y-%m-%d %H:%M",
    "%Y-%m-%dT%H:%M:%S%z",
    "%d.%m.%Y %H:%M:%S",
    "%d/%m/%Y %H:%M",
    "%m/%d/%y %I:%M %p",
    "%a, %d %b %Y %H:%M",
    "%B %d, %Y %I:%M:%S %p",
    "%Y%m%d%H%M",
]
NIGHTS = {
    "America/New_York": [(2006, 4, 2), (2006, 10, 29), (2021, 3, 14), (2021, 11, 7)],
    "Europe/Madrid": [(2022, 3, 27), (2022, 10, 30)],
    "Europe/Dublin": [(2022, 3, 27), (2022, 10, 30)],
    "Australia/Adelaide": [(2023, 4, 2), (2023, 10, 1)],
    "America/Santiago": [(2023, 4, 2), (2023, 9, 3)],
    "Asia/Kolkata": [(2022, 3, 27), (2022, 10, 30)],
}


@settings(max_examples=50)
@given(
    night=st.sampled_from([(zone, day) for zone, days in NIGHTS.items() for day in days]),
    form=st.sampled_from(FORMATS),
    minutes=st.sampled_from([15, 30, 60]),
    ending=st.booleans(),
    newest_first=st.booleans(),
    marks=st.sampled_from([",.", ";,", "\t."]),
    missing=st.sets(st.integers(1, 12), max_size=3),
)
def test_any_export_across_a_change_of_the_clocks(
    tmp_path, night, form, minutes, ending, newest_first, marks, missing
):
    zone, step = ZoneInfo(night[0]), timedelta(minutes=minutes)
    first = (datetime(*night[1], tzinfo=zone) - timedelta(days=1)).astimezone(UTC)
    values = np.arange(72 * 60 // minutes) + 0.5
    values[list(missing)] = np.nan
    rows = [
        [(first + (index + ending) * step).astimezone(zone).strftime(form), str(value)]
        for index, value in enumerate(values)
        if index not in missing
    ]
    with (tmp_path / "a.csv").open("w", newline="") as stream:
        writer = csv.writer(stream, delimiter=marks[0])
        writer.writerow(["Interval end" if ending else "Time", "Load"])
        writer.writerows([t, v.replace(".", marks[1])] for t, v in rows[:: 1 - 2 * newest_first])
    series = read_series(tmp_path / "a.csv")
    np.testing.assert_array_equal(series.values, values)
    local = [(first + index * step).astimezone(zone) for index in range(len(values))]
    differing = series.local != np.array([at.replace(tzinfo=None) for at in local], "datetime64[s]")
    # An end at the very moment of the change does not say which clock it is on.
    assert differing.sum() <= ending * 60 // minutes
    assert any("gap" in warning for warning in series.warnings) == bool(missing)


def test_workbook_with_dates_and_times_in_two_columns(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Exported", datetime(2024, 5, 1)])
    book.active.append(["Day", "Time", "PV", "Temp"])
    for day, clock, value in ((1, time(23), 1), (1, timedelta(hours=24), 2), (2, time(1), 3)):
        book.active.append([date(2024, 1, day), clock, value, -value])
    book.save(tmp_path / "a.xlsx")
    series = read_series(tmp_path / "a.xlsx")
    assert series.local[0] == np.datetime64("2024-01-01T22:00")
    assert (series.values.tolist(), series.others["Temp"].tolist()) == ([1, 2, 3], [-1, -2, -3])


@pytest.fixture
def day(tmp_path):
    rows = "00:00,2,9", "06:00,4,9", "12:00,,9", "18:00,8,9"
    (tmp_path / "day.csv").write_text(
        "time,North [MW],South\n" + "".join(f"2024-01-15T{row}\n" for row in rows)
    )
    return tmp_path / "day.csv"


def test_choice_of_column(day):
    assert read_series(day, " north").column == "North [MW]"
    assert read_series(day, "SOUTH").values.tolist() == [9] * 4
    with pytest.raises(InputError, match=r"did you mean `South`.*are North \[MW\], South"):
        read_series(day, "Sooth")


@pytest.mark.parametrize("start", ["2024-01-15 09:00", "15.01.2024 9:00", "9 AM"])
def test_profile_is_one_cycle_from_its_start(day, start):
    profile = read_profile(day, start=start)
    assert (profile.times_s / 3600).tolist() == [0, 9, 15, 21, 24]
    assert (profile.share * 8).tolist() == pytest.approx([5, 8, 2, 4, 5])
    assert "6 h from 2024-01-15 12:00" in profile.warnings[0]
    assert "straight line" in profile.warnings[1]


@pytest.mark.parametrize(("start", "cause"), [("2024-01-16", "outside"), ("noon", "not a time")])
def test_start_that_does_not_fit(day, start, cause):
    with pytest.raises(InputError, match=cause):
        read_profile(day, start=start)


def test_a_day_that_lists_both_midnights_lasts_24_hours(tmp_path):
    (tmp_path / "a.csv").write_text("time,load\n00:00,1\n12:00,2\n24:00,1\n")
    profile = read_profile(tmp_path / "a.csv")
    assert (profile.times_s.tolist(), profile.share.tolist()) == ([0, 43200, 86400], [0.5, 1, 0.5])


def test_built_in_day():
    profile = read_profile("ercot_day")
    assert (profile.times_s[-1], profile.share.max(), profile.warnings) == (86400, 1, ())
    assert profile.share[[0, 23, 24]].tolist() == [0.686, 0.752, 0.686]
    assert read_profile("ercot_day", start="2021-08-24T06:00Z").share[0] == 0.65


def test_ercot_workbook_matches_the_same_load_with_offsets(shared):
    series = read_series(shared / "load" / "Native_Load_2019.xlsx", "coast")
    with (shared / "load" / "coast_load_weather.csv").open() as stream:
        rows = [row for row in csv.reader(stream) if row[0].startswith("2019")]
    assert series.local.astype(str).tolist() == [row[0][:19] for row in rows]
    np.testing.assert_allclose(series.values, [float(row[1]) for row in rows], atol=0.006)
    assert series.warnings == ()


def test_ercot_workbook_with_a_missing_hour(shared):
    series = read_series(shared / "load" / "native_Load_2016.xlsx", "ERCOT")
    assert (len(series.values), series.rows) == (366 * 24, 366 * 24)
    assert series.warnings == ("gap: ERCOT is missing for 1 h from 2016-11-06 23:00",)


def test_smard_export(shared):
    series = read_series(shared / "load" / "smard_2024.csv", "Netzlast")
    assert (len(series.values), series.step_s, series.warnings) == (366 * 96, 900, ())
    assert series.values[:2].tolist() == [10148.25, 10075.25]


@pytest.mark.parametrize("forms", [("S\u00fcd", "Su\u0308d"), ("Su\u0308d", "S\u00fcd")])
def test_a_column_is_found_in_either_unicode_form(tmp_path, forms):
    rows = f"time,Sud,{forms[0]}\n2024-01-31 13:00,1,2\n2024-01-31 14:00,3,4\n"
    (tmp_path / "a.csv").write_text(rows, encoding="utf-8")
    assert read_series(tmp_path / "a.csv", forms[1]).values.tolist() == [2, 4]
