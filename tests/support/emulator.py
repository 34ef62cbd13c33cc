"""A Pico W in the rp2040py emulator.

Its Wi-Fi forwards traffic to any address, so it runs only where there is nothing but loopback.
"""

import os
import re
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

IMAGE_VARIABLE = "GRIDFLOCK_PICO_IMAGE"
SSID = "RP2040PY-GUEST"
GATEWAY = "10.0.0.1"  # as the emulated board sees it


def pico_image() -> Path | None:
    """The MicroPython image (.uf2) that the user has opted in with, or None."""
    path = os.environ.get(IMAGE_VARIABLE)
    return Path(path).resolve(strict=True) if path else None


def isolated(*command: object) -> list[str]:
    """A command in a new network namespace, whose loopback also has the gateway's address."""
    setup = f'PATH="$PATH:/usr/sbin" && ip link set lo up && ip address add {GATEWAY} dev lo'
    unshare = ["unshare", "--net", *["--map-root-user"] * (os.geteuid() != 0)]
    return [*unshare, "sh", "-c", f'{setup} && exec "$@"', "sh", *map(str, command)]


def emulator_command(image: Path, *arguments: str) -> list[str]:
    options = "micropython", "--board", "pico_w", "--image", image
    return [sys.executable, "-m", "rp2040py", *map(str, (*options, *arguments))]


@contextmanager
def emulated_pico(image: Path) -> Iterator[str]:
    """Give its serial port. The caller must itself be `isolated`."""
    if Path("/proc/self/net/route").read_text().splitlines()[1:]:
        raise RuntimeError("the emulator may run only where no route leads out")
    with subprocess.Popen(
        emulator_command(image, "--pty"),
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    ) as process:
        try:
            ports = (re.search(r"/dev/pts/\d+", line) for line in process.stdout or ())
            yield next(filter(None, ports))[0]
        finally:
            process.kill()
