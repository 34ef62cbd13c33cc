"""One area's own algebra in the method of Xia et al., whose equations the numbers name.

Rows are divided by their sigma, so R_c is 1 for a reading. G_i is never formed: it is R_i^T R_i,
from the QR factorisation of the internal rows.
"""

from math import sqrt

from flock_node.estimation.consensus_boundary import dot
from flock_node.estimation.observability import unitless_row
from flock_node.estimation.rows import reading_rows, reference_rows
from flock_node.linalg.fronts import Fronts
from flock_protocol import const
from flock_protocol.config import CURRENT

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Iterable, Sequence

    from flock_node.estimation.consensus_boundary import Boundary, Vector
    from flock_node.estimation.overlap import Overlap
    from flock_node.estimation.rows import Reading
    from flock_node.hints import State, Steps
    from flock_node.job import Job

# Of the heaviest boundary row's. It cancels, but one far from theirs costs G_c its digits.
_PSEUDO_WEIGHT = const(0.003)
_ZERO_PIVOT = const(2e-4)  # in the model without units


class Subsystem:
    """The `internal` readings involve only this area's buses, and the `crossing` ones others' too.

    `anchors` are the unknowns that the internal readings leave free. Each gets a pseudo-measurement
    among the internal rows, which a twin of negative variance among the boundary's rows cancels.
    """

    def __init__(self, job: "Job", overlap: "Overlap") -> None:
        self._job = job
        self.internal: list[Reading] = []
        self.crossing: list[Reading] = []
        for reading in overlap.readings:
            crosses = any(column in overlap.owners for column in reading.columns())
            (self.crossing if crosses else self.internal).append(reading)
        cliques = [reading.columns() for reading in self.internal]
        self._fronts = Fronts(cliques + [(column,) for column in overlap.own])
        self.anchors: list[int] = []
        self._factors: dict[int, Vector] = {}

    def find_anchors(self) -> "Steps[None]":
        job = self._job
        rows = [unitless_row(job, each) for each in self.internal if each.meter.kind != CURRENT]
        rows += [(columns, (1.0,), 0.0) for columns, _, _ in reference_rows(job.area, job.x)]
        yield from self._fronts.factor(rows, _ZERO_PIVOT)
        self.anchors = [columns[0] for columns, row in self._pivot_rows() if not row]
        # An area's own voltmeters say little of its level. Left so, it would swamp the rest of G_c.
        if job.net.peers and job.area.buses and not any(column & 1 for column in self.anchors):
            self.anchors.append(job.area.buses[0].columns[1])

    def factor(
        self, parts: "dict[int, Vector]", twins: "Sequence[int]", cold: bool
    ) -> "Steps[None]":
        """Solve the internal rows, as in (16). `parts` is H_ci, by row of the boundary."""
        job = self._job
        rows = reference_rows(job.area, job.x) + reading_rows(self.internal, job.x, cold)
        largest = sqrt(max([dot(part, part) for part in parts.values()] + [0.0]))
        weight = _PSEUDO_WEIGHT * largest or 1.0
        for twin, column in zip(twins, self.anchors):
            rows.append(((column,), (weight,), 0.0))
            parts[twin] = {column: weight}
        yield from self._fronts.factor(rows)
        self._factors = {}
        for index, part in parts.items():
            self._factors[index] = self._forward(part)
            yield None

    def contribution(self, boundary: "Boundary") -> "Steps[list[float]]":
        """H_ci G_i^-1 H_ci^T, and -H_ci times the step so far."""
        values = yield from boundary.share(self._factors)
        local = {columns[0]: row[-1] for columns, row in self._pivot_rows() if row}
        for index, factor in self._factors.items():
            values[index] = -dot(factor, local)
        return values

    def correct(self, multipliers: "Iterable[tuple[int, float]]") -> None:
        """Add u_i of (18) to the step, given multipliers by row of the boundary."""
        pull: Vector = {}
        for index, multiplier in multipliers:
            for column, value in self._factors.get(index, {}).items():
                pull[column] = pull.get(column, 0.0) + value * multiplier
        for columns, row in self._pivot_rows():
            if row:
                row[-1] += pull.get(columns[0], 0.0)

    def step(self) -> "State":
        return self._fronts.solve({})

    def _forward(self, part: "Vector") -> "Vector":
        """R_i^-T times a row. Most of it is zero."""
        rest, factor = dict(part), {}
        for front in self._fronts.fronts:
            columns = front.columns
            for lead in range(front.pivots):
                row = front.triangle[lead]
                if row and rest.get(columns[lead]):
                    factor[columns[lead]] = value = rest[columns[lead]] / row[lead]
                    for at in range(lead + 1, len(columns)):
                        rest[columns[at]] = rest.get(columns[at], 0.0) - value * row[at]
        return factor

    def _pivot_rows(self) -> "Iterable[tuple[list[int], list[float] | None]]":
        for front in self._fronts.fronts:
            for lead in range(front.pivots):
                yield front.columns[lead:], front.triangle[lead]
