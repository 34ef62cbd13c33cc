"""Builds the device that a board's settings describe. It is unloaded once it has done so."""

import sys
import time
from binascii import unhexlify

import machine

# Each level of import takes stack, so the node's lower layers are loaded first, from here.
from flock_node import VERSION, job, scans  # noqa: F401
from flock_node.boards import storage
from flock_node.boards.controls import Button, Led
from flock_node.boards.device import Device
from flock_protocol import const
from flock_protocol.status import Status

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    Settings = dict[str, Any]


def assemble(settings: "Settings") -> Device:
    board = settings["board"]
    name = settings["name"] or storage.default_name(board, _serial_number())
    status = Status(name, board, VERSION, storage.stored_bus())
    device = Device(status, settings["testbed"], unhexlify(settings["key"]), _link(settings))

    def wire(part: str, make: "Callable[..., Any]", *arguments: "Any") -> "Any":
        """A pin that the board lacks must not keep it from the network, where it can say so."""
        try:
            return make(settings, *arguments)
        except (ValueError, TypeError, OSError) as error:
            status.error = "cannot use the pin of the %s: %s" % (part, error)
            return None

    device.led = wire("led", _control, "led", Led)
    device.button = wire("button", _control, "button", Button)
    device.knob = wire("potentiometer", _knob)
    fields = wire("meters or set-point", _pins, status), wire("I2C bus", _monitors, status)
    device.fields = [field for field in fields if field]
    if settings["wifi"]:
        from flock_node.boards.wifi import Wifi

        device.wifi = Wifi(settings["wifi"])
    return device


def _serial_number() -> bytes:
    """On a C5 or C6, `unique_id` is an EUI-64 cut short, which a whole batch of boards shares."""
    number: bytes = machine.unique_id()
    if number[3:5] == b"\xff\xfe" and sys.platform != "rp2":
        import network

        number = network.WLAN(network.STA_IF).config("mac")
    return number


def _link(settings: "Settings") -> "tuple[Any, ...]":
    board, broker = settings["board"], settings["broker"]
    if not settings["wifi"]:
        from flock_node.links.serial import UART_WINDOW, SerialLink

        # Only a Pico's console is sure to be USB, which has flow control of its own.
        window = 0 if board.startswith("pico") else UART_WINDOW
        return SerialLink, sys.stdin.buffer, sys.stdout.buffer, window
    if broker["ca"] is not None:
        from flock_node.boards.secure_link import SecureLink

        return SecureLink, dict(settings)  # a copy, since the boot empties them
    login = broker["host"], broker["port"], broker["username"], broker["password"]
    if board.startswith("esp32"):  # whose sockets do not block
        from flock_node.links.mqtt import MqttLink

        return (MqttLink,) + login
    from flock_node.links.paced import PacedLink

    return (PacedLink,) + login


def _control(settings: "Settings", part: str, make: "Callable[[Any], Any]") -> "Any":
    pin = settings["wiring"].get(part)
    if pin is None:
        pin = settings["chip"][part]
    return None if pin is None else make(pin)


def _knob(settings: "Settings") -> "Any":
    pin = settings["wiring"].get("potentiometer")
    if pin is None:
        return None
    from flock_node.boards.analog import Input, Potentiometer

    return Potentiometer(Input(pin, settings["chip"]["adc_mv"]))


def _pins(settings: "Settings", status: Status) -> "Any":
    wiring = settings["wiring"]
    if not wiring.get("voltage") and not wiring.get("set_point"):
        return None
    from flock_node.boards.pin_field import PinField

    return PinField(settings, status, time.ticks_us)  # type: ignore[arg-type]


def _monitors(settings: "Settings", status: Status) -> "Any":
    if not settings["wiring"].get("ina"):
        return None
    from flock_node.boards.ina_field import InaField

    return InaField(settings["wiring"], status)
