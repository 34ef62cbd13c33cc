"""Where a broker is, and how to get into it."""

import os
import re
import ssl
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import unquote

from gridflock.model.errors import InputError
from gridflock.mqtt.testbeds import Testbed

LOOPBACK = "127.0.0.1"
DEFAULT_PORT = 1883
PASSWORD_VARIABLE = "GRIDFLOCK_BROKER_PASSWORD"

_PORTS = {"mqtt": DEFAULT_PORT, "mqtts": 8883}
_LABEL = r"[A-Za-z0-9_-]{1,63}"
_HOST_AND_PORT = rf"(\[[0-9A-Fa-f:.]+(?:%\w+)?\]|(?:{_LABEL}\.)*{_LABEL}\.?)(?::([0-9]{{1,5}}))?"


@dataclass(frozen=True)
class BrokerAddress:
    """`ca` is None without TLS, empty for the system's authorities, or else certificates in PEM."""

    host: str
    port: int
    username: str = ""
    password: str = field(default="", repr=False)
    ca: str | None = field(default=None, repr=False)

    def __str__(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{'mqtt' if self.ca is None else 'mqtts'}://{host}:{self.port}"


def broker_address(url: str | None, testbed: Testbed, ca_file: Path | None = None) -> BrokerAddress:
    """Read mqtt[s]://[USER@]HOST[:PORT]. None is the broker that a testbed has on this computer.

    With no USER, the credentials are the testbed's. No message repeats the URL, in case it holds
    a password.
    """
    scheme, _, rest = (LOOPBACK if url is None else url).strip().rpartition("://")
    scheme = scheme.lower() or "mqtt"
    user, _, place = rest.rpartition("@")
    if ":" in user:
        raise InputError(
            "other users can read a command line, so --broker takes no password: "
            f"write mqtt://USER@HOST and set {PASSWORD_VARIABLE}"
        )
    found = _host_and_port(place.removesuffix("/"), _PORTS[scheme]) if scheme in _PORTS else None
    if not found or not found[1]:
        raise InputError(
            "--broker takes mqtt://HOST:PORT or mqtts://HOST:PORT, with a port from 1 to 65535"
        )
    if ca_file and scheme != "mqtts":
        raise InputError("--ca-file needs --broker mqtts://HOST")
    ca = None if scheme == "mqtt" else _certificates(ca_file) if ca_file else ""
    username = unquote(user) or testbed.username
    stored = testbed.password if username == testbed.username else ""
    password = os.environ.get(PASSWORD_VARIABLE, stored) if user else stored
    return BrokerAddress(*found, username, password, ca)


def listen_address(text: str, default_port: int = DEFAULT_PORT) -> tuple[str, int]:
    """Read ADDRESS[:PORT]. Port 0 is any free one."""
    found = _host_and_port(text, default_port) or _host_and_port(f"[{text}]", default_port)
    if not found or found[0].isdigit() or found[0].count(":") == 1:
        raise InputError(f"--listen takes ADDRESS[:PORT], such as 0.0.0.0:1883, not {text!r}")
    return found


def _host_and_port(text: str, default_port: int) -> tuple[str, int] | None:
    match = re.fullmatch(_HOST_AND_PORT, text)
    if not match:
        return None
    port = int(match[2] or default_port)
    return (match[1].strip("[]"), port) if port <= 0xFFFF else None


def _certificates(path: Path) -> str:
    try:
        text = Path(path).read_text(encoding="ascii", errors="replace")
    except OSError as error:
        raise InputError(f"cannot read --ca-file {path}: {error.strerror}") from None
    # Only the certificates go on to the nodes, whatever else the file holds.
    blocks = re.findall(r"-----BEGIN CERTIFICATE-----[\w\s+/=]+-----END CERTIFICATE-----", text)
    certificates = "\n".join(blocks) + "\n"
    try:
        ssl.create_default_context(cadata=certificates)
    except ssl.SSLError:
        raise InputError(f"--ca-file {path} holds no certificate in PEM") from None
    return certificates
