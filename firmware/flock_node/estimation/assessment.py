"""Run the chosen estimator, and judge its estimate: how sure it is, and whether a meter lies."""

from math import sqrt

from flock_node.estimation.fit import Fit
from flock_node.estimation.rows import reference_rows, usable_readings
from flock_node.job import OK, UNOBSERVABLE, load_method

TYPE_CHECKING = False
if TYPE_CHECKING:
    from flock_node.hints import Steps
    from flock_node.job import Job

_MAX_REMOVALS = 20  # in one scan
_REFRESH_SCANS = 25  # deviations move slowly, so a run renews them only this often


def estimate_and_assess(job: "Job") -> "Steps[str]":
    settings = job.settings
    status = yield from _estimate(job)
    for removals in range(_MAX_REMOVALS + 1):
        if status != OK:
            break
        fit = job.memory.pop("fit")
        age = job.memory["age"] = job.memory.get("age", -1) + 1
        removed = False
        if fit.failed or fit.doubting or not age % _REFRESH_SCANS:
            from flock_node.estimation.bad_data import examine

            remove = settings["remove_bad_data"] and removals < _MAX_REMOVALS
            removed = yield from examine(fit, remove)
        if not removed:
            job.record("fit", (fit.freedom, int(fit.failed)), (fit.objective, fit.minimum))
            buses = job.area.buses
            state = [job.x[column] for bus in buses for column in bus.columns[:2]]
            job.record("state", [bus.number for bus in buses], state)
            break
        status = yield from _estimate(job)
    job.cold = status != OK
    job.memory.pop("fit", None)
    return status


def _estimate(job: "Job") -> "Steps[str]":
    """Leave the estimate in `job.x`, and the sweep factored there."""
    name = job.settings["estimator"]
    method = load_method("estimation", name)
    if getattr(method, "NEEDS_DIRECT_LINKS", False) and not job.direct:
        job.alarm("%s needs a link along every line, so the sweep estimates instead" % name)
        name, method = "sweep", load_method("estimation", "sweep")
    if job.cold:
        yield from _start_flat(job)
    if name != "sweep":
        from flock_node.estimation.observability import is_observable

        if not (yield from is_observable(job, usable_readings(job.area))):
            job.record("estimate", (0, 0, 0, 0), text=UNOBSERVABLE)
            return UNOBSERVABLE
    job.record("traffic", job.net.take_traffic())
    status, iterations = yield from method.estimate(job)
    job.record("estimate", [iterations] + job.net.take_traffic(), text=status)
    job.cold = status != OK
    if name != "sweep" and status == OK:
        yield from job.sweep.share(job.x)
        fit = job.memory["fit"] = Fit(job)
        yield from fit.up()
        yield from fit.down((), None)
    return str(status)


def _start_flat(job: "Job") -> "Steps[None]":
    """Every voltage is 1, at the angle that the transformers' phase shifts give it."""
    job.x = job.sweep.flat_state()
    if job.memory["shifted"]:
        rows = reference_rows(job.area, job.x)
        for bus in job.area.buses:
            for line in bus.lines:
                weight = sqrt(abs(line.g) + abs(line.b))
                rows.append((line.columns, (weight, 0.0, -weight, 0.0), weight * line.shift))
        yield from job.sweep.up(rows)
        yield from job.sweep.down(x=job.x)
