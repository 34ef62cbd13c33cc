"""A real Mosquitto on a free loopback port."""

import getpass
import os
import shutil
import subprocess
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Self

from tests.support.ports import free_port


def find_mosquitto() -> str | None:
    return shutil.which("mosquitto", path=f"{os.environ.get('PATH', '')}{os.pathsep}/usr/sbin")


class Mosquitto:
    """`with Mosquitto() as broker:` skips the test where Mosquitto is absent.

    `users` maps names to passwords, and shuts out the rest. `tls` is a PEM file with the server's
    key and certificate.
    """

    def __init__(self, users: dict[str, str] | None = None, tls: Path | None = None) -> None:
        self._program = find_mosquitto()
        if not self._program:
            import pytest

            pytest.skip("needs Mosquitto")
        self._users, self._tls = users, tls
        self.port = free_port()
        self.url = f"{'mqtts://localhost' if tls else 'mqtt://127.0.0.1'}:{self.port}"

    def __enter__(self) -> Self:
        self._folder = Path(tempfile.mkdtemp())
        (self._folder / "mosquitto.conf").write_text("\n".join(self._settings()) + "\n")
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()
        shutil.rmtree(self._folder)

    def start(self) -> None:
        log = self._folder / "log"
        with log.open("w") as output:
            command = [str(self._program), "-c", str(self._folder / "mosquitto.conf")]
            self.process = subprocess.Popen(command, stdout=output, stderr=output)
        deadline = time.monotonic() + 60
        while " running" not in log.read_text():
            if self.process.poll() is not None or time.monotonic() > deadline:
                self.stop()
                raise RuntimeError(f"Mosquitto did not start: {log.read_text()}")
            time.sleep(0.005)

    def stop(self) -> None:
        self.process.kill()
        self.process.wait()

    def restart(self) -> None:
        self.stop()
        self.start()

    def _settings(self) -> Iterator[str]:
        yield from (f"user {getpass.getuser()}", "set_tcp_nodelay true")
        yield f"listener {self.port} 127.0.0.1"
        yield f"allow_anonymous {'false' if self._users else 'true'}"
        if self._tls:
            yield from (f"certfile {self._tls}", f"keyfile {self._tls}")
        if self._users:
            passwords = self._folder / "passwords"
            passwords.write_text("".join(f"{name}:{word}\n" for name, word in self._users.items()))
            subprocess.run(["mosquitto_passwd", "-U", passwords], check=True, capture_output=True)
            yield f"password_file {passwords}"
