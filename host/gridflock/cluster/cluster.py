"""A hub joined to a runtime: the nodes of one run, from their start to their end."""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from flock_protocol.commands import expiry_ms
from flock_protocol.faults import Faults
from flock_protocol.frames import fingerprint
from flock_protocol.host_cpython import pack_config
from flock_protocol.status import SEQUENCE, Status
from flock_protocol.topics import HOST
from gridflock.cluster.droop import droop_settings, source_droops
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
_ABLE_SEQUENCE = 2  # the first whose firmware has what `_needs` names
_RECONNECT_MS = 4500  # a node's longest pause between two tries at the broker, and its knock
_STAND_DOWN_MS = 5000
# A node takes these for granted, and spends no heap on them.
_UNSAID = {"params": {}, "objective": "losses", "line_limit": "current", "varies": False}


def open_runtime(
    deployment: Deployment,
    seed: int,
    extra: Mapping[str, Path],
    has_boards: bool = False,
    plant: str = "",
) -> Runtime:
    """`plant` is a name for the equipment, where the nodes talk to it themselves."""
    if deployment.runtime in (None, "virtual"):
        from gridflock.runtimes.virtual import VirtualRuntime

        return VirtualRuntime(seed, deployment.float32, extra, has_real_io=bool(plant))
    from gridflock.runtimes.processes import ProcessRuntime

    return ProcessRuntime(deployment, extra, has_boards, plant)


