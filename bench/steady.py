"""The traffic of the microgrid's scans while its load stands still, or follows the night."""

from statistics import mean

from bench.rows import EachScan, Row, row
from gridflock.loop.run import run
from gridflock.loop.snapshot import Snapshot
from gridflock.model.deployment import Deployment
from gridflock.model.scenario import Load, Scenario

_WARM_UP = 10  # scans
_MOST = 10, 26  # rounds and frames


def measure() -> list[Row]:
    return [
        _traffic("A scan of the microgrid in steady load", 1, Load(), True),
        _traffic(
            "The same through the ERCOT night, with a scan every 4 s",
            4,
            Load(profile="ercot_day"),
            False,
        ),
    ]


def _traffic(what: str, scan_s: float, load: Load, is_steady: bool) -> Row:
    scans: list[Snapshot] = []
    scenario = Scenario(case="microgrid9a", scan_s=scan_s, duration_s=1440 * scan_s, load=load)
    run(scenario, deployment=Deployment(runtime="virtual"), observers=[EachScan(scans.append)])
    del scans[:_WARM_UP]
    rounds = mean(scan.traffic.rounds for scan in scans)
    frames = mean(scan.traffic.messages for scan in scans)
    dispatches = mean(bool(scan.dispatch_iterations) for scan in scans)
    measured = f"{rounds:.1f} rounds and {frames:.1f} frames; {dispatches:.0%} solve a dispatch"
    if not is_steady:
        return row(what, "", measured, None)
    target = "{} rounds and {} frames".format(*_MOST)
    return row(what, target, measured, rounds <= _MOST[0] and frames <= _MOST[1])
