"""Distributed state estimation and loss minimisation on MicroPython grid nodes.

Each public name is imported only when it is first used, so that the command line and the nodes'
processes start quickly.
"""

import logging
from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from flock_sim.readings import Reading as Reading
    from gridflock.boards.doctor import doctor as doctor
    from gridflock.boards.flashing import bundle as bundle
    from gridflock.boards.flashing import flash as flash
    from gridflock.boards.settings import BoardOptions as BoardOptions
    from gridflock.experiments.experiment import experiment as experiment
    from gridflock.files.cases import read_case as read_case
    from gridflock.files.measurements import read_measurements as read_measurements
    from gridflock.files.measurements import write_measurements as write_measurements
    from gridflock.files.scenarios import read_scenario as read_scenario
    from gridflock.loop.probe import probe as probe
    from gridflock.loop.run import run as run
    from gridflock.loop.serving import serve_plant as serve_plant
    from gridflock.model.deployment import Deployment as Deployment
    from gridflock.model.errors import GridflockError as GridflockError
    from gridflock.model.errors import InputError as InputError
    from gridflock.model.errors import SetupError as SetupError
    from gridflock.model.points import FrequencyReading as FrequencyReading
    from gridflock.model.scenario import Event as Event
    from gridflock.model.scenario import Network as Network
    from gridflock.model.scenario import Scenario as Scenario
    from gridflock.mqtt.census import list_nodes as list_nodes
    from gridflock.mqtt.testbeds import assign as assign
    from gridflock.planning.forecast import forecast as forecast
    from gridflock.planning.observe import observe as observe
    from gridflock.planning.place import place as place
    from gridflock.plants.public import Breaker as Breaker
    from gridflock.plants.public import GeneratorStatus as GeneratorStatus
    from gridflock.plants.public import Plant as Plant
    from gridflock.plants.public import SetPoint as SetPoint
    from gridflock.plants.public import SynchroscopeReading as SynchroscopeReading
    from gridflock.studies.compare import compare_estimators as compare_estimators
    from gridflock.studies.compare import compare_optimizers as compare_optimizers
    from gridflock.studies.estimate import estimate as estimate
    from gridflock.studies.optimize import optimize as optimize
    from gridflock.studies.powerflow import powerflow as powerflow
    from gridflock.views.frames import tables as tables
    from gridflock.views.plots.dispatch import plot_dispatches as plot_dispatches
    from gridflock.views.plots.estimation import plot_estimates as plot_estimates
    from gridflock.views.plots.experiment import plot_experiment as plot_experiment
    from gridflock.views.recording.reader import read_recording as read_recording
    from gridflock.views.recording.recorder import Recorder as Recorder
    from gridflock.views.recording.report import write_report as write_report
    from gridflock.views.recording.tables import write_csv as write_csv
    from gridflock.views.recording.telemetry import Telemetry as Telemetry
    from gridflock.views.traces import write_traces as write_traces
    from gridflock.views.web.server import Dashboard as Dashboard
    from gridflock.views.web.server import replay as replay

logging.getLogger(__name__).addHandler(logging.NullHandler())  # quiet, unless logging is set up

_HOMES = {
    "flock_sim.readings": ["Reading"],
    "gridflock.boards.doctor": ["doctor"],
    "gridflock.boards.flashing": ["bundle", "flash"],
    "gridflock.boards.settings": ["BoardOptions"],
    "gridflock.experiments.experiment": ["experiment"],
    "gridflock.files.cases": ["read_case"],
    "gridflock.files.measurements": ["read_measurements", "write_measurements"],
    "gridflock.files.scenarios": ["read_scenario"],
    "gridflock.loop.probe": ["probe"],
    "gridflock.loop.run": ["run"],
    "gridflock.loop.serving": ["serve_plant"],
    "gridflock.model.deployment": ["Deployment"],
    "gridflock.model.errors": ["GridflockError", "InputError", "SetupError"],
    "gridflock.model.points": ["FrequencyReading"],
    "gridflock.model.scenario": ["Event", "Network", "Scenario"],
    "gridflock.mqtt.census": ["list_nodes"],
    "gridflock.mqtt.testbeds": ["assign"],
    "gridflock.planning.forecast": ["forecast"],
    "gridflock.planning.observe": ["observe"],
    "gridflock.planning.place": ["place"],
    "gridflock.plants.public": [
        "Breaker",
        "GeneratorStatus",
        "Plant",
        "SetPoint",
        "SynchroscopeReading",
    ],
    "gridflock.studies.compare": ["compare_estimators", "compare_optimizers"],
    "gridflock.studies.estimate": ["estimate"],
    "gridflock.studies.optimize": ["optimize"],
    "gridflock.studies.powerflow": ["powerflow"],
    "gridflock.views.plots.dispatch": ["plot_dispatches"],
    "gridflock.views.plots.estimation": ["plot_estimates"],
    "gridflock.views.recording.reader": ["read_recording"],
    "gridflock.views.recording.recorder": ["Recorder"],
    "gridflock.views.recording.report": ["write_report"],
    "gridflock.views.recording.tables": ["write_csv"],
    "gridflock.views.recording.telemetry": ["Telemetry"],
    "gridflock.views.frames": ["tables"],
    "gridflock.views.plots.experiment": ["plot_experiment"],
    "gridflock.views.traces": ["write_traces"],
    "gridflock.views.web.server": ["Dashboard", "replay"],
}

__all__ = sorted(name for names in _HOMES.values() for name in names)


def __getattr__(name: str) -> object:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(module), name)
    raise AttributeError(f"module 'gridflock' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
