"""The file that lets a run's emulated nodes and embedded broker go on without their host.

They end once both the host and the file have gone. The next run on the plant finds them by it.
"""

import json
import time
from contextlib import suppress
from pathlib import Path

from gridflock.model.deployment import Deployment
from gridflock.model.errors import SetupError
from gridflock.mqtt.testbeds import path_of_testbed

_VERSION = 1
_NOTICE_S = 0.6  # its holders look for it four times a second


def lease_path(plant: str) -> Path:
    return path_of_testbed(plant).with_suffix(".running").absolute()


def left_running(lease: Path, cause: str) -> SetupError:
    return SetupError(
        f"nodes were left running on this plant, {cause}. Delete {lease} to end those on this "
        "machine"
    )


class Lease:
    """`was_found` if an earlier run left it. `port` is then that run's embedded broker's, or 0."""

    def __init__(self, plant: str, deployment: Deployment, testbed: str | None) -> None:
        """`testbed` is the run's stored one, if it has one other than the plant's."""
        self.path = lease_path(plant)
        self.was_found, self.port = self.path.exists(), 0
        self.is_kept = self.was_found
        self._flags = {"broker": deployment.broker, "listen": deployment.listen, "testbed": testbed}
        if self.was_found:
            self._read()

    def take(self, port: int) -> None:
        beside = self.path.with_suffix(".part")
        try:
            beside.write_text(json.dumps({"version": _VERSION, "port": port} | self._flags))
            beside.replace(self.path)
        except OSError as error:
            raise SetupError(f"cannot write {self.path}: {error.strerror}") from None

    def close(self) -> None:
        if not self.is_kept:
            with suppress(OSError):
                self.path.unlink()
            time.sleep(_NOTICE_S * self.was_found)  # or the next run's lease would revive them

    def refusal(self, cause: str) -> SetupError:
        return left_running(self.path, cause)

    def _read(self) -> None:
        try:
            found = json.loads(self.path.read_bytes())
            version, self.port = found["version"], int(found["port"])
            flags = {name: found[name] for name in self._flags}
        except (OSError, ValueError, KeyError, TypeError):
            version = None
        if version != _VERSION:
            raise self.refusal("but their record cannot be read")
        if flags != self._flags:
            given = " ".join(f"--{name} {value}" for name, value in flags.items() if value)
            raise self.refusal(
                f"so run again with {given or 'no --broker, --listen or --testbed'} to find them"
            )
