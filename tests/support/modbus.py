"""Modbus devices for tests: pymodbus serves tables that a test fills in, on loopback or a pty."""

import asyncio
import os
import select
import struct
import threading
import tty
from contextlib import ExitStack, contextmanager

from pymodbus.constants import ExcCodes
from pymodbus.server import ModbusSerialServer, ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

TABLES = {3: "holding", 4: "input", 6: "holding", 16: "holding"}


def words(code, *values):
    data = struct.pack(f">{len(values)}{code}", *values)
    return list(struct.unpack(f">{len(data) // 2}H", data))


def number(code, registers):
    return struct.unpack(f">{code}", struct.pack(f">{len(registers)}H", *registers))[0]


class Unit:
    """It refuses an address that its tables lack. `fault` is an exception's code, or "silent"."""

    def __init__(self, **tables):
        self.tables = {"input": {}, "holding": {}} | tables
        self.reads, self.writes = [], []
        self.fault = self.write_fault = None
        self.before_read = self.after_write = lambda: None

    def put(self, table, address, registers):
        self.tables[table].update(enumerate(registers, address))

    def get(self, table, address, count):
        return [self.tables[table][at] for at in range(address, address + count)]

    async def act(self, function, _, address, count, registers, given):
        if self.fault == "silent":
            await asyncio.Future()
        if fault := self.fault or (given and self.write_fault):
            return ExcCodes(fault)
        table = TABLES[function]
        if given:
            self.writes.append((address, list(given)))
            self.put(table, address, given)
            self.after_write()
            return None
        self.reads.append((table, address, count))
        self.before_read()
        try:
            registers[address : address + count] = self.get(table, address, count)
        except KeyError:
            return ExcCodes.ILLEGAL_ADDRESS
        return None


def _device(identity, unit, size):
    bits = ([SimData(0, values=[False] * 16, datatype=DataType.BITS)] for _ in range(2))
    tables = ([SimData(0, values=[0] * size, datatype=DataType.REGISTERS)] for _ in range(2))
    return SimDevice(identity, (*bits, *tables), action=unit.act)


@contextmanager
def _null_modem():
    """The names of two ptys that are wired to each other."""
    (one, near), (other, far), (stop, stopper) = os.openpty(), os.openpty(), os.pipe()
    tty.setraw(near), tty.setraw(far)

    def carry():
        while stop not in (ready := select.select([one, other, stop], [], [])[0]):
            for end in ready:
                os.write(other if end == one else one, os.read(end, 4096))

    thread = threading.Thread(target=carry)
    thread.start()
    try:
        yield os.ttyname(near), os.ttyname(far)
    finally:
        os.write(stopper, b"x")
        thread.join()
        for end in one, near, other, far, stop, stopper:
            os.close(end)


@contextmanager
def serving(units, serial=False, size=300, port=0):
    """Gives the devices' address, with `{}` for the unit. A unit may also be pymodbus's own."""
    loop = asyncio.new_event_loop()
    thread = threading.Thread(target=loop.run_forever)

    async def start(line):
        devices = [
            _device(identity, unit, size) if isinstance(unit, Unit) else unit
            for identity, unit in units.items()
        ]
        if line:
            server = ModbusSerialServer(devices, port=line, baudrate=115200)
        else:
            server = ModbusTcpServer(devices, address=("127.0.0.1", port))
        await server.serve_forever(background=True)
        return server

    async def stop(server):
        await server.shutdown()
        for task in asyncio.all_tasks() - {asyncio.current_task()}:
            task.cancel()

    with ExitStack() as stack:
        near, far = stack.enter_context(_null_modem()) if serial else (None, None)
        thread.start()
        stack.callback(loop.close)
        stack.callback(thread.join)
        stack.callback(loop.call_soon_threadsafe, loop.stop)
        server = asyncio.run_coroutine_threadsafe(start(far), loop).result()
        stack.callback(lambda: asyncio.run_coroutine_threadsafe(stop(server), loop).result())
        if serial:
            yield f"modbus-rtu://{near}/{{}}?baud=115200"
        else:
            yield f"modbus-tcp://127.0.0.1:{server.transport.sockets[0].getsockname()[1]}/{{}}"
