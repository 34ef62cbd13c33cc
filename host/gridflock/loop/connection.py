"""Chooses the plant of a run, and holds its connections open for as long as the run lasts."""

from collections.abc import Iterator
from contextlib import closing, contextmanager

from gridflock.cluster.plans import StandaloneLayout
from gridflock.loop.onlooker import ReportedPlant
from gridflock.model.errors import InputError
from gridflock.model.loaded import LoadedScenario
from gridflock.plants.outside import OutsidePlant
from gridflock.plants.playback import Playback
from gridflock.plants.port import PlantPort
from gridflock.plants.public import Plant


@contextmanager
def open_plant(
    loaded: LoadedScenario,
    plant: Plant | None = None,
    arm: bool | None = None,
    leave_running: bool = False,
) -> Iterator[PlantPort | None]:
    """None stands for the simulator. A point list is written to only if `arm` is True itself."""
    if loaded.is_standalone and loaded.grid.droop:
        raise InputError(
            'droop needs io = "host" under [plant]: nodes on their own cannot control it yet'
        )
    if loaded.is_standalone:
        yield ReportedPlant(StandaloneLayout(loaded, resumes=leave_running), armed=arm is True)
    elif leave_running:
        raise InputError('--leave-running needs io = "nodes" under [plant]: others need the host')
    elif plant is not None:
        if not isinstance(plant, Plant):
            raise InputError("`plant` must be an instance of a subclass of gridflock.Plant")
        yield OutsidePlant(loaded, plant, armed=arm is None or arm is True)
    elif loaded.points:
        from gridflock.plants.relay.devices import DeviceSet
        from gridflock.plants.relay.plant import Relay

        with closing(DeviceSet(loaded, loaded.points)) as devices:
            yield OutsidePlant(loaded, Relay(loaded, devices), armed=arm is True, explains=True)
    elif arm:
        raise InputError("there is nothing to arm: the scenario has no `points` under [plant]")
    elif loaded.log:
        yield OutsidePlant(loaded, Playback(loaded.log, loaded.scenario.scan_s), armed=False)
    else:
        yield None
