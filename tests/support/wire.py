"""Listens in on a run on the virtual runtime, and can speak into it."""

from contextlib import contextmanager
from unittest.mock import patch

from flock_protocol.frames import Codec
from gridflock import Deployment, Scenario, run
from gridflock.runtimes.virtual import VirtualRuntime
from tests.support.watching import Watcher


class Wire:
    """`sent` has every frame so far, as (address, bytes)."""

    def __init__(self):
        self.sent = []

    def attach(self, runtime):
        self.runtime = runtime
        self.codec = Codec(runtime.testbed.key, runtime.testbed.name)
        runtime.network.tap = lambda address, data: self.sent.append((address, data))

    def frames(self, kind):
        return [self.codec.decode(data) for _, data in self.sent if data[1] == kind]


@contextmanager
def tapped():
    wire, build = Wire(), VirtualRuntime.__init__

    def build_and_attach(runtime, *arguments, **keys):
        build(runtime, *arguments, **keys)
        wire.attach(runtime)

    with patch.object(VirtualRuntime, "__init__", build_and_attach):
        yield wire


def meddled(act, **keys):
    """Call `act(wire, scan)` after each scan of the microgrid. Return the result and snapshots."""

    class Meddler(Watcher):
        def scan(self, snapshot):
            super().scan(snapshot)
            act(wire, snapshot.scan)

    watcher, scenario = Meddler(), Scenario(case="microgrid9a", **keys)
    with tapped() as wire:
        result = run(scenario, deployment=Deployment(runtime="virtual"), observers=[watcher])
    return result, watcher.snapshots
