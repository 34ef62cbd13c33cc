"""The kernel: QR by Givens rotations, one row at a time.

Rotations stay accurate when rows differ in weight by many orders, and skip a row's zeros. A
triangle is a list with one entry for each unknown: None, or a full-length row that starts there.
The last entry of a row is its right-hand side.
"""

from math import sqrt

from flock_protocol import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    Triangle = list[list[float] | None]


def absorb(triangle: "Triangle", row: list[float], first: int) -> float:
    """Rotate a row, zero before `first`, into the triangle. Return its unexplained remainder."""
    size = len(triangle)
    for lead in range(first, size):
        below = row[lead]
        if not below:
            continue
        top = triangle[lead]
        if top is None:
            triangle[lead] = row
            return 0.0
        above = top[lead]
        length = sqrt(above * above + below * below)
        if length < 1e-18:  # single precision has lost the squares, so this would be no rotation
            row[lead] = 0.0
            continue
        cosine = above / length
        sine = below / length
        top[lead] = length
        row[lead] = 0.0
        for column in range(lead + 1, size + 1):
            above = top[column]
            below = row[column]
            if below:
                top[column] = cosine * above + sine * below
                row[column] = cosine * below - sine * above
            elif above:
                top[column] = cosine * above
                row[column] = -sine * above
    return row[size]


def solve_row(row: list[float], lead: int, known: list[float]) -> float:
    """The unknown at `lead`, given those after it."""
    total = row[-1]
    for column in range(lead + 1, len(known)):
        if row[column]:
            total -= row[column] * known[column]
    return total / row[lead]