class Cluster:
    """Call `start`, then `publish` a scan and `pump` for its reports, as often as needed.

    Unless it is `armed`, no node puts a set-point out to a device or a pin of its own.
    `settle_s` is how long the plant's readings take to show a new set-point.
    """

    def __init__(
        self,
        layout: Layout,
        settings: Settings,
        runtime: Runtime,
        scan_s: float,
        network: Network,
        armed: bool = True,
        settle_s: float = 0.0,
    ) -> None:
        self.layout, self.settings, self.runtime = layout, settings, runtime
        self.network, self._settle_s = network, settle_s
        self._slow = {
            layout.nodes_of_link(link.bus, link.to): link.delay_ms for link in network.link
        }
        self.scan_ms = round(scan_s * 1000)
        self.cut: set[frozenset[int]] = set()  # pairs of nodes that cannot hear each other
        self.resets = 0  # of the plant, after which sources must forget their offsets
        self.dated: dict[int, Status] = {}  # by node: devices that lack the newest sequence
        self._sequence = SEQUENCE
        # A node that is fed by the host takes silence for yes, and a standalone one for no.
        self._arming = {"armed": armed} if armed == layout.is_standalone else {}
        self._run = int.from_bytes(runtime.entropy(3))
        self.hub = Hub(layout, runtime.testbed, runtime.entropy, self.scan_ms, self._config_of)
        if self._needs():
            self.hub.roster.least_sequence = _ABLE_SEQUENCE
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
        if self.runtime.was_left_running:
            tell("looking for the nodes that were left running")
            until_ms = self.runtime.now_ms() + _RECONNECT_MS + 5 * self.scan_ms // 4
            self.pump(until_ms, lambda: not self.absent())
        emulated = {d.asks_for for d in self.hub.devices.values() if not d.is_board}
        for node in self.layout.shares:
            if node not in emulated or not self.runtime.was_left_running:
                self.runtime.start_node(node)
        # A run that is going on without some node must not be kept from view.
        excused = set(remote) if self.found_running() else set()

        def awaited() -> list[int]:
            return [node for node in self.absent() if node not in excused]

        late, since_ms = awaited(), self.runtime.now_ms()
        told: list[int] = []
        warned: set[str] = set()
        while late:
            self.pump(self.runtime.now_ms() + (500 if remote else 3000), lambda: not awaited())
            notices = self.runtime.notices()
            if notices and not remote:
                raise SetupError(notices[0])
            self.raise_failures()
            before, late = late, awaited()
            if late != before:
                since_ms = self.runtime.now_ms()
            elif not remote and self.runtime.now_ms() > since_ms + _BOOT_MS + 10 * self.scan_ms:
                raise SetupError(f"node {late[0]} did not come up")
            if late and (late != told or notices):
                for text in [*notices, f"waiting for node {listed(late)}"]:
                    tell(text)
                told = late
            for text in set(self.unable()) - warned:
                tell(text)
                warned.add(text)

    def found_running(self) -> list[int]:
        """The standalone nodes that were at work before this host came."""
        holders = self.hub.roster.holders if self.layout.is_standalone else {}
        return sorted(node for node, device in holders.items() if device.was_running)

    def unable(self) -> list[str]:
        """A line for each device that is too old for this run."""
        cannot = " or ".join(self._needs())
        return [
            f"{device.name} has older firmware, which cannot {cannot}: flash it again"
            for device in self.hub.devices.values()
            if device.status and device.status.sequence < self.hub.roster.least_sequence
        ]

    def stand_down(self) -> list[int]:
        """Tell every node to stop. Return those that were not heard doing so."""
        roster = self.hub.roster
        holders = dict(roster.holders)
        expected = self.layout.shares.keys() - roster.unplugged
        for node in self.layout.shares:
            roster.unplug(node)

        def stopped() -> set[int]:
            return {node for node, device in holders.items() if device.configured}

        self.pump(self.runtime.now_ms() + _STAND_DOWN_MS, lambda: stopped() == holders.keys())
        return sorted(expected - stopped())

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
        if observation.droop and self.layout.first_set_points is None:
            self.layout.first_set_points = observation.droop.set_points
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

    def take_steering(self) -> list[Report]:
        """What the secondary control has sent, in its order."""
        steering, self.hub.steering = self.hub.steering, []
        return steering

    def reconfigure(self) -> None:
        """Pass on a change of `settings`, `network` or `cut`."""
        faults, self._sequence = self._faults(HOST), self._common_sequence()
        self.hub.faults = Faults(faults, HOST) if faults else None
        for device in self.hub.roster.holders.values():
            self.hub.configure(device)

    def _needs(self) -> list[str]:
        """What this run asks of every node, and the first release's firmware cannot do."""
        abilities = {
            "talk to devices": self.layout.is_standalone,
            "dispatch for cost": self.settings.objective == "cost",
            "limit a line's power": self.layout.grid.line_limit == "power",
            "follow available power, prices and charge": bool(self.layout.resources),
            "control a grid with droop": self.layout.grid.droop is not None,
        }
        return [ability for ability, is_needed in abilities.items() if is_needed]

    def _faults(self, sender: int) -> dict[str, Any] | None:
        cut = sorted(node for pair in self.cut if sender in pair for node in pair - {sender})
        faults = self.network.model_dump(exclude={"link"})
        if slow := [[*pair - {sender}, ms] for pair, ms in self._slow.items() if sender in pair]:
            faults["slow"] = slow
        if not cut and not any(faults.values()):
            return None
        return faults | {"cut": cut, "seed": self.settings.seed}

    def _config_of(self, node: int) -> bytes:
        status = self.hub.roster.holders[node].status
        self.dated.pop(node, None)
        if status and status.sequence < SEQUENCE:
            self.dated[node] = status
        settings = asdict(self.settings) | {"sequence": self._common_sequence()} | self._arming
        settings |= {"dc": True} if self.layout.grid.is_dc else {}
        settings |= {
            "control": self.layout.told_control(self.settings.control),
            "line_limit": self.layout.grid.line_limit,
            "varies": bool(self.layout.resources),
        }
        settings = {
            key: value for key, value in settings.items() if (key, value) not in _UNSAID.items()
        }
        own: dict[str, Any] = {}
        grid = self.layout.grid
        if grid.droop:
            settings |= {
                "feature": "droop",
                "droop": droop_settings(grid, self._settle_s, self.resets),
            }
            rows = self.layout.shares[node].generators
            own["sources"] = source_droops(grid, rows, self.layout.base_mva)
        else:
            del settings["secondary"]
            if self.layout.is_standalone or self.layout.resources:
                settings["feature"] = "standalone" if self.layout.is_standalone else "resources"
        if self.settings.objective == "cost":
            own["costs"] = self.layout.costs(node)
        if batteries := self.layout.batteries(node):
            own["batteries"] = batteries
        area, io = self.layout.area(node), self.layout.io(node)
        # The same plan is the same run, so a host that comes back disturbs nobody.
        run = fingerprint(json.dumps(io["plan"]).encode()) if io else self._run
        # A user's method may write to a node's model of its area, which the next must not inherit.
        for name in self.settings.estimator, self.settings.optimizer:
            run ^= fingerprint(name.encode()) if name.startswith("user_") else 0
        return pack_config(node, run, self.scan_ms, settings, area, self._faults(node), io, own)

    def _common_sequence(self) -> int:
        """A dated device counts until another takes its node, since it may come back."""
        return min((status.sequence for status in self.dated.values()), default=SEQUENCE)
