"""The embedded broker's process.

It binds its port before it imports amqtt, so that the nodes can start and queue up meanwhile.
"""

import errno
import json
import os
import socket
import sys
import threading
import time

_LEASE_S = 0.25


def main() -> None:
    settings = json.loads(sys.stdin.readline())
    threading.Thread(target=_exit_with_pipe, args=[settings["lease"]], daemon=True).start()
    listener = _listen(settings["host"], settings["port"])
    os.write(1, b"port %d\n" % listener.getsockname()[1])

    from gridflock.mqtt.amqtt_server import serve

    serve(listener, settings["credentials"])


def _listen(host: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        if port and host in ("0.0.0.0", "::"):
            # Windows and macOS bind these beside a broker on loopback, which the host would reach.
            loopback = "::1" if host == "::" else "127.0.0.1"
            _check_free(loopback, port, family)
        both = host == "::" and socket.has_dualstack_ipv6()
        return socket.create_server((host, port), family=family, backlog=1024, dualstack_ipv6=both)
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            sys.exit("it is in use. Choose another port, or use the broker there with --broker")
        sys.exit(str(error.strerror).partition(" (while")[0])


def _check_free(host: str, port: int, family: socket.AddressFamily) -> None:
    try:
        socket.create_server((host, port), family=family).close()
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            raise


def _exit_with_pipe(lease: str) -> None:
    os.read(0, 1)
    while os.path.exists(lease):
        time.sleep(_LEASE_S)
    os._exit(0)


if __name__ == "__main__":
    main()
