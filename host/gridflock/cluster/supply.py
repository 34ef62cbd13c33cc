"""What the host may tell a stand-in about a missing node: nothing metered, and nothing solved."""

import json
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from flock_protocol import config
from flock_protocol.frames import FrameError
from flock_protocol.layouts import (
    BACKUP_FLOATS,
    BACKUP_INTS,
    ENQUIRY,
    SWITCHING,
    by_name,
    in_order,
    join_tables,
)
from flock_protocol.payloads import pack_records, unpack_numbers
from gridflock.cluster.layout import Layout
from gridflock.plants.port import Observation

if TYPE_CHECKING:
    from flock_protocol.payloads import Record


def answer_enquiry(
    layout: Layout, enquiry: bytes, seen: Observation, latest: Mapping[int, int]
) -> list[bytes]:
    """Payloads of BACKUPS. Each area has its own, so that none is larger than a configuration.

    `latest` is the newest scan of each node that is alive.
    """
    asked = by_name(ENQUIRY, unpack_numbers(enquiry)[0])
    if not {*asked["areas"], *asked["states"]} <= layout.shares.keys():
        raise FrameError("malformed")
    # With a scan of 0, an area gives way to any backup that the node wrote itself.
    payloads = [[_card(layout, n, seen, _area_text(layout, n), 0)] for n in asked["areas"]]
    payloads.append([_card(layout, n, seen, "", latest.get(n, 0)) for n in asked["states"]])
    return [pack_records(records, False) for records in payloads if records]


def _area_text(layout: Layout, node: int) -> str:
    return json.dumps(layout.area(node) | {"meters": []}, separators=(",", ":"))


def _card(layout: Layout, node: int, seen: Observation, area: str, scan: int) -> "Record":
    share = layout.shares[node]
    switching = {
        "live": seen.live[share.buses],
        "closed": seen.closed[share.branches],
        "mode": seen.modes[share.generators],
    }
    neighbours = _neighbours(layout, node, seen)
    ints = {
        "node": node, "scan": scan, "neighbours_count": len(neighbours), "neighbours": neighbours,
        "switching": [int(value) for value in join_tables(SWITCHING, switching)],
    }  # fmt: skip
    floats = join_tables(BACKUP_FLOATS, _operating_point(layout, node, seen))
    return "card", area, in_order(BACKUP_INTS, ints), floats


def _neighbours(layout: Layout, node: int, seen: Observation) -> list[int]:
    grid = layout.grid
    ends = (
        (grid.branches.from_bus[row], grid.branches.to_bus[row])
        for row in layout.shares[node].branches
        if seen.closed[row] and seen.live[grid.from_rows[row]]
    )
    return sorted({layout.owner[int(bus)] for pair in ends for bus in pair} - {node})


def _operating_point(layout: Layout, node: int, seen: Observation) -> dict[str, Any]:
    """The outputs that generators hold, less the loads that the case plans for.

    An output that the grid decides would be a meter's reading, and is given as 0. With droop, a
    source's P is its set-point, to which the secondary control brings it back.
    """
    grid, share = layout.grid, layout.shares[node]
    units = share.generators
    modes, rows = seen.modes[units], grid.generator_rows[units].tolist()
    p = np.where(modes == config.OFF, 0, seen.p_mw[units]) / layout.base_mva
    q = np.where(modes == config.HOLDS_Q, seen.q_mvar[units], 0) / layout.base_mva
    slacks = [unit for unit, mode in enumerate(modes) if mode >= config.SLACK]
    # Of several generators at a slack bus, the first takes the rest.
    p[list({rows[unit]: unit for unit in reversed(slacks)}.values())] = 0
    if grid.droop and seen.droop:
        held = seen.droop.set_points[units, 0] / layout.base_mva
        p = np.where(grid.droop.forms[units] & (modes != config.OFF), held, p)
    injection = -(grid.buses.pd_mw + 1j * grid.buses.qd_mvar) / layout.base_mva
    np.add.at(injection, rows, p + 1j * q)
    own = injection[share.buses]
    return {"bus_p": own.real, "bus_q": own.imag, "p": p, "q": q, "vm": seen.vm[units]}
