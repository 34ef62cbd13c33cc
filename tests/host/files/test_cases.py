"""Runs every folder of tests/cases."""

import tomllib
from pathlib import Path

import numpy as np
import pytest

from gridflock.files.areas import choose_areas
from gridflock.files.cases import read_case
from gridflock.files.measurements import read_measurements
from gridflock.files.scenarios import read_scenario
from gridflock.files.series import read_series
from gridflock.model.errors import InputError

CASES = Path(__file__).parents[2] / "cases"


def attributes_match(found, expected):
    for name, value in expected.items():
        if isinstance(value, dict):
            attributes_match(getattr(found, name), value)
        else:
            assert np.asarray(getattr(found, name)).tolist() == pytest.approx(value), name


def grids(path, expected):
    attributes_match(read_case(path), expected)


def rounded(number):
    return float(f"{number:.9g}")


def measurements(path, expected):
    found = [
        f"{r.kind} {r.bus} {r.to or '-'} {r.circuit} {rounded(r.value)} {rounded(r.sigma)}"
        f" {r.source}"
        for r in read_measurements(path, read_case(CASES / "grid.m"))
    ]
    assert found == expected["readings"]


def areas(path, expected):
    assert list(choose_areas(read_case(CASES / "grid.m"), path).values()) == expected["areas"]


def scenarios(path, expected):
    scenario = read_scenario(path)
    assert Path(scenario.case).samefile(CASES / "grid.m")
    assert [event.describe() for event in scenario.event] == expected.pop("events", [])
    attributes_match(scenario, expected)


def series(path, expected):
    found = read_series(path)
    np.testing.assert_array_equal(found.values, expected.pop("values"))
    assert found.local[0] == np.datetime64(expected.pop("start"))
    assert set(np.diff(found.times).astype(int)) == {expected["step_s"]}
    if hours := expected.pop("hours", None):
        assert [time.hour for time in found.local.tolist()] == hours
    phrases = expected.pop("warnings", [])
    assert len(found.warnings) == len(phrases), found.warnings
    for phrase in phrases:
        assert phrase in "\n".join(found.warnings)
    attributes_match(found, expected)


READERS = {check.__name__: check for check in (grids, measurements, areas, scenarios, series)}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "path",
    sorted(CASES.glob("*/*/input.*")),
    ids=lambda path: path.parent.relative_to(CASES).as_posix(),
)
def test_case(path, caplog):
    expected = tomllib.loads(path.with_name("expected.toml").read_text(encoding="utf-8"))
    check = READERS[path.parent.parent.name]
    if "error" not in expected:
        phrases = expected.pop("logged", [])
        check(path, expected)
        assert len(caplog.messages) == len(phrases), caplog.messages
        for phrase, message in zip(phrases, caplog.messages, strict=True):
            assert phrase in message
        return
    with pytest.raises(InputError) as refusal:
        check(path, expected)
    for phrase in [str(path), *expected["error"]]:
        assert phrase in str(refusal.value)
