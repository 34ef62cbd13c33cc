"""The start and the end of a run that can go on without its host."""

import hashlib
import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager

from gridflock.cluster.cluster import Cluster
from gridflock.model.deployment import Deployment
from gridflock.model.errors import InputError
from gridflock.model.loaded import LoadedScenario
from gridflock.model.scenario import Scenario
from gridflock.model.text import listed
from gridflock.mqtt.testbeds import reserved
from gridflock.runtimes.lease import lease_path, left_running

_log = logging.getLogger(__name__)


def plant_name(scenario: Scenario) -> str:
    """The same for every run on one point list."""
    path = os.path.realpath(scenario.plant.points) if scenario.plant.points else scenario.case
    return "plant-" + hashlib.sha256(os.fsencode(path)).hexdigest()[:12]


@contextmanager
def sole_use(loaded: LoadedScenario, deployment: Deployment | None) -> Iterator[None]:
    """Of a plant's devices: no other run, and no nodes of an earlier one that this cannot find."""
    if not (loaded.points or loaded.is_standalone):
        yield
        return
    name, is_virtual = plant_name(loaded.scenario), deployment and deployment.runtime == "virtual"
    with reserved(name, "this plant is in use by another run"):
        if (is_virtual or not loaded.is_standalone) and os.path.exists(lease_path(name)):
            cause = 'and only a run with io = "nodes" that is not virtual can find them'
            raise left_running(lease_path(name), cause)
        yield


def check_can_leave(deployment: Deployment) -> None:
    if deployment.runtime == "virtual":
        raise InputError("--leave-running needs --runtime cpython or micropython, not virtual")
    if deployment.serial:
        raise InputError(
            "boards on USB lose their bridge with the host: for --leave-running, bridge them with "
            "`gridflock nodes --serial` and name them in --remote"
        )


@contextmanager
def standing_down(cluster: Cluster, leave_running: bool) -> Iterator[None]:
    """However the run ends. One that never got going is not left running."""
    try:
        yield
    finally:
        leaves = leave_running and (bool(cluster.hub.scan) or cluster.runtime.was_left_running)
        cluster.runtime.leave_running(leaves)
        if not leaves and (unheard := cluster.stand_down()):
            _log.warning(
                f"node {listed(unheard)} was not heard standing down: if it is a board or on "
                "another computer, it may still be running"
            )
