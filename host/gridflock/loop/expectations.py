"""What each point of a point list should read, going by all the others."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from flock_protocol import config
from flock_sim.grid import Complexes
from flock_sim.meters import SOURCES
from flock_sim.network import build_network
from flock_sim.powerflow import solve_flow
from flock_sim.readings import MeterModel
from gridflock.model.loaded import LoadedScenario
from gridflock.model.points import READINGS, SETTINGS, DeviceAddress, DevicePoint
from gridflock.model.references import generator_row, lone_buses
from gridflock.plants.outside import OutsidePlant
from gridflock.plants.public import Indication, Plant, SetPoint
from gridflock.plants.relay.devices import DeviceSet
from gridflock.plants.relay.link import Poll
from gridflock.plants.relay.plant import Relay
from gridflock.solvers.estimator import estimate_centrally

_VM_TOLERANCE = 0.1
_TOLERANCE = 0.15  # of what is expected
_LEAST_TOLERANCE = 0.01  # of the grid's load
_FREQUENCY_TOLERANCE = 0.1  # of the nominal one
_PLAUSIBLE = 5  # times the grid's load


def expectations(
    loaded: LoadedScenario, devices: DeviceSet, asked_s: float, polls: Mapping[DeviceAddress, Poll]
) -> tuple[str, dict[DevicePoint, tuple[float, float]]]:
    """What each point should read, and within what: by an estimate without the false readings.

    Where the readings give none, the case's own power flow has to do.
    """
    size_mva = float(np.hypot(loaded.grid.buses.pd_mw, loaded.grid.buses.qd_mvar).sum())
    size_mva = size_mva or loaded.grid.base_mva
    relay = Relay(loaded, devices)
    plausible = {device: _plausible(poll, size_mva) for device, poll in polls.items()}
    plant = OutsidePlant(loaded, _Seen(relay.interpret(asked_s, plausible)), armed=False)
    seen = plant.read(0.0)
    grid = loaded.grid.with_branches(in_service=seen.closed)
    grid = grid.with_generators(in_service=seen.modes != config.OFF)
    network, sources = build_network(grid), {code: name for name, code in SOURCES.items()}
    columns = plant.meters, seen.sample.value, seen.sample.sigma, seen.sample.source
    readings = [
        replace(meter, value=value, sigma=sigma, source=sources[source])  # type: ignore[arg-type]
        for meter, value, sigma, source in zip(*columns, strict=True)
        if source != config.ABSENT
    ]
    if not grid.running.any():
        return "nothing, since no generator runs", {}
    estimate = estimate_centrally(grid, readings, alpha=1e-4, remove_bad_data=True)
    voltage: Complexes
    if estimate.status == "ok":
        basis = "an estimate from all the readings"
        voltage = np.asarray(estimate.vm * np.exp(1j * np.radians(estimate.va_deg)), dtype=complex)
    elif (flow := solve_flow(grid, network)).converged:
        basis, voltage = "the case's power flow, since the readings give no estimate", flow.voltage
    else:
        return "nothing, since neither the readings nor the case give a state", {}
    metered = [point for point in loaded.points if point.kind in READINGS]
    values = MeterModel(grid, network, plant.meters[: len(metered)]).values(voltage)
    expected = dict(zip(metered, values.tolist(), strict=True))
    injections = voltage * (network.y_bus @ voltage).conj() * grid.base_mva
    expected |= _of_generators(loaded, voltage.tolist(), injections.tolist(), seen.modes.tolist())
    least = {"angle": 5.0, "i": _LEAST_TOLERANCE * size_mva / grid.base_mva, "v": _VM_TOLERANCE}
    tolerances = {
        point: (
            value,
            least.get(point.kind.split("-")[-1], _LEAST_TOLERANCE * size_mva)
            + _TOLERANCE * abs(value) * (point.kind[-1] != "v"),
        )
        for point, value in expected.items()
    }
    for point in loaded.points:
        if point.kind == "f" and grid.droop and seen.live[grid.index[point.bus]]:
            nominal_hz = grid.droop.frequency_hz
            tolerances[point] = nominal_hz, _FREQUENCY_TOLERANCE * nominal_hz
    return basis, tolerances


def _of_generators(
    loaded: LoadedScenario,
    voltage: Sequence[complex],
    injections: Sequence[complex],
    modes: Sequence[int],
) -> dict[DevicePoint, float]:
    """A bus's injection tells of a generator only where nothing else is at the bus."""
    grid, expected = loaded.grid, {}
    for point in loaded.points:
        if point.kind.startswith("output") or point.kind in SETTINGS:
            row, at = generator_row(grid, point.bus, point.circuit), grid.index[point.bus]
            mode, droops = modes[row], grid.forming[row]  # away from its set-point
            in_force = {
                "set-p": mode in (config.HOLDS_Q, config.HOLDS_V) and not droops,
                "set-q": mode == config.HOLDS_Q, "set-v": mode >= config.HOLDS_V,
            }  # fmt: skip
            if not in_force.get(point.kind, True) or (
                not point.register and point.kind in SETTINGS
            ):
                continue
            if point.kind == "set-v":
                expected[point] = abs(voltage[at])
            elif point.bus in lone_buses(grid):
                expected[point] = (
                    injections[at].real if point.kind[-1] == "p" else injections[at].imag
                )
    return expected


def _plausible(poll: Poll, size_mva: float) -> Poll:
    """Without the values that would only keep an estimate from converging."""

    def fits(point: DevicePoint, value: float) -> bool:
        if point.kind == "v":
            return 0.7 < value < 1.3
        return point.kind[-1] not in "pq" or 1e-12 < abs(value) / size_mva < _PLAUSIBLE or not value

    return replace(poll, values={p: v for p, v in poll.values.items() if fits(p, v * p.factor)})


class _Seen(Plant):
    """One poll, already made."""

    def __init__(self, items: Sequence[Indication]) -> None:
        self._items = items

    def read(self, t_s: float) -> Sequence[Indication]:
        return self._items

    def apply(self, set_points: Sequence[SetPoint]) -> None:
        """A probe writes nothing."""
