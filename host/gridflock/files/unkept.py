"""What a MATPOWER case says of its dispatch that no optimizer here keeps."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from flock_sim.grid import AngleLimit, Flags, Floats, Grid
from gridflock.model.text import listed

_EXTENSIONS = {
    "A": "the case's own linear constraints",
    "user_constraints": "the case's own nonlinear constraints",
    "reserves": "reserve requirements",
    "if": "interface flow limits",
    "softlims": "soft limits, which are kept as hard ones",
    "dcline": "DC lines, which stay idle",
    "storage": "storage units, which are left out",
    "switch": "switches, which are left out",
}
_VERSION_2_GEN_COLUMNS = 21
_VERSION_2_BRANCH_COLUMNS = 13


def is_version_2(case: Mapping[str, Any], gen: Floats, branch: Floats) -> bool:
    """In version 1, the columns after the needed ones hold a solution's flows and prices."""
    if "version" in case:
        return "1" not in str(case["version"])
    return bool(
        gen.shape[1] >= _VERSION_2_GEN_COLUMNS or branch.shape[1] == _VERSION_2_BRANCH_COLUMNS
    )


def angle_limits(branch: Floats) -> tuple[AngleLimit, ...]:
    """As in MATPOWER, two zeros are no limit, and nor is a whole turn."""
    if branch.shape[1] < _VERSION_2_BRANCH_COLUMNS:
        return ()
    low = np.where(branch[:, 11] > -360, branch[:, 11], -np.inf)
    high = np.where(branch[:, 12] < 360, branch[:, 12], np.inf)
    limited = np.flatnonzero(((low != 0) | (high != 0)) & ((low > -np.inf) | (high < np.inf)))
    return tuple(map(AngleLimit, limited.tolist(), low[limited].tolist(), high[limited].tolist()))


def unkept_in_tables(grid: Grid, gen: Floats, branch: Floats, version_2: bool) -> Iterator[str]:
    units = grid.generators
    more = np.zeros((len(gen), _VERSION_2_GEN_COLUMNS))
    if version_2:
        more[:, : gen.shape[1]] = np.nan_to_num(gen[:, :_VERSION_2_GEN_COLUMNS], posinf=0)
    reactive = (units.q_min_mvar != 0) | (units.q_max_mvar != 0)
    of_generators: dict[str, Flags] = {
        "the capability curve (Pc1 to Qc2max)": more[:, 10] != more[:, 11],
        "the ramp rates": np.abs(more[:, 16:20]).sum(axis=1) > 0,
        "the constant power factor of a dispatchable load": (
            (units.p_min_mw < 0) & (units.p_max_mw == 0) & reactive
        ),
    }
    for what, flags in of_generators.items():
        if buses := np.unique(units.bus[flags & grid.running]).tolist():
            yield f"{what} at bus {listed(buses, 5)}"
    # An emergency rating above rateA is kept by keeping rateA.
    kept = np.where(grid.branches.rate_mva > 0, grid.branches.rate_mva, np.inf)
    for name, column in ("rateB", 6), ("rateC", 7):
        tighter = grid.closed & (branch[:, column] > 0) & (branch[:, column] < kept)
        if tighter.any():
            lines = map(grid.describe_branch, np.flatnonzero(tighter).tolist())
            yield f"{name}, where rateA is higher or absent, of line {listed(lines, 5)}"


def unkept_extensions(case: Mapping[str, Any]) -> Iterator[str]:
    for key, what in _EXTENSIONS.items():
        if key in case and not (isinstance(case[key], np.ndarray) and case[key].size == 0):
            yield f"`{key}` ({what})"
