"""Runs methods that are files of a user's."""

from pathlib import Path

import gridflock

PROMISES = str(Path(__file__).parents[1] / "files" / "promises_method.py")


def huber(tree):
    method = str(Path(tree, "examples", "huber_method.py"))
    readings = Path(tree, "tests", "data", "measurements", "ieee14_84_one_bad.csv")
    result = gridflock.estimate("ieee14", readings, areas="ieee14_4", method=method)
    return {
        "status": result.status,
        "vm": [bus.vm for bus in result.buses],
        "va_deg": [bus.va_deg for bus in result.buses],
    }


def promises_once(tree):
    """Every figure that the method saw, by what it is and by node."""
    readings = Path(tree, "tests", "data", "measurements", "microgrid9a.csv")
    options = {"method": PROMISES, "seed": 7, "trace": True}
    estimated = gridflock.estimate("microgrid9_limits", readings, tol=0.125, **options)
    optimized = gridflock.optimize("microgrid9_limits", control="pq", **options)
    assert (estimated.status, optimized.status) == ("ok", "ok"), (estimated, optimized)
    return {
        "iterations": [estimated.iterations, optimized.iterations],
        "traced states": [iterate.vm[4] for iterate in estimated.iterates],
        "targets": [generator.p_mw for generator in optimized.generators[1:]],
    } | {
        f"{name} on node {node}": [value for _, value in points]
        for name, nodes in (estimated.traces | optimized.traces).items()
        if name.startswith(("estimator ", "optimizer "))
        for node, points in nodes.items()
    }


class _Watcher:
    def start(self, opening):
        self.alarms, self.errors = set(), set()

    def scan(self, snapshot):
        self.alarms |= {text[text.index("probe") :] for text in snapshot.alarms if "probe" in text}
        self.errors |= {node.error for node in snapshot.nodes if node.error}
        self.last = snapshot

    def close(self):
        pass


def promises_in_a_run():
    """A generator's node dies. Then a link is cut, and the method must be spared."""
    events = [
        gridflock.Event(at_s=4, do="kill-node", bus=2),
        gridflock.Event(at_s=10, do="cut-link", bus=4, to=5),
    ]
    watcher = _Watcher()
    result = gridflock.run(
        gridflock.Scenario(case="microgrid9a", duration_s=20, event=events),
        estimator=PROMISES,
        optimizer=PROMISES,
        deployment=gridflock.Deployment(runtime="virtual"),
        observers=[watcher],
    )
    return {
        "alarms": sorted(watcher.alarms),
        "errors": sorted(watcher.errors),
        "still estimates": watcher.last.estimate_iterations > 0,
        "outputs_mw": [round(generator.p_mw, 4) for generator in result.generators[1:]],
    }
