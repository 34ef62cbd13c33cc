"""Single Modbus requests through pymodbus, with every failure put in words."""

import logging
from collections.abc import Callable
from typing import Any

from pymodbus.client import ModbusSerialClient, ModbusTcpClient
from pymodbus.exceptions import ConnectionException

from flock_node.modbus import NO_CONNECTION, NO_PORT, SILENT, DeviceError, refusal
from gridflock.model.points import BIT_TABLES, Endpoint

_LONGEST_FRAME_BITS = 256 * 11


def quieten_pymodbus() -> None:
    """Its complaints become alarms, and would otherwise be printed across the terminal."""
    logger = logging.getLogger("pymodbus")
    if not logger.handlers:
        logger.addHandler(logging.NullHandler())


class ModbusWire:
    """Each method raises DeviceError. It connects when it has to."""

    def __init__(self, at: Endpoint, timeout_s: float) -> None:
        quieten_pymodbus()
        self._client: ModbusTcpClient | ModbusSerialClient
        if at.scheme == "modbus-tcp":
            self._client = ModbusTcpClient(at.host, port=at.port, timeout=timeout_s, retries=0)
            self._unreachable = NO_CONNECTION
        else:
            self._client = ModbusSerialClient(
                at.host, baudrate=at.baud, parity=at.parity, stopbits=at.stop_bits, retries=0,
                timeout=timeout_s + _LONGEST_FRAME_BITS / at.baud,
            )  # fmt: skip
            self._unreachable = NO_PORT

    def read(self, unit: int, table: str, address: int, count: int) -> list[int]:
        client = self._client
        function = {
            "input": client.read_input_registers, "holding": client.read_holding_registers,
            "discrete": client.read_discrete_inputs, "coil": client.read_coils,
        }[table]  # fmt: skip
        answer = self._ask(lambda: function(address, count=count, device_id=unit))
        words = answer.bits[:count] if table in BIT_TABLES else answer.registers
        if len(words) != count:
            raise DeviceError("answers with the wrong length")
        return list(map(int, words))

    def write(self, unit: int, address: int, words: list[int]) -> None:
        if len(words) == 1:
            self._ask(lambda: self._client.write_register(address, words[0], device_id=unit))
        else:
            self._ask(lambda: self._client.write_registers(address, words, device_id=unit))

    def close(self) -> None:
        self._client.close()  # type: ignore[no-untyped-call]

    def _ask(self, request: Callable[[], Any]) -> Any:
        was_connected = self._client.connected
        if not self._client.connect():
            raise DeviceError(self._unreachable)
        try:
            answer = request()
        except (ConnectionException, OSError):
            self.close()
            if was_connected:  # devices drop connections that are idle, and when they restart
                return self._ask(request)
            raise DeviceError(self._unreachable) from None
        except Exception:  # not only pymodbus's own: a pulled adapter raises those of termios
            self.close()  # so that a late answer is not taken for the next one
            raise DeviceError(SILENT) from None
        if answer.isError():
            raise refusal(answer.exception_code)
        return answer
