"""A DC bench as the nodes see it: an AC grid whose lines have no reactance, and where Q is zero.

Each source that holds its voltage is a reference for angles. At every other bus, a known zero of Q
fixes the angle. That is one row for each angle, so the chi-squared test is left as it was.
"""

from collections.abc import Sequence

import numpy as np

from flock_node.model.line import SWITCH_IMPEDANCE
from flock_protocol import config
from flock_sim.dc import lead_sources
from flock_sim.grid import Floats, Grid
from flock_sim.meters import Sample
from flock_sim.readings import Reading
from gridflock.plants.port import Observation

_ZERO_SIGMA = 1e-3  # of the nodes' base. Nothing checks these rows, so any weight fits them exactly
_LEAST_LOAD = 0.03  # in per unit: the nodes overlook a change below 1e-4, here 0.3 % of the load
_MOVED = 1e-5  # in per unit: more than the rounding of a command for a pinned voltage


def least_base_mva(grid: Grid) -> float:
    """A base on which a board takes no wire for a switch, whose resistance it would raise.

    The voltages that it sets would then drive other currents than it expects.
    """
    needed = SWITCH_IMPEDANCE * grid.base_mva / grid.branches.r.min(initial=np.inf)
    return float(min(needed, np.abs(grid.buses.pd_mw).sum() / _LEAST_LOAD))


def zero_vars(grid: Grid) -> list[Reading]:
    """They follow the plant's own meters in a layout. An AC grid has none."""
    return [Reading("q", bus, source="zero") for bus in grid.buses.number.tolist() if grid.is_dc]


def with_zero_vars(
    grid: Grid, meters: Sequence[Reading], seen: Observation, base_mva: float
) -> Sample:
    """The sample of a layout's `meters`. A DC ammeter has a sign, and the nodes' model has none."""
    sample, size = seen.sample, len(grid.buses)
    source = np.full(size, config.ZERO)
    source[grid.generator_rows[seen.modes == config.SLACK]] = config.ABSENT
    value = np.append(sample.value, np.zeros(size))
    return Sample(
        np.where([meter.kind == "i" for meter in meters], np.abs(value), value),
        np.append(sample.sigma, np.full(size, _ZERO_SIGMA * base_mva)),
        np.append(sample.source, source),
    )


def lead_voltages(grid: Grid, seen: Observation, pinned: Floats) -> Floats:
    """The voltage at which each lead source is to stay, and NaN for the others.

    One that is `pinned` stays there, since a new pin configures its node anew, unless something
    else has set it. With droop, that is the secondary control's work, and goes on all the time.
    """
    leads = lead_sources(grid.with_branches(in_service=seen.closed), seen.modes == config.SLACK)
    stays = np.abs(pinned - seen.vm) < (np.inf if grid.droop else _MOVED)
    return np.where(leads, np.where(stays, pinned, seen.vm), np.nan)
