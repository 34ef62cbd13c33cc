"""A plant that, like a lab's own, tells nothing but what its instruments read."""

from gridflock.files.loading import load_scenario
from gridflock.loop.connection import open_plant
from gridflock.loop.run import run_loaded
from gridflock.model.deployment import Deployment
from gridflock.model.scenario import Scenario
from gridflock.plants.port import PlantPort
from gridflock.plants.simulator import Simulator


class Sealed(PlantPort):
    """Only the test may look `inside`."""

    def __init__(self, loaded):
        self.meters = loaded.meters
        self.inside = Simulator(loaded.grid, loaded.meters, 0.002, 1, loaded.loads)

    def read(self, t_s):
        return self.inside.read(t_s)

    def apply(self, commands):
        self.inside.apply(commands)


def run_sealed(scenario, *observers):
    loaded = load_scenario(scenario)
    plant = Sealed(loaded)
    return run_loaded(loaded, plant, Deployment(runtime="virtual"), observers), plant.inside.truth()


class Script:
    """An observer that keeps the records, and calls `steps[n]` after scan n, counted from 1."""

    def __init__(self, steps=None, each=lambda: None):
        self.records, self._steps, self._each = [], steps or {}, each

    def start(self, info):
        pass

    def scan(self, snapshot):
        self.records.append(snapshot.record)
        self._steps.get(len(self.records), lambda: None)()
        self._each()

    def close(self):
        pass


def with_points(folder, text, scans=1, scan_s=100, case="microgrid9a", plant=(), **keys):
    """Scans are long, and so is the patience with devices, since no test waits one out."""
    (folder / "points.csv").write_text(text)
    plant = {"points": str(folder / "points.csv"), "timeout_s": 30} | dict(plant)
    return Scenario(case=case, scan_s=scan_s, duration_s=scans * scan_s, plant=plant, **keys)


def run_unpaced(scenario, *observers, arm=True):
    """As `run` does, but without keeping to the wall's clock."""
    loaded = load_scenario(scenario)
    with open_plant(loaded, None, arm) as plant:
        plant.real_time = False
        return run_loaded(loaded, plant, Deployment(runtime="virtual"), observers)


def raised(result):
    return [line.text for line in result.log if line.level == "alarm"]
