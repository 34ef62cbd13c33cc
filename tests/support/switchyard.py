"""The simulator behind pymodbus, on a clock that moves with the run, for standalone nodes."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from gridflock.files.point_writer import write_points
from gridflock.files.points import read_points
from gridflock.loop.connection import open_plant
from gridflock.loop.emulation import EmulatedDevices
from gridflock.loop.run import run_loaded
from gridflock.loop.serving import _device
from gridflock.model.deployment import Deployment
from gridflock.model.scenario import Event, PlantOptions
from tests.support.modbus import serving


class Switchyard(EmulatedDevices):
    """As an observer it keeps each snapshot, with the truth and the observation of that time."""

    t_s = 0.0

    def read(self, unit, table, t_s):
        return super().read(unit, table, self.t_s)

    def act(self, event: Event) -> None:
        self._events.append(event)

    @contextmanager
    def serving(self, folder: Path) -> Iterator[Path]:
        """Gives the point list."""
        units = {point.device.unit for point in self.points}
        with serving({unit: _device(self, unit, 0) for unit in units}) as device:
            write_points(folder / "points.csv", self.points, device.removesuffix("/{}"))
            yield folder / "points.csv"

    def start(self, info):
        self._scan_s, self.snapshots, self.truths = info.scenario.scan_s, [], []

    def scan(self, snapshot):
        self.snapshots.append(snapshot)
        self.truths.append(self._simulator.truth())
        self.t_s = snapshot.t_s + self._scan_s

    def close(self):
        pass


def run_standalone(loaded, folder, edit=str, float32=False, **options):
    """The scenario's events on the plant happen at the devices, and the rest among the nodes."""
    yard, plan = Switchyard(loaded), loaded.scenario
    with yard.serving(folder) as path:
        path.write_text(edit(path.read_text()))
        changes = {
            "event": tuple(event for event in plan.event if not event.acts_on_plant),
            "plant": PlantOptions(points=str(path), io="nodes", timeout_s=30, **options),
        }
        points = read_points(path, loaded.grid, True)
        loaded = replace(
            loaded, scenario=plan.model_copy(update=changes), points=points, is_standalone=True
        )
        with open_plant(loaded, None, True) as plant:
            plant.real_time = False
            deployment = Deployment(runtime="virtual", float32=float32)
            return run_loaded(loaded, plant, deployment, [yard]), yard
