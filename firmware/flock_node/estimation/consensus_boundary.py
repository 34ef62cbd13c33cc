"""The boundary system of Xia et al. (17): its numbering, its layout in a message, its solution."""

from flock_protocol import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Sequence

    from flock_node.hints import Steps

    Vector = dict[int, float]


class Boundary:
    """G_c and its right-hand side as one list, the same on every node.

    Two rows meet in G_c only if both involve one area. `cliques` has each area's rows, in order.
    The list holds the right-hand side, then those entries of the lower triangle that can be filled.
    """

    def __init__(self, size: int, cliques: "Sequence[Sequence[int]]") -> None:
        self.size = size
        self._columns: list[list[int]] = []
        self._starts = [size]
        for row in range(size):
            met = {c for clique in cliques if row in clique for c in clique if c <= row}
            self._columns.append(sorted(met))
            self._starts.append(self._starts[-1] + len(met))
        self.diagonal = [start - 1 for start in self._starts[1:]]

    def share(self, factors: "dict[int, Vector]") -> "Steps[list[float]]":
        """One area's H_ci G_i^-1 H_ci^T, given R_i^-T times each of its rows."""
        values = [0.0] * self._starts[-1]
        for row, one in factors.items():
            for at, column in enumerate(self._columns[row], self._starts[row]):
                if column in factors:
                    values[at] = dot(one, factors[column])
            yield None
        return values

    def solve(self, values: "Sequence[float]") -> "Steps[list[float] | None]":
        """Lambda, or None if G_c is singular in this precision.

        The readings' block is positive definite and the pseudo-measurements come after it, so
        L D L^T needs no pivoting.
        """
        lower: list[list[float]] = []
        pivots: list[float] = []
        solution: list[float] = []
        for row, columns in enumerate(self._columns):
            scaled = [0.0] * (row + 1)  # a row of L times D
            for column, value in zip(columns, values[self._starts[row] : self._starts[row + 1]]):
                scaled[column] = value
            for column in range(columns[0] + 1, row):
                scaled[column] -= _inner(lower[column], scaled)
            lower.append([value / pivot for value, pivot in zip(scaled, pivots)])
            pivots.append(scaled[row] - _inner(lower[row], scaled))
            if not pivots[row]:
                return None
            solution.append(values[row] - _inner(lower[row], solution))
            yield None
        solution = [value / pivot for value, pivot in zip(solution, pivots)]
        for row in range(self.size - 1, 0, -1):
            for column, value in enumerate(lower[row]):
                solution[column] -= value * solution[row]
        return solution


def dot(one: "Vector", other: "Vector") -> float:
    return sum([value * other[key] for key, value in one.items() if key in other])


def _inner(one: "Sequence[float]", other: "Sequence[float]") -> float:
    return sum([a * b for a, b in zip(one, other)])
