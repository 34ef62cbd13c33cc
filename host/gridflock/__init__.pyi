# The public API. Type checkers read this file, and so does __init__.py.

from flock_sim.readings import Reading
from gridflock.boards.flashing import bundle, flash
from gridflock.boards.settings import BoardOptions
from gridflock.deployment import Deployment
from gridflock.errors import GridflockError, InputError, SetupError
from gridflock.loop.run import run
from gridflock.network.census import list_nodes
from gridflock.network.testbeds import assign
from gridflock.planning.forecast import forecast
from gridflock.planning.observe import observe
from gridflock.planning.place import place
from gridflock.plots.dispatch import plot_dispatches
from gridflock.plots.estimation import plot_estimates
from gridflock.readers.cases import read_case
from gridflock.readers.measurements import read_measurements, write_measurements
from gridflock.readers.scenarios import read_scenario
from gridflock.recording.reader import read_recording
from gridflock.recording.recorder import Recorder
from gridflock.recording.report import write_report
from gridflock.recording.tables import write_csv
from gridflock.recording.telemetry import Telemetry
from gridflock.scenario import Event, Network, Scenario
from gridflock.studies.compare import compare_estimators, compare_optimizers
from gridflock.studies.estimate import estimate
from gridflock.studies.optimize import optimize
from gridflock.studies.powerflow import powerflow
from gridflock.web.server import Dashboard, replay

__all__ = [
    "BoardOptions",
    "Dashboard",
    "Deployment",
    "Event",
    "GridflockError",
    "InputError",
    "Network",
    "Reading",
    "Recorder",
    "Scenario",
    "SetupError",
    "Telemetry",
    "assign",
    "bundle",
    "compare_estimators",
    "compare_optimizers",
    "estimate",
    "flash",
    "forecast",
    "list_nodes",
    "observe",
    "optimize",
    "place",
    "plot_dispatches",
    "plot_estimates",
    "powerflow",
    "read_case",
    "read_measurements",
    "read_recording",
    "read_scenario",
    "replay",
    "run",
    "write_csv",
    "write_measurements",
    "write_report",
]
