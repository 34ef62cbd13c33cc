"""Deviations and normalised residuals from the covariance pass, and the meter that they accuse."""

from math import sqrt

from flock_node.linalg.covariance import deviations
from flock_protocol import const
from flock_protocol.config import PSEUDO, REAL

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from flock_node.estimation.fit import Fit
    from flock_node.hints import Row, Steps
    from flock_node.job import Job
    from flock_node.model.area import Meter

    Finding = tuple[Meter, float, float]  # with its normalised residual and its leverage

_ACCUSED_ABOVE = const(3.0)  # a normalised residual
_TRUE_SCANS = const(2)  # in a row, before an excluded meter is trusted again


def examine(fit: "Fit", remove: bool) -> "Steps[bool]":
    """Record the deviations. If the fit failed, name the worst meter; return True if it went."""
    job = fit.job
    own: list[Row] = [((column,), (1.0,), 0.0) for column in job.area.own_columns()]
    spreads = yield from deviations(job.sweep, fit.rows + own)
    findings = _normalise(fit, spreads)
    if fit.failed and (yield from _accuse(job, findings, remove)) and remove:
        return True
    job.record("deviations", values=spreads[len(fit.rows) :])
    for meter, normalised, leverage in findings:
        if meter.excluded:
            job.record("excluded", slot=meter.slot)
            _review(job, meter, normalised)
        elif meter.slot >= 0 and (meter.source == PSEUDO or job.settings["detail"]):
            job.record("residual", slot=meter.slot, normalised=normalised, leverage=leverage)
    return False


def _normalise(fit: "Fit", spreads: list[float]) -> "list[Finding]":
    """A critical meter has leverage 1: the estimate follows it, so its residual tells nothing."""
    least = 2e-3 if fit.job.single else 1e-6  # less redundancy than this is rounding
    findings = []
    for reading, (columns, gradient, residual), spread in zip(fit.readings, fit.rows, spreads):
        meter, leverage = reading.meter, spread * spread
        residual -= sum(part * fit.step[column] for column, part in zip(columns, gradient))
        # A reading in use draws the estimate towards itself; one left out does not.
        variance = 1 + leverage if meter.excluded else 1 - leverage
        critical = variance < least
        findings.append(
            (meter, 0.0, 1.0) if critical else (meter, residual / sqrt(variance), leverage)
        )
    return findings


def _accuse(job: "Job", findings: "list[Finding]", remove: bool) -> "Steps[bool]":
    worst, score = None, 0.0
    for finding in findings:
        meter, normalised, _ = finding
        if meter.source == REAL and not meter.excluded and abs(normalised) > score:
            worst, score = finding, abs(normalised)
    _, named = yield from job.net.highest(score, (job.net.node,) if score > _ACCUSED_ABOVE else ())
    if worst and job.net.node in named:
        meter, normalised, leverage = worst
        job.record("bad", slot=meter.slot, normalised=normalised, leverage=leverage)
        meter.excluded = remove
    return bool(named)


def _review(job: "Job", meter: "Meter", normalised: float) -> None:
    true_scans = job.checks.true_scans
    count = true_scans.pop(meter.slot, 0) + 1 if abs(normalised) < _ACCUSED_ABOVE else 0
    if count >= _TRUE_SCANS:
        meter.excluded = False
    else:
        true_scans[meter.slot] = count
