"""Serves the simulator over Modbus TCP, so that an outside plant can be tried with no equipment."""

import asyncio
import time
from collections.abc import Callable, Coroutine
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from pymodbus.constants import ExcCodes
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from gridflock.files.loading import load_scenario
from gridflock.files.point_writer import check_replaceable, write_points
from gridflock.loop.emulation import EmulatedDevices
from gridflock.model.errors import InputError, SetupError
from gridflock.model.scenario import Scenario
from gridflock.plants.relay.wire import quieten_pymodbus

_WAKE_S = 0.2  # on Windows, a wait with no time-out does not hear Ctrl-C
_TABLES = {2: "discrete", 3: "holding", 4: "input", 6: "holding", 16: "holding"}  # by function


def serve_plant(
    scenario: str | Path | Scenario,
    port: int,
    points: str | Path,
    *,
    host: str = "127.0.0.1",
    overwrite: bool = False,
    announce: Callable[[str], None] = lambda address: None,
) -> None:
    """Write the point list, and serve until Ctrl-C. Port 0 is any that is free.

    A file that this did not write is replaced only with `overwrite`.
    """
    if not 0 <= port <= 65535:
        raise InputError(f"the port must be from 0 to 65535, not {port}")
    if not overwrite:
        check_replaceable(Path(points))
    devices = EmulatedDevices(load_scenario(scenario, plant="simulator"))
    quieten_pymodbus()

    async def serve() -> None:
        units = sorted({point.device.unit for point in devices.points})
        started_s = time.monotonic()
        server = ModbusTcpServer(
            [_device(devices, n, started_s) for n in units], address=(host, port)
        )
        try:
            await server.serve_forever(background=True)
        except (RuntimeError, UnicodeError):
            cause = "the port is taken or not permitted, or that is not this computer"
            raise SetupError(f"cannot serve on {host}:{port}: {cause}") from None
        try:
            listener: Any = server.transport
            name, number = listener.sockets[0].getsockname()[:2]
            name = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(name, name)
            address = f"modbus-tcp://{f'[{name}]' if ':' in name else name}:{number}"
            write_points(Path(points), devices.points, address)
            announce(address)
            await server.serving
        finally:
            await server.shutdown()  # type: ignore[no-untyped-call]

    with suppress(KeyboardInterrupt):
        _run_to_its_end(serve())


def _run_to_its_end(work: Coroutine[Any, Any, None]) -> None:
    """On a thread of its own, since the caller's may have a loop running, as a notebook's has."""
    with closing(asyncio.new_event_loop()) as loop, ThreadPoolExecutor(1) as pool:
        task = loop.create_task(work)
        done = pool.submit(loop.run_until_complete, task)
        try:
            while wait([done], _WAKE_S).not_done:
                pass
        except KeyboardInterrupt:
            loop.call_soon_threadsafe(task.cancel)
            raise
        done.result()


def _device(devices: EmulatedDevices, unit: int, started_s: float) -> SimDevice:
    async def act(
        function: int, _: int, address: int, count: int, registers: list[int], given: Any
    ) -> ExcCodes | None:
        if function not in _TABLES:
            return ExcCodes.ILLEGAL_FUNCTION
        words = devices.read(unit, _TABLES[function], time.monotonic() - started_s)
        if _TABLES[function] == "discrete":  # sixteen to a register, the first lowest
            bits = sum(bit << place for place, bit in enumerate(words))
            registers[:] = [bits >> 16 * at & 0xFFFF for at in range(len(registers))]
            return None
        if address + count > len(words):
            return ExcCodes.ILLEGAL_ADDRESS
        registers[: len(words)] = words
        if given and not devices.write(unit, [*words[:address], *given, *words[address + count :]]):
            return ExcCodes.ILLEGAL_VALUE
        return None

    def block(table: str, kind: DataType) -> list[SimData]:
        size = max(len(devices.read(unit, table, 0.0)), 1)
        return [SimData(0, values=[False if kind == DataType.BITS else 0] * size, datatype=kind)]

    bits = block("coil", DataType.BITS), block("discrete", DataType.BITS)
    words = block("holding", DataType.REGISTERS), block("input", DataType.REGISTERS)
    return SimDevice(unit, (*bits, *words), action=act)
