"""Runs on the virtual runtime, with every snapshot kept."""

from gridflock.loop.run import run
from gridflock.model.deployment import Deployment
from gridflock.model.scenario import Scenario


class Watcher:
    def __init__(self):
        self.snapshots = []

    def start(self, opening):
        self.opening = opening

    def scan(self, snapshot):
        self.snapshots.append(snapshot)

    def close(self):
        pass


def watch(case="microgrid9a", *events, float32=False, **keys):
    """Each event is (at_s, do, keys). Return the result and the snapshots."""
    watcher = Watcher()
    listed = [{"at_s": at_s, "do": do, **more} for at_s, do, more in events]
    scenario = Scenario(case=str(case), event=listed, **keys)
    deployment = Deployment(runtime="virtual", float32=float32)
    return run(scenario, deployment=deployment, observers=[watcher]), watcher.snapshots
