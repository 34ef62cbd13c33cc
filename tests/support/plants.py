"""A plant that, like a lab's own, tells nothing but what its instruments read."""

from gridflock.files.loading import load_scenario
from gridflock.loop.run import run_loaded
from gridflock.model.deployment import Deployment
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
