"""Closed switches in the published estimators. Only an area that touches one loads this.

Both methods settle on voltages. A switch's flow is in a difference of two voltages, many digits
below anything that they settle.
"""

from math import sqrt

from flock_node.linalg.fronts import scaled
from flock_protocol import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Sequence

    from flock_node.estimation.overlap import Overlap
    from flock_node.hints import Row, State
    from flock_node.model.line import Line

ORDINARY_IMPEDANCE = 0.02


def flow_rows(switches: "Sequence[Line]", columns: "Sequence[int]") -> "list[Row]":
    """For ADMM: the drops across the switches within `columns`, as an ordinary line's would be.

    Each row's third part is its value at a state of zeros. Both ends get the same rows.
    """
    rows: list[Row] = []
    for line in switches:
        if line.columns[0] in columns and line.columns[2] in columns:
            weight = ORDINARY_IMPEDANCE * admittance(line) * (1 if line.is_from else -1)
            rows += [(at, scaled(weight, by), weight * zero) for at, by, zero in drop_rows(line)]
    return rows


def kept_flows(overlap: "Overlap", x: "State") -> "list[Row]":
    """Rows that keep each switch's flow as this area has it, whatever the far end's owner holds."""
    rows: list[Row] = []
    for line in overlap.switches:
        if line.columns[2] in overlap.owners or line.columns[2] in overlap.own:
            drops = [by[0] * x[at[0]] + by[1] * x[at[1]] + zero for at, by, zero in drop_rows(line)]
            rows += rows_for_drops(line, drops)
    return rows


def rows_for_drops(line: "Line", drops: "Sequence[float]") -> "list[Row]":
    """Rows over the state itself, far heavier than any on one voltage."""
    weight = admittance(line)
    return [
        (at, scaled(weight, by), weight * (drop - zero))
        for (at, by, zero), drop in zip(drop_rows(line), drops)
    ]


def drop_rows(line: "Line") -> "list[Row]":
    """The differences of angle and of magnitude across the impedance, which are linear."""
    angle, near, far_angle, far = line.columns
    return [
        ((angle, far_angle), (1.0, -1.0), -line.shift),
        ((near, far), (1 / line.tap, -1 / line.far_tap), 1 / line.tap - 1 / line.far_tap),
    ]


def admittance(line: "Line") -> float:
    return sqrt(line.g * line.g + line.b * line.b)
