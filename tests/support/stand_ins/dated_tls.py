"""Once imported, TLS goes by the board's clock, and fails as extmod/modtls_mbedtls.c does."""

import sys
import time

import machine
import tls

PROTOCOL_TLS_CLIENT, CERT_REQUIRED = tls.PROTOCOL_TLS_CLIENT, tls.CERT_REQUIRED


def SSLContext(protocol):
    if machine.RTC().datetime()[0] < time.gmtime()[0] - 1:
        raise ValueError("\nThe certificate validity starts in the future\n")
    return tls.SSLContext(protocol)


sys.modules["tls"] = sys.modules[__name__]
