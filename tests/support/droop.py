"""Runs with droop."""

from dataclasses import replace

import numpy as np

from gridflock.solvers.optimizer import optimize_centrally
from tests.support.watching import watch

STEP_S = 6


def after_a_step(*events, scans=20, case="microgrid9a", factor=1.3, droop=None, **keys):
    """The result, the last snapshot before the step, and those from the step on."""
    step = STEP_S, "scale-load", {"factor": factor}
    result, seen = watch(
        case, step, *events, duration_s=STEP_S + scans + 1, droop=droop or {}, **keys
    )
    return result, seen[STEP_S - 1], seen[STEP_S:]


def errors_hz(snapshots):
    return np.array([abs(each.record.summary.frequency_hz - 50) for each in snapshots])


def above_optimum(snapshot, control="p", grid=None):
    """At nominal frequency, any source may as well be the slack."""
    best = optimize_centrally(replace(grid or snapshot.grid, droop=None), control)
    return snapshot.flow.losses_mw / best.losses_mw - 1
