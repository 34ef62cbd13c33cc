"""The shapes of what the public functions return, and of what an observer is given."""

from pathlib import Path

import gridflock
from tests.release.probes.inputs import EVENTFUL, EVERY_KEY, write_inputs
from tests.release.shapes import shape_of

VIRTUAL = gridflock.Deployment(runtime="virtual")


def results(tree, earlier=None):
    write_inputs(tree)
    recorder = gridflock.Recorder("run.jsonl")
    ran = gridflock.run(EVENTFUL, deployment=VIRTUAL, observers=[recorder])
    recording, grid = gridflock.read_recording("run.jsonl"), gridflock.read_case("feeder33")
    network = gridflock.Network(loss=0.1, duplicate=0.1, delay_ms=1.0, jitter_ms=1.0)
    samples = {
        "run": [ran],
        "powerflow": [gridflock.powerflow("microgrid9a")],
        "estimate": [
            gridflock.estimate("ieee14", "one_bad.csv", areas="ieee14_4", trace=True),
            gridflock.estimate("microgrid9a", "critical.csv", network=network),
            gridflock.estimate(grid, "sparse.csv", areas=2),
        ],
        "optimize": [gridflock.optimize("microgrid9_limits", trace=True)],
        "compare_estimators": [gridflock.compare_estimators("microgrid9a", areas=2)],
        "compare_optimizers": [gridflock.compare_optimizers("microgrid9a")],
        "observe": [gridflock.observe(grid, "sparse.csv")],
        "place": [gridflock.place("microgrid9a", [], target_percent=1.0)],
        "forecast": [gridflock.forecast("load.csv", column="load_mw", weather=["temp_c"])],
        "read_case": [grid],
        "read_scenario": [gridflock.read_scenario(path) for path in (EVENTFUL, EVERY_KEY)],
        "read_measurements": [gridflock.read_measurements("sparse.csv", grid)],
        "read_recording": [recording],
        "write_csv": [gridflock.write_csv(recording, "tables")],
        "assign": [gridflock.assign({"bench": 5})],
        "bundle": [gridflock.bundle("bundle", gridflock.BoardOptions(name="a", link="serial"))],
        "BoardOptions": [gridflock.BoardOptions(name="bench", bus=5, wiring=Path("pins.toml"))],
        "Dashboard": [gridflock.Dashboard()],
        "Deployment": [gridflock.Deployment(heap="1m", remote=(4,), testbed="lab")],
        "Event": [gridflock.Event(at_s=1.0, do="open-line", bus=4, to=5, circuit=1)],
        "Network": [network],
        "Reading": [gridflock.Reading("p", 4, 5)],
        "Recorder": [recorder],
        "Scenario": [gridflock.Scenario(case="ieee14", scan_s=0.5, network=network)],
    }
    return shape_of(samples, earlier)


class _Observer:
    def __init__(self):
        self.calls, self.snapshots = [], []

    def start(self, opening):
        self.calls.append("start")
        self.opening = opening

    def scan(self, snapshot):
        self.calls.append("scan")
        self.snapshots.append(snapshot)
        if snapshot.scan == 1:
            self.opening.submit(gridflock.Event(do="scale-load", bus=5, factor=1.25))
            self.opening.warn("a warning from the observer")
            self.opening.publish("mine", "unheard, with no broker")
            try:
                self.opening.submit(gridflock.Event(do="kill-node", bus=99))
            except gridflock.InputError:
                self.calls.append("refused")

    def close(self):
        self.calls.append("close")


def observed(earlier=None):
    observer = _Observer()
    gridflock.run(EVENTFUL, deployment=VIRTUAL, observers=[observer])
    snapshots = observer.snapshots
    notes = [note for snapshot in snapshots for note in snapshot.notes]
    return {
        "shape": shape_of({"opening": [observer.opening], "snapshot": snapshots}, earlier),
        "calls": observer.calls,
        "events": [[note.t_s, note.level, note.event.do] for note in notes if note.event],
        "warnings": [note.level for note in notes if "from the observer" in note.text],
        "loads_mw": [snapshot.grid.buses.pd_mw[4] for snapshot in snapshots],
    }
