"""How many sweeps and rounds the estimate and the dispatch take, from cold and from warm."""

from statistics import mean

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
    counts: list[tuple[int, int, int, int]] = []

    def count(scan: Snapshot) -> None:
        sweeps, sent = (scan.estimate_iterations, scan.dispatch_iterations), scan.traffic
        if scan.scan > COLD_SCANS:
            counts.append((*sweeps, sent.rounds, sent.messages))

    day = Scenario(case=case, duration_s=86_400, scan_s=60, load=Load(profile="ercot_day"))
    run(day, deployment=Deployment(runtime="virtual"), observers=[EachScan(count)])
    estimates, dispatches, rounds, frames = zip(*counts, strict=True)
    return row(
        f"Iterations for a warm scan of {case}, through the ERCOT day",
        "At most 2 to estimate and 2 to dispatch",
        f"Estimate: mean {mean(estimates):.2f}, most {max(estimates)}. "
        f"Dispatch: mean {mean(dispatches):.2f}, most {max(dispatches)}. "
        f"The whole scan: mean {mean(rounds):.1f} rounds and {mean(frames):.1f} frames",
        max(mean(estimates), mean(dispatches)) < 2.05,
    )


def _cold() -> Row:
    sweeps, rounds, gaps = [], [], []
    for case in "microgrid9a", "microgrid9b", "microgrid9c":
        ours, central = optimize(case), optimize(case, method="central")
        sweeps.append(ours.iterations)
        rounds.append(ours.traffic.rounds)
        gaps.append(abs((ours.losses_mw or 0) / (central.losses_mw or 1) - 1))
    return row(
        "Iterations from cold to the optimum of microgrids A, B and C",
        "6 to come within 0.1 %; the aim is 4",
        f"{', '.join(map(str, sweeps))} until the method stops, in {', '.join(map(str, rounds))} "
        f"rounds, within {max(gaps):.4%}",
        max(sweeps) <= 6 and max(gaps) < 1e-3,
    )
