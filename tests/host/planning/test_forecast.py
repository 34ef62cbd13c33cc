import numpy as np
import pytest

from gridflock.files.forecasts import read_forecast
from gridflock.model.errors import InputError
from gridflock.planning.forecast import forecast, write_forecast
from gridflock.planning.forecast_inputs import history_inputs, is_weather
from tests.support.histories import history, write_history

TEST_FROM = "2024-02-05"  # day 35


@pytest.fixture
def columns():
    """Six weeks, and then a day for which only the weather is known."""
    columns = history(43)
    columns["load_mw"][-24:] = columns["pv_kw"][-24:] = np.nan
    return columns


def test_coast_load_in_2019(shared):
    result = forecast(shared / "load" / "coast_load_weather.csv", test_from="2019-01-01")
    assert (result.rows, result.tested_rows) == (26280, 8760)
    assert result.baseline_mape_percent == pytest.approx(6.27, abs=0.005)
    assert result.mape_percent <= 3.5
    assert 93 <= result.coverage_percent <= 97
    assert result.sigma[-24:].mean() > result.sigma[-48:-24].mean()  # tomorrow has no weather


@pytest.mark.parametrize("step_s", [900, 3600, 7200, 86400])
def test_no_input_holds_a_value_of_the_last_24_hours(step_s):
    day, random = 86400 // step_s, np.random.default_rng(1)
    values = random.random(20 * day)
    values[random.random(len(values)) < 0.2] = np.nan
    inputs = history_inputs(values, step_s)
    for now in range(9 * day, len(values), max(1, day // 3)):
        changed = values.copy()
        changed[now - day + 1 :] = 1e6
        assert all(
            other[now] == inputs[name][now]
            for name, other in history_inputs(changed, step_s).items()
        )


def test_a_forecast_ignores_the_last_24_hours_of_load_in_any_column(tmp_path, columns):
    def run(load):
        with_copy = columns | {"load_mw": load, "other_zone_mw": load / 2}
        path = write_history(tmp_path / "load.csv", with_copy)
        return forecast(path, column="load_mw", test_from=TEST_FROM)

    before = run(columns["load_mw"])
    after = run(columns["load_mw"] * np.where(np.arange(43 * 24) >= 35 * 24, 3, 1))
    assert before.weather == ["temp_c", "cloud_cover"]
    assert np.array_equal(before.forecast[:24], after.forecast[:24])
    assert np.array_equal(before.sigma[:24], after.sigma[:24])
    assert before.forecast[24] != after.forecast[24]


def test_scores_and_file_agree_with_the_data_despite_gaps(tmp_path, columns):
    load = columns["load_mw"]
    load[300:330] = load[900:905] = columns["temp_c"][950:953] = np.nan
    path = write_history(tmp_path / "load.csv", columns, "+05:30")
    result = forecast(path, column="load_mw", test_from=TEST_FROM, weather=["temp_c"])
    actual, yesterday = load[840:], load[816:-24]
    baseline = np.abs(yesterday / actual - 1)
    own = np.abs(result.forecast / actual - 1)[~np.isnan(baseline)]
    assert result.baseline_mape_percent == pytest.approx(100 * np.nanmean(baseline), rel=1e-4)
    assert result.mape_percent == pytest.approx(100 * own.mean(), rel=1e-4)
    assert result.mape_percent < result.baseline_mape_percent / 2
    strengths = np.abs(list(result.inputs.values()))
    assert (np.diff(strengths) <= 0).all()
    learned = np.array([load, columns["temp_c"]])[:, 168:840]
    correlation = np.corrcoef(learned[:, ~np.isnan(learned[0])])[0, 1]
    assert result.inputs["temp_c"] == pytest.approx(correlation, abs=1e-5)

    write_forecast(tmp_path / "out.csv", result)
    assert (
        (tmp_path / "out.csv").read_text().splitlines()[1].startswith("2024-02-05T00:00:00+05:30")
    )
    curve = read_forecast(tmp_path / "out.csv")
    assert curve.times_s.tolist() == list(range(0, 8 * 86400, 3600))
    assert curve.forecast == pytest.approx(result.forecast)
    assert curve.sigma == pytest.approx(result.sigma)


def test_pv_is_zero_and_sure_at_night(tmp_path, columns):
    result = forecast(write_history(tmp_path / "pv.csv", columns), column="pv_kw")
    assert result.mape_percent < result.baseline_mape_percent
    assert result.forecast.min() == 0 and not result.forecast[::24].any()
    assert 0 < result.sigma[::24].max() < result.sigma[12::24].min() / 10


@pytest.mark.parametrize("name", ["temp_c", "Temperatur [°C]", "GHI (W/m2)", "wind_speed", "RH"])
def test_weather_is_known_by_its_name(name):
    assert is_weather(name)


@pytest.mark.parametrize("name", ["EAST", "wind_mw", "Wind Onshore [MWh]", "module_temp", "price"])
def test_other_columns_are_not_weather(name):
    assert not is_weather(name)


@pytest.mark.parametrize(
    ("days", "options", "message"),
    [
        (10, {}, r"holds 10 days .* at least 28 days \(672 rows\)"),
        (40, {"test_from": "2024-01-15"}, "before the test it holds 14 days .* at least 21 days"),
        (40, {"test_from": "2020-01-01"}, "holds 0 days"),
        (40, {"test_from": "2030-01-01"}, "nothing is left to test on"),
        (40, {"test_from": "soon"}, "not a date"),
        (40, {"weather": ["load_mw"]}, "no other column"),
    ],
)
def test_says_what_is_lacking(tmp_path, days, options, message):
    with pytest.raises(InputError, match=message):
        forecast(write_history(tmp_path / "load.csv", history(days)), **options)


def test_the_shortest_history_that_is_asked_for_is_enough(tmp_path):
    path = write_history(tmp_path / "load.csv", {"load_mw": history(28)["load_mw"]})
    assert forecast(path).tested_rows == 7 * 24


def test_a_constant_is_refused(tmp_path):
    with pytest.raises(InputError, match="never changes"):
        forecast(write_history(tmp_path / "load.csv", {"load_mw": np.zeros(24 * 30)}))


@pytest.mark.parametrize("columns", [{}, {"sigma": np.zeros(3)}])
def test_a_forecast_file_needs_its_deviations(tmp_path, columns):
    with pytest.raises(InputError, match="sigma"):
        read_forecast(write_history(tmp_path / "f.csv", {"forecast": np.ones(3)} | columns))
