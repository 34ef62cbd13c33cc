"""What the protection of a simulated grid with droop is doing, in words for the user."""

from flock_sim.droop.plant import DroopSystem
from flock_sim.droop.protection import Relief

UNDER_FREQUENCY = "load is shed by under-frequency, since the generators cannot carry all of it"
_RELIEFS = {
    Relief.SHED_FOR_P: UNDER_FREQUENCY,
    Relief.SHED_FOR_Q: "load is shed, since the generators cannot give all of its reactive power",
    Relief.SHED_FOR_COLLAPSE: "load is shed, since the power flow has no solution with all of it",
    Relief.CURTAILED: "generation is curtailed, since the island cannot take all of it",
    Relief.BELOW_MINIMUM: "generators run below their Pmin or Qmin, for want of load",
    Relief.TRIPPED: "an island is dark, since its generators cannot hold it within their ratings",
}
_ON_DC = {Relief.SHED_FOR_P: "load is shed, since the sources cannot carry all of it"}


def droop_alarms(system: DroopSystem) -> list[str]:
    grid = system.grid
    texts = _RELIEFS | _ON_DC if grid.is_dc else _RELIEFS
    alarms = [text for relief, text in texts.items() if relief in system.reliefs]
    for breaker in system.waiting:
        row = breaker.branch
        name = "the utility" if row is None else f"line {grid.describe_branch(row)}"
        alarms.append(f"the breaker of {name} waits for the island to synchronise")
    if system.is_out_of_reach:
        alarms.append("the island cannot reach the utility's voltage within its sources' limits")
    return list(dict.fromkeys(alarms))
