"""docs/json.md against the result classes. No command is run."""

import re
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import get_args, get_type_hints

import pytest
from typer.main import get_command

from gridflock.boards.doctor import DoctorResult
from gridflock.boards.flashing import FlashResult
from gridflock.cli.app import build_app
from gridflock.cli.report import _Written
from gridflock.experiments.experiment import ExperimentResult
from gridflock.loop.probe import ProbeResult
from gridflock.loop.result import RunResult
from gridflock.model.results import BusPrice, GeneratorState, MeterName, Traffic
from gridflock.mqtt.census import Census
from gridflock.planning.forecast import Forecast
from gridflock.planning.observe import Observability
from gridflock.planning.place import Placement
from gridflock.studies.compare import EstimatorComparison, OptimizerComparison
from gridflock.studies.estimate_result import EstimateResult
from gridflock.studies.optimize import OptimizeResult
from gridflock.studies.powerflow import PowerFlowResult

PAGE = Path(__file__).parents[3] / "docs" / "json.md"
RESULTS = {
    "run": RunResult,
    "powerflow": PowerFlowResult,
    "estimate": EstimateResult,
    "estimate --compare": EstimatorComparison,
    "optimize": OptimizeResult,
    "optimize --compare": OptimizerComparison,
    "observe": Observability,
    "place": Placement,
    "forecast": Forecast,
    "experiment": ExperimentResult,
    "report": _Written,
    "probe": ProbeResult,
    "flash": FlashResult,
    "doctor": DoctorResult,
    "nodes --list": Census,
}
SHARED = {"Generator": GeneratorState, "Meter": MeterName, "Price": BusPrice, "Traffic": Traffic}


def keys(result):
    """With those of the objects inside it, as `scans[].t_s`, unless the page has them as shared."""
    hints = get_type_hints(result)
    for name in (field.name for field in fields(result) if field.repr):
        yield name
        for inner in (hints[name], *get_args(hints[name])):
            if is_dataclass(inner) and inner not in SHARED.values():
                yield from (f"{name}[].{key}" for key in keys(inner))


def listed(heading):
    """The keys in the first column of the section's table."""
    section = PAGE.read_text("utf-8").split(f"# {heading}\n")[1].split("\n#")[0]
    cells = re.findall(r"^\| (`.*?) \|", section, re.MULTILINE)
    return sorted(re.findall(r"`(.*?)`", " ".join(cells)))


@pytest.mark.parametrize("command", RESULTS)
def test_the_page_lists_a_commands_keys_and_no_others(command):
    assert listed(f"`{command}`") == sorted(keys(RESULTS[command]))


@pytest.mark.parametrize("name", SHARED)
def test_the_page_lists_a_shared_objects_keys_and_no_others(name):
    assert listed(name) == sorted(keys(SHARED[name]))


def test_every_command_that_prints_json_is_checked():
    commands = get_command(build_app()).commands
    with_json = {
        name for name in commands if any("--json" in flag.opts for flag in commands[name].params)
    }
    assert with_json == {command.split()[0] for command in RESULTS}
