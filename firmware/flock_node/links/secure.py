"""TLS on MicroPython. Only a broker at mqtts:// loads this."""

from binascii import a2b_base64

from flock_protocol import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any


def wrap_in_tls(stream: "Any", host: str, ca: str) -> "Any":
    """`ca` is the certificate, in PEM, of the authority that must have signed the host's."""
    tls = __import__("tls")
    context = tls.SSLContext(tls.PROTOCOL_TLS_CLIENT)
    context.verify_mode = tls.CERT_REQUIRED
    for block in ca.split("-----")[2::4]:  # most builds read only DER
        context.load_verify_locations(a2b_base64(block))
    return context.wrap_socket(stream, server_hostname=host, do_handshake_on_connect=False)
