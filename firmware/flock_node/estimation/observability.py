"""Observability, decided apart from conditioning by one sweep over a model without units.

Every line has a susceptance near 1 and every meter weight 1. P readings see the angles and Q
readings the magnitudes. A current's magnitude has no sign, so it does not count. On a DC grid, P
and Q change places.
"""

from flock_protocol import const
from flock_protocol.config import ANGLE, CURRENT, P, V

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from flock_node.estimation.rows import Reading
    from flock_node.hints import Row, Steps
    from flock_node.job import Job


def is_observable(job: "Job", readings: "list[Reading]", tell: bool = True) -> "Steps[bool]":
    """With `tell`, each node records which of its buses a zero pivot leaves free to move."""
    rows: list[Row] = [(bus.columns[:1], (1.0,), 0.0) for bus in job.area.buses if bus.reference]
    for reading in readings:
        if not reading.meter.excluded and reading.meter.kind != CURRENT:
            rows.append(unitless_row(job, reading))
    if job.clocks:
        job.clocks.pin(rows, 1.0)
    floor = 2e-4 if job.single else 1e-8
    yield from job.sweep.up(rows, floor=floor)
    drift, (observable,), _ = yield from job.sweep.down((int(job.sweep.weakest > 0),), free=1.0)
    if tell and not observable:
        buses = job.area.buses
        free = [b.number for b in buses if max(abs(drift[c]) for c in b.columns[:2]) > floor]
        job.record("unobservable", buses=free)
    return bool(observable)


def unitless_row(job: "Job", reading: "Reading") -> "Row":
    bus, kind = reading.bus, reading.meter.kind
    if kind in (V, ANGLE):
        return reading.columns(), (1.0,) * len(reading.columns()), 0.0
    part = int((kind == P) == ("dc" in job.settings))
    entries = {bus.columns[part]: 0.0}
    for line in bus.lines if reading.line is None else (bus.lines[reading.line],):
        # Unequal, so that no symmetry of the grid hides a state that the real one shows.
        susceptance = 1 + line.id * 37 % 64 / 64
        entries[bus.columns[part]] += susceptance
        entries[line.columns[2 + part]] = entries.get(line.columns[2 + part], 0.0) - susceptance
    return list(entries), list(entries.values()), 0.0
