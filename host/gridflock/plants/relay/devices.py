"""All the devices of a point list, polled together."""

import time
from collections.abc import Mapping, Sequence

from flock_protocol.commands import expiry_ms
from gridflock.model.loaded import LoadedScenario
from gridflock.model.points import DeviceAddress, DevicePoint, Endpoint
from gridflock.model.references import lone_buses
from gridflock.plants.relay.link import DeviceLink, Poll
from gridflock.plants.relay.modbus import ModbusLink
from gridflock.plants.relay.udp import UdpLink


class DeviceSet:
    """A reading or a set-point that is `expiry_s` old is of no more use."""

    def __init__(self, loaded: LoadedScenario, points: Sequence[DevicePoint]) -> None:
        plan, grid = loaded.scenario, loaded.grid
        self.expiry_s = expiry_ms(plan.control.expiry_scans, round(plan.scan_s * 1000)) / 1000
        revert_s, lone = plan.plant.revert_after_s(plan.scan_s), lone_buses(grid)
        self._links: dict[Endpoint, DeviceLink] = {}
        try:
            for endpoint in dict.fromkeys(point.device.endpoint for point in points):
                own = [point for point in points if point.device.endpoint == endpoint]
                self._links[endpoint] = (
                    UdpLink(own, self.expiry_s)
                    if endpoint.scheme == "udp"
                    else ModbusLink(own, lone, plan.plant.timeout_s, revert_s, self.expiry_s)
                )
        except BaseException:
            self.close()
            raise

    def poll(self, patience_s: float) -> tuple[float, dict[DeviceAddress, Poll]]:
        """When it asked, and each device's latest answer, which is older if the device is slow."""
        until_s, links = time.monotonic() + patience_s, self._links.values()
        for link in links:
            link.flush(until_s - patience_s / 2)
        asked_s, polls = time.monotonic(), dict[DeviceAddress, Poll]()
        for link in links:
            link.request()
        for link in links:
            polls |= link.polls(asked_s, until_s)
        return asked_s, polls

    def write(self, endpoint: Endpoint, values: Mapping[DevicePoint, float]) -> None:
        self._links[endpoint].write(values)

    def take_troubles(self) -> list[tuple[DevicePoint, str, bool]]:
        return [trouble for link in self._links.values() for trouble in link.take_troubles()]

    def close(self) -> None:
        until_s = time.monotonic() + 1
        for link in self._links.values():
            link.flush(until_s)
            link.close()
