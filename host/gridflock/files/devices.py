"""A point list's `device` and `register` cells. Each reader raises ValueError with the cause."""

import re
from urllib.parse import parse_qsl

from gridflock.files.fields import one_of
from gridflock.files.numbers import whole_number
from gridflock.files.text import Cell
from gridflock.model.points import UDP_FORMATS, DeviceAddress, Endpoint
from gridflock.model.text import quoted

_HOST = r"(?:\[(?P<v6>[0-9a-f:.]+)\]|(?P<host>(?:[\w-]{1,63}\.)*[\w-]{1,63}))"
_FORMS = {
    "modbus-tcp": (
        rf"{_HOST}(?::(?P<port>\d+))?/(?P<unit>\d+)/?", (), "modbus-tcp://HOST:PORT/UNIT",
    ),
    "modbus-rtu": (
        r"(?P<host>[^:\0]+(?::[^/\0][^\0]*)?)/(?P<unit>\d+)/?", ("baud", "parity", "stopbits"),
        "modbus-rtu://PORT/UNIT?baud=9600",
    ),
    "udp": (rf"{_HOST}:(?P<port>\d+)/?", ("format", "listen"), "udp://HOST:PORT?format=&listen="),
}  # fmt: skip


def read_device(cell: Cell) -> DeviceAddress:
    scheme, _, rest = str(cell).partition("://")
    scheme, (place, _, query) = scheme.lower(), rest.partition("?")
    if scheme not in _FORMS:
        forms = ", ".join(form for *_, form in _FORMS.values())
        raise ValueError(f"{quoted(cell)} has none of the forms {forms}")
    pattern, known, form = _FORMS[scheme]
    if not (found := re.fullmatch(pattern, place, re.IGNORECASE | re.ASCII)):
        raise ValueError(f"{quoted(cell)} does not have the form {form}")
    options = {key.lower(): value for key, value in parse_qsl(query, keep_blank_values=True)}
    for key in sorted(options.keys() - set(known)):
        raise ValueError(f"has the unknown option {quoted(key)}: the form is {form}")
    if scheme == "modbus-rtu":
        return DeviceAddress(_line(found["host"], options), _within("unit", found["unit"], 1, 247))
    host = (found["host"] or found["v6"]).lower()
    port = _within("port", found["port"] or "502", 1, 65535)
    if scheme == "udp":
        return DeviceAddress(_stream(host, port, options))
    return DeviceAddress(Endpoint("modbus-tcp", host, port), _within("unit", found["unit"], 0, 255))


def read_register(cell: Cell) -> tuple[str, int]:
    """The table and the address. A bare number is an index into a vector."""
    table, colon, number = str(cell).rpartition(":")
    if not colon:
        return "index", whole_number(cell)
    table, number = one_of(("input", "holding", "discrete", "coil"))(table), number.strip()
    if re.fullmatch(r"0x[0-9a-f]{1,8}", number, re.IGNORECASE):
        number = str(int(number, 16))
    return table, _within("address", number, 0, 65535)


def _line(port: str, options: dict[str, str]) -> Endpoint:
    parity = options.get("parity", "N").upper()
    if parity not in ("N", "E", "O", "NONE", "EVEN", "ODD"):
        raise ValueError(f"has the parity {quoted(parity)}, which is none of N, E, O")
    return Endpoint(
        "modbus-rtu",
        f"/{port}" if port.startswith("dev/") else port,
        baud=_within("baud", options.get("baud", "9600"), 50, 4_000_000),
        parity=parity[0],
        stop_bits=_within("stopbits", options.get("stopbits", "1"), 1, 2),
    )


def _stream(host: str, port: int, options: dict[str, str]) -> Endpoint:
    if (layout := options.get("format", "").lower()) not in UDP_FORMATS:
        raise ValueError(f"needs `format=`, with one of {', '.join(UDP_FORMATS)}")
    if not options.get("listen"):
        raise ValueError("needs `listen=`, with the port to which the plant sends")
    local, _, number = options["listen"].rpartition(":")
    listen = local.strip("[]"), _within("port to listen on", number, 1, 65535)
    return Endpoint("udp", host, port, format=layout, listen=listen)


def _within(name: str, text: str, low: int, high: int) -> int:
    if not (re.fullmatch(r"[0-9]{1,9}", text) and low <= int(text) <= high):
        raise ValueError(f"has the {name} {quoted(text)}, which must be from {low} to {high}")
    return int(text)
