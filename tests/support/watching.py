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


def watch_file(source, **arguments):
    """A scenario file, or a case with `run`'s own arguments."""
    watcher = Watcher()
    virtual = Deployment(runtime="virtual")
    return run(source, deployment=virtual, observers=[watcher], **arguments), watcher.snapshots


def write_method(folder, body, name="dispatch"):
    """A user's method: `body` runs for each generator `g` of each bus `b`."""
    path = folder / "mine.py"
    path.write_text(
        "from flock_node.job import INFEASIBLE, OK\n"
        f"def {name}(job):\n"
        "    yield None\n"
        "    status = OK\n"
        "    for b in job.area.buses:\n"
        "        for g in b.generators:\n"
        f"            {body}\n"
        "    return status, 1\n"
    )
    return str(path)
