"""A hub joined to a runtime: the nodes of one run, from their start to their end."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from flock_protocol.commands import expiry_ms
from flock_protocol.faults import Faults
from flock_protocol.host_cpython import pack_config
from flock_protocol.status import SEQUENCE, Status
from flock_protocol.topics import HOST
from gridflock.cluster.hub import Hub
from gridflock.cluster.layout import Layout
from gridflock.cluster.reports import Report
from gridflock.model.deployment import Deployment
from gridflock.model.errors import InputError, SetupError
from gridflock.model.scenario import Network
from gridflock.model.settings import Settings
from gridflock.model.text import listed
from gridflock.plants.port import Observation
from gridflock.runtimes.base import Runtime

_BOOT_MS = 60_000  # for emulated nodes, after the last one that came up


def open_runtime(
    deployment: Deployment, seed: int, extra: Mapping[str, Path], has_boards: bool = False
) -> Runtime:
    if deployment.runtime in (None, "virtual"):
        from gridflock.runtimes.virtual import VirtualRuntime

        return VirtualRuntime(seed, deployment.float32, extra)
    from gridflock.runtimes.processes import ProcessRuntime

    return ProcessRuntime(deployment, extra, has_boards)


class Cluster:
    """Call `start`, then `publish` a scan and `pump` for its reports, as often as needed."""

    def __init__(
        self, layout: Layout, settings: Settings, runtime: Runtime, scan_s: float, network: Network
    ) -> None:
        self.layout, self.settings, self.runtime = layout, settings, runtime
        self.network = network
        self.scan_ms = round(scan_s * 1000)
        self.cut: set[frozenset[int]] = set()  # pairs of nodes that cannot hear each other
        self.dated: dict[int, Status] = {}  # by node: devices that lack the newest sequence
        self._sequence = SEQUENCE
        self._run = int.from_bytes(runtime.entropy(3))
        self.hub = Hub(layout, runtime.testbed, runtime.entropy, self.scan_ms, self._config_of)
        self.reconfigure()

    @property
    def expiry_ms(self) -> int:
        return expiry_ms(self.settings.expiry_scans, self.scan_ms)

    def start(self, remote: Sequence[int], tell: Callable[[str], None]) -> None:
        """Start the nodes, and wait for each to take its area. The `remote` ones may take for ever.

        `tell` hears what is being waited for.
        """
        if strangers := [node for node in remote if node not in self.layout.shares]:
            raise InputError(f"--remote {strangers[0]}: no node has that as its lowest bus")
        for node in self.layout.shares:
            self.runtime.start_node(node)
        late, since_ms = self.absent(), self.runtime.now_ms()
        told: list[int] = []
        while late:
            self.pump(self.runtime.now_ms() + (500 if remote else 3000), lambda: not self.absent())
            notices = self.runtime.notices()
            if notices and not remote:
                raise SetupError(notices[0])
            self.raise_failures()
            before, late = late, self.absent()
            if late != before:
                since_ms = self.runtime.now_ms()
            elif not remote and self.runtime.now_ms() > since_ms + _BOOT_MS + 10 * self.scan_ms:
                raise SetupError(f"node {late[0]} did not come up")
            if late and (late != told or notices):
                for text in [*notices, f"waiting for node {listed(late)}"]:
                    tell(text)
                told = late

    def raise_failures(self) -> None:
        for notice in self.runtime.notices():
            raise SetupError(notice)
        for device in self.hub.roster.holders.values():
            if device.status and device.status.error and not device.is_board:
                raise SetupError(f"node {device.node} failed: {device.status.error}")

    def absent(self) -> list[int]:
        holders = self.hub.roster.holders
        return [n for n in self.layout.shares if n not in holders or not holders[n].configured]

    def publish(self, observation: Observation) -> None:
        self.hub.now_ms = self.runtime.now_ms()
        self.hub.publish(observation)

    def pump(self, until_ms: int, done: Callable[[], bool] = lambda: False) -> None:
        """Carry frames both ways until a time, or until something is done."""
        hub, runtime = self.hub, self.runtime
        wait_ms = 0
        while True:
            # What has arrived comes before the time-outs, in case this process was held up.
            arrived = runtime.receive(wait_ms)
            hub.now_ms = runtime.now_ms()
            for frame in arrived:
                hub.receive(frame)
            if self._sequence != self._common_sequence():
                self.reconfigure()
            due_ms = hub.poll()
            for address, frame in hub.outbox:
                runtime.send(address, frame)
            hub.outbox.clear()
            if hub.now_ms >= until_ms or done():
                return
            wait_ms = max(min(due_ms, until_ms) - runtime.now_ms(), 0)

    def take_reports(self) -> list[Report]:
        reports, self.hub.reports = self.hub.reports, []
        return reports

    def reconfigure(self) -> None:
        """Pass on a change of `settings`, `network` or `cut`."""
        faults, self._sequence = self._faults(HOST), self._common_sequence()
        self.hub.faults = Faults(faults, HOST) if faults else None
        for device in self.hub.roster.holders.values():
            self.hub.configure(device)

    def _faults(self, sender: int) -> dict[str, Any] | None:
        cut = sorted(node for pair in self.cut if sender in pair for node in pair - {sender})
        faults = self.network.model_dump()
        if not cut and not any(faults.values()):
            return None
        return faults | {"cut": cut, "seed": self.settings.seed}

    def _config_of(self, node: int) -> bytes:
        status = self.hub.roster.holders[node].status
        self.dated.pop(node, None)
        if status and status.sequence < SEQUENCE:
            self.dated[node] = status
        settings = asdict(self.settings) | {"sequence": self._common_sequence()}
        area = self.layout.area(node)
        return pack_config(node, self._run, self.scan_ms, settings, area, self._faults(node))

    def _common_sequence(self) -> int:
        """A dated device counts until another takes its node, since it may come back."""
        return min((status.sequence for status in self.dated.values()), default=SEQUENCE)
