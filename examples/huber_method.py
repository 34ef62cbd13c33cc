"""A new distributed estimator in one file: Huber's, which a false meter pulls only so far.

    gridflock estimate ieee14 --areas ieee14_4 --method examples/huber_method.py

Every node runs `estimate` at the same time, on its own readings. docs/new-method.md explains it.
"""

from math import sqrt

from flock_node.estimation.rows import reading_rows, reference_rows, usable_readings
from flock_node.job import NOT_CONVERGED, OK

TYPE_CHECKING = False  # MicroPython has no typing module
if TYPE_CHECKING:
    from flock_node.hints import Outcome, Row, Steps
    from flock_node.job import Job

KNEE = 2.0  # in sigmas: beyond this residual, a reading's pull grows no more
SETTLED = 1e-4  # the least fall in the sum of squares that is worth another iteration
MAX_ITERATIONS = 60


def estimate(job: "Job") -> "Steps[Outcome]":
    readings = [r for r in usable_readings(job.area) if not r.meter.excluded]
    for iteration in range(1, MAX_ITERATIONS + 1):
        flat = job.cold and iteration == 1
        rows = reading_rows(readings, job.x, flat)
        if not flat:  # at a flat start, every reading looks false
            rows = [reweighted(row) for row in rows]
        yield from job.sweep.up(reference_rows(job.area, job.x) + rows)
        # Only the root knows the whole grid's decrement, so its verdict comes down with the step.
        _, (done,), _ = yield from job.sweep.down([int(job.sweep.decrement < SETTLED)], x=job.x)
        job.trace_state(iteration, job.x)
        if done:
            return OK, iteration
    job.alarm("Huber's estimator had not settled after %d iterations" % MAX_ITERATIONS)
    return NOT_CONVERGED, MAX_ITERATIONS


def reweighted(row: "Row") -> "Row":
    columns, gradient, residual = row
    scale = sqrt(KNEE / max(abs(residual), KNEE))
    return columns, [scale * part for part in gradient], scale * residual
