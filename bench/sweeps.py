"""How many sweeps the estimate and the dispatch take, from cold and from warm."""

from collections import Counter

from bench.rows import EachScan, Row, row
from gridflock.loop.run import run
from gridflock.loop.snapshot import Snapshot
from gridflock.model.deployment import Deployment
from gridflock.model.scenario import Load, Scenario
from gridflock.studies.optimize import optimize

COLD_SCANS = 5


def measure() -> list[Row]:
    return [_warm("microgrid9a"), _warm("feeder33_dg"), _cold()]


def _warm(case: str) -> Row:
    """A scan a minute, which moves the load fifteen times as far as the paper's 4 s."""
    estimates: Counter[int] = Counter()
    dispatches: Counter[int] = Counter()

    def count(snapshot: Snapshot) -> None:
        if snapshot.scan > COLD_SCANS:
            estimates[snapshot.estimate_iterations] += 1
            dispatches[snapshot.dispatch_iterations] += 1

    day = Scenario(case=case, duration_s=86_400, scan_s=60, load=Load(profile="ercot_day"))
    run(day, deployment=Deployment(runtime="virtual"), observers=[EachScan(count)])
    means = [sum(each.elements()) / each.total() for each in (estimates, dispatches)]
    return row(
        f"Sweeps for a warm scan of {case}, through the ERCOT day",
        "2 to estimate, 2 to dispatch",
        f"Estimate: mean {means[0]:.2f}, most {max(estimates)}. "
        f"Dispatch: mean {means[1]:.2f}, most {max(dispatches)}",
        max(means) < 2.05,
    )


def _cold() -> Row:
    sweeps, gaps = [], []
    for case in "microgrid9a", "microgrid9b", "microgrid9c":
        ours, central = optimize(case), optimize(case, method="central")
        sweeps.append(ours.iterations)
        gaps.append(abs((ours.losses_mw or 0) / (central.losses_mw or 1) - 1))
    return row(
        "Sweeps from cold to the optimum of microgrids A, B and C",
        "6 to come within 0.1 %; the aim is 4",
        f"{', '.join(map(str, sweeps))} until the method stops, within {max(gaps):.4%}",
        max(sweeps) <= 6 and max(gaps) < 1e-3,
    )
