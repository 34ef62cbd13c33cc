"""No node holds the whole grid, and the host solves nothing for them."""

import json
from unittest.mock import patch

import numpy as np
import pytest

from flock_protocol import frames
from flock_protocol.payloads import unpack_numbers
from flock_protocol.topics import HOST
from gridflock.files.cases import read_case
from gridflock.studies.estimate import estimate
from tests.support.watching import watch
from tests.support.wire import tapped


def lines_of(grid):
    return list(zip(grid.branches.from_bus.tolist(), grid.branches.to_bus.tolist(), strict=True))


@pytest.mark.parametrize(("case", "areas"), [("microgrid9a", "bus"), ("ieee14", "ieee14_4")])
def test_a_node_knows_only_its_own_buses_and_talks_only_along_their_lines(case, areas):
    with tapped() as wire:
        watch(case, areas=areas, duration_s=2, control={"control": "pq"})
    lines, owner = lines_of(read_case(case)), {}
    for frame in wire.frames(frames.CONFIG):
        head, area = map(json.loads, frame.payload.split(b"\n"))
        own = {row[0] for row in area["buses"]}
        owner |= dict.fromkeys(own, head["node"])
        assert set(area) == {"base_mva", "buses", "lines", "generators", "meters"}
        assert [tuple(row[1:3]) for row in area["lines"]] == [n for n in lines if own & set(n)]
        assert {row[1] for row in area["generators"] + area["meters"]} <= own
        assert all(len(row) == 5 for row in area["buses"])  # number, shunt, limits: no load
        assert all(len(row) == 6 for row in area["generators"])  # limits: no operating point
        assert not any(isinstance(value, list | dict) for value in head["settings"].values())
    assert len(set(owner.values())) == {"bus": 9, "ieee14_4": 4}[areas]
    spoke = {frozenset((f.sender, f.receiver)) for f in wire.frames(frames.DATA)}
    assert spoke == {frozenset((owner[a], owner[b])) for a, b in lines if owner[a] != owner[b]}


def test_the_plant_sends_only_noisy_readings_and_no_central_solver_runs():
    with (
        tapped() as wire,
        patch("gridflock.solvers.optimizer.minimize", side_effect=AssertionError),
        patch("gridflock.solvers.estimator.LeastSquares", side_effect=AssertionError),
    ):
        result, snapshots = watch(duration_s=3)
    assert result.losses_mw < 0.5 * result.initial_losses_mw
    from_host = {f.kind for _, data in wire.sent if (f := wire.codec.decode(data)).sender == HOST}
    assert from_host == {frames.ANSWER, frames.CONFIG, frames.READINGS, frames.ACK}
    assert not any(frame.payload for frame in wire.frames(frames.ACK))
    flow = snapshots[0].flow
    truth = np.concatenate(
        [abs(flow.voltage[3:]), flow.s_from.real[:6], flow.s_from.imag, flow.p_mw[:1]]
    )
    first = [frame for frame in wire.frames(frames.READINGS) if frame.scan == 1]
    numbers = np.concatenate([unpack_numbers(frame.payload)[1] for frame in first])
    assert len(numbers) == 3 * 3 + 2 * (3 * 9 + 4 * 8)
    assert np.abs(numbers[:, None] - truth).min() > 1e-9


def test_the_traffic_reported_is_the_traffic_on_the_wire():
    with tapped() as wire:
        result = estimate("ieee14", areas="ieee14_4")
    solver = [data for _, data in wire.sent if data[1] == frames.DATA]
    in_scan = [data for data in solver if wire.codec.decode(data).scan]
    assert result.traffic.messages + result.other_traffic.messages == len(in_scan)
    assert result.traffic.bytes + result.other_traffic.bytes == sum(map(len, in_scan))


def test_the_root_is_the_centre_so_a_sweep_takes_twice_the_radius():
    result = estimate("microgrid9a")
    assert result.traffic.rounds == 2 * 3 * result.iterations  # bus 5 is three lines from 1 and 3
    assert result.traffic.messages == 2 * 8 * result.iterations


def test_the_same_seed_gives_the_same_bytes():
    runs = []
    for seed in 1, 1, 2:
        with tapped() as wire:
            watch(duration_s=2, seed=seed, network={"loss": 0.1, "jitter_ms": 5})
        runs.append(wire.sent)
    assert runs[0] == runs[1] != runs[2]
