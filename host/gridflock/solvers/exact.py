"""The gain matrix's triangular factors, in integers modulo a prime.

Nothing is rounded, so a pivot is zero or it is not, however the matrix is scaled. The weights are
random: a pivot then vanishes only where the columns depend on each other, bar a chance of about
one in `PRIME`.
"""

import heapq
from collections import defaultdict
from collections.abc import Sequence
from decimal import Decimal

import numpy as np

from flock_sim.grid import Ints

PRIME = 2**31 - 1  # a product of two residues fits in 64 bits

Row = dict[int, int]  # a sparse row of the Jacobian: its entry in each column


def reciprocal(value: float) -> int:
    """1/value, for the decimal that was written, so that 0.1 x 0.6 equals 0.2 x 0.3."""
    numerator, denominator = Decimal(repr(value)).as_integer_ratio()
    return denominator * pow(numerator % PRIME or 1, -1, PRIME) % PRIME


def dot(row: Row, vectors: Ints) -> Ints:
    """The row times each column of `vectors`."""
    entries = np.fromiter(row.values(), np.int64, len(row))
    return np.asarray((entries[:, None] * vectors[list(row)] % PRIME).sum(axis=0) % PRIME)


class ExactGain:
    """L D Lᵀ = Hᵀ W H, eliminating the column with the fewest entries first."""

    def __init__(self, rows: Sequence[Row], size: int) -> None:
        self._rows, self._size = rows, size
        self._random = np.random.default_rng(len(rows))
        self._weights = self._random.integers(1, PRIME, len(rows)).tolist()
        gain: list[Row] = [defaultdict(int) for _ in range(size)]
        for row, weight in zip(rows, self._weights, strict=True):
            _add_outer_product(gain, row, weight)
        self._steps = _eliminate(gain)
        self.zero_pivots = size - len(self._steps)

    def null_vectors(self, count: int) -> Ints:
        """Random changes of the state that move no reading, one in each column."""
        vectors = self._random.integers(0, PRIME, (self._size, count))
        for column, _, factor in reversed(self._steps):
            vectors[column] = -dot(factor, vectors) % PRIME
        return vectors

    def critical_rows(self) -> list[int]:
        """The rows that the rank depends on: least squares fits them whatever they read."""
        values = self._random.integers(0, PRIME, len(self._rows)).tolist()
        right = [0] * self._size
        for row, weight, value in zip(self._rows, self._weights, values, strict=True):
            for column, entry in row.items():
                right[column] += entry * weight * value
        state = self._solve(right)
        fitted = (sum(entry * state[at] for at, entry in row.items()) for row in self._rows)
        return [slot for slot, fit in enumerate(fitted) if fit % PRIME == values[slot]]

    def _solve(self, right: list[int]) -> list[int]:
        for column, _, factor in self._steps:
            right[column] %= PRIME
            for other, entry in factor.items():
                right[other] -= entry * right[column]
        state = [0] * self._size
        for column, inverse, factor in reversed(self._steps):
            known = sum(entry * state[other] for other, entry in factor.items())
            state[column] = (right[column] * inverse - known) % PRIME
        return state


def _add_outer_product(gain: list[Row], row: Row, weight: int) -> None:
    entries = list(row.items())
    for column, entry in entries:
        target, scaled = gain[column], entry * weight % PRIME
        for other, value in entries:
            target[other] += scaled * value


def _eliminate(gain: list[Row]) -> list[tuple[int, int, Row]]:
    """For each pivot that is not zero: its column, its inverse, and its column of L."""
    steps = []
    queue = sorted((len(row), column) for column, row in enumerate(gain) if row)
    while queue:
        length, column = heapq.heappop(queue)
        row = gain[column]
        if length != len(row) or not row:
            continue
        gain[column] = {}
        pivot = row.pop(column) % PRIME
        for other in row:
            del gain[other][column]
        if pivot:
            inverse = pow(pivot, -1, PRIME)
            factor = {other: entry * inverse % PRIME for other, entry in row.items()}
            _add_outer_product(gain, factor, -pivot)
            steps.append((column, inverse, factor))
        for other in row:
            heapq.heappush(queue, (len(gain[other]), other))
    return steps
