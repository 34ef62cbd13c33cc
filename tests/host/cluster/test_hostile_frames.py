"""Bad frames are dropped and counted, and the run goes on."""

import random
import struct

import pytest

from flock_protocol import frames
from flock_protocol.frames import Codec, Frame
from gridflock.loop.run import run
from gridflock.model.deployment import Deployment
from tests.support.watching import Watcher
from tests.support.wire import tapped

OPTIMUM = 0.088164


def run_with(meddle, scans=6):
    """Call `meddle(wire, scan)` after each scan. Return the result and each node's drops."""
    drops = {}

    class Meddler(Watcher):
        def scan(self, snapshot):
            meddle(wire, snapshot.scan)
            drops.update({n: dict(node.status.dropped) for n, node in wire.runtime.nodes.items()})

    with tapped() as wire:
        virtual = Deployment(runtime="virtual")
        result = run("microgrid9a", duration_s=scans, deployment=virtual, observers=[Meddler()])
    return result, drops


def from_node_4(wire, kind, payload):
    """A frame to node 5 that is signed and fresh, as only a faulty key holder could send."""
    member = wire.runtime.nodes[4].member
    member.links.send(Frame(kind, 5, payload, 0, member.epoch, member.latest))
    return wire.runtime.nodes[4].take()[-1][1]


def last_to_5(wire):
    return next(data for address, data in reversed(wire.sent) if address == 5)


BAD = {
    "unsigned": lambda wire: Codec(b"guess", "virtual").encode(wire.codec.decode(last_to_5(wire))),
    "replayed": last_to_5,
    "truncated": lambda wire: last_to_5(wire)[:30],
    "oversized": lambda wire: last_to_5(wire) + bytes(frames.MAX_FRAME),
    "wrong version": lambda wire: b"\2" + last_to_5(wire)[1:],
    "not finite": lambda wire: from_node_4(
        wire, frames.DATA, bytes(6) + struct.pack("<BHId", 8, 0, 1, float("nan"))
    ),
    "misaddressed": lambda wire: next(data for address, data in wire.sent if address == 4),
}


@pytest.mark.parametrize("reason", BAD)
def test_a_bad_frame_is_dropped_and_counted(reason):
    before = {}

    def meddle(wire, scan):
        if scan == 2:
            before.update(wire.runtime.nodes[5].status.dropped)
            wire.runtime.send(5, BAD[reason](wire))

    result, drops = run_with(meddle)
    assert drops[5] == before | {reason: before.get(reason, 0) + 1}
    assert result.losses_mw == pytest.approx(OPTIMUM, rel=1e-3)
    assert result.scans[-1].nodes_up == 9


def test_replaying_a_whole_run_at_a_restarted_node_and_at_the_host_changes_nothing():
    def meddle(wire, scan):
        if scan == 4:
            wire.runtime.kill_node(5)
            wire.runtime.start_node(5)
        if scan == 5:
            for address, data in list(wire.sent):
                wire.runtime.send(address, data)

    result, drops = run_with(meddle, scans=9)
    assert drops[5]["replayed"] > 100
    assert [scan.nodes_up for scan in result.scans[5:]] == [9] * 4
    # The first scans' set-points, if obeyed again, would raise the losses.
    assert [s.losses_mw for s in result.scans[3:]] == pytest.approx([OPTIMUM] * 6, rel=1e-3)
    assert not result.alarms


@pytest.mark.parametrize("seed", range(3))
def test_signed_nonsense_from_a_neighbour_kills_no_node(seed):
    dice = random.Random(seed)

    def meddle(wire, scan):
        real = [wire.codec.decode(data) for _, data in wire.sent]
        for frame in dice.sample(real, 150) if scan < 4 else ():
            payload = bytearray(frame.payload[: dice.choice([None, None, 5, 20])])
            for _ in range(dice.randrange(3) if payload else 0):
                payload[dice.randrange(len(payload))] = dice.randrange(256)
            wire.runtime.send(5, from_node_4(wire, frame.kind, bytes(payload)))

    result, drops = run_with(meddle, scans=12)
    assert drops[5]["malformed"] and drops[5]["truncated"]
    assert result.scans[-1].nodes_up == 9
    assert result.losses_mw == pytest.approx(OPTIMUM, rel=1e-3)
