import pytest

from gridflock import run
from gridflock.files.scenarios import builtin_scenarios, read_scenario
from gridflock.model.errors import InputError
from gridflock.model.scenario import Event, Scenario
from tests.conftest import ROOT


def test_a_case_is_its_own_default_scenario():
    bench = str(ROOT / "examples" / "bench.toml")
    assert read_scenario("ieee14") == Scenario(case="ieee14")
    assert read_scenario(bench) == Scenario(case=bench)


@pytest.mark.parametrize("name", builtin_scenarios())
def test_built_in_scenarios_take_either_spelling(name):
    assert read_scenario(name.replace("_", "-")) == read_scenario(name.replace("-", "_"))


def test_unknown_name():
    with pytest.raises(InputError, match="did you mean `feeder33`"):
        read_scenario("feeder3")


def test_paths_are_relative_to_the_file(tmp_path, monkeypatch):
    folder = tmp_path / "lab"
    folder.mkdir()
    (folder / "a.csv").touch()
    (folder / "run.toml").write_text(
        'case = "IEEE14"\nareas = "a.csv"\nmeters = {file = "a.csv", forecast = "a.csv"}\n'
        'load.profile = "a.csv"\n[boards]\nPico-A = 3\n'
    )
    monkeypatch.chdir(tmp_path)
    scenario = read_scenario("lab/run.toml")
    paths = scenario.areas, scenario.meters.file, scenario.meters.forecast, scenario.load.profile
    assert set(paths) == {str(folder / "a.csv")}
    assert (scenario.case, scenario.boards) == ("ieee14", {"Pico-A": 3})


def test_events_that_do_not_fit_are_named_at_once():
    fitting = [Event(do="close-line", bus=8, to=21), Event(do="restart-broker")]
    misfits = {
        "has no bus 99": Event(do="kill-node", bus=99),
        "no line between buses 1 and 3": Event(do="open-line", bus=1, to=3),
        "no circuit 2": Event(do="bad-meter", kind="p", bus=1, to=2, circuit=2, factor=2),
        "bus 5 has no generator": Event(do="trip-generator", bus=5),
        "negative factor": Event(do="scale-load", factor=-1),
        "two different buses": Event(do="cut-link", bus=4, to=4),
    }
    with pytest.raises(InputError, match="6 problems") as refusal:
        run(Scenario(case="feeder33", event=[*fitting, *misfits.values()]))
    lines = str(refusal.value).splitlines()[1:]
    assert all(cause in line for cause, line in zip(misfits, lines, strict=True))
