"""Runs a storm on the virtual runtime, and keeps all that the promises are about."""

from dataclasses import dataclass, field, replace
from unittest.mock import patch

from gridflock.build.loader import firmware_importer
from gridflock.cluster.cluster import Cluster
from gridflock.loop.reported import Reported
from gridflock.loop.run import run_loaded
from gridflock.model.deployment import Deployment
from gridflock.plants.simulator import Simulator
from tests.support.watching import Watcher


@dataclass
class Log:
    reports: list = field(default_factory=list)  # as the nodes sent them, before the host's gate
    steering: list = field(default_factory=list)  # the same, of the secondary control
    observations: list = field(default_factory=list)  # one for each scan
    applied: list = field(default_factory=list)  # each command, with the scan that it came in
    spoiled: set = field(default_factory=set)  # the epochs and scans of garbage
    snapshots: list = field(default_factory=list)
    owner: dict = field(default_factory=dict)
    result: object = None


class _LoggedPlant(Simulator):
    def __init__(self, loaded, log):
        plan, self._log = loaded.scenario, log
        super().__init__(loaded.grid, loaded.meters, plan.meters.noise, plan.seed, loaded.loads)

    def read(self, t_s):
        self._log.observations.append(super().read(t_s))
        return self._log.observations[-1]

    def apply(self, commands):
        self._log.applied += [(command, len(self._log.observations)) for command in commands]
        super().apply(commands)


def play(storm):
    log, watcher, take = Log(), Watcher(), Reported.take
    take_steering = Cluster.take_steering
    method = firmware_importer(storm.float32)("flock_node.dispatch.sweep")
    sound = method.dispatch

    def dispatch(job):
        outcome = yield from sound(job)
        units = [unit for bus in job.area.buses for unit in bus.generators if unit.target]
        if job.net.scan in storm.garbage and units and units[0].id % 2:
            units[0].target = storm.garbage[job.net.scan](units[0])
            units[0].p_max = float("inf")
            log.spoiled.add((job.net._member.epoch, job.net.scan))
        return outcome

    def keep(reported, report):
        log.reports.append(replace(report, refusals=list(report.refusals)))
        return take(reported, report)

    def keep_steering(cluster):
        reports = take_steering(cluster)
        log.steering += [replace(report, refusals=list(report.refusals)) for report in reports]
        return reports

    with (
        patch.object(Reported, "take", keep),
        patch.object(Cluster, "take_steering", keep_steering),
        patch.object(method, "dispatch", dispatch),
    ):
        deployment = Deployment(runtime="virtual", float32=storm.float32)
        log.result = run_loaded(
            storm.loaded, _LoggedPlant(storm.loaded, log), deployment, [watcher]
        )
    log.snapshots, log.owner = watcher.snapshots, watcher.opening.owner
    return log
