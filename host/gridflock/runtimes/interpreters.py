"""The command that starts one node's process, under CPython or MicroPython."""

import os
import shutil
import subprocess
from collections.abc import Mapping
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path

from gridflock.build.compiled import firmware_folder
from gridflock.build.plan import RUN_MODULES
from gridflock.model.deployment import Deployment, heap_bytes
from gridflock.model.errors import InputError, SetupError
from gridflock.mqtt.address import BrokerAddress
from gridflock.runtimes.children import Child, python_command

_MAIN = "import flock_node.desktop as node; node.main()"
_ROOMY_HEAP = "16m"
_TRIAL_S = 30

# Below this, the firmware is linked.
_TIGHT_HEAP = 512 << 10
_LINKED = (*RUN_MODULES, "flock_node.desktop")  # links.tcp must come before links.mqtt


@dataclass(frozen=True)
class Launch:
    command: list[str]
    folder: Path | None = None


def node_launch(deployment: Deployment, extra: Mapping[str, Path], broker: BrokerAddress) -> Launch:
    if deployment.runtime == "micropython":
        return _micropython_launch(deployment, extra, broker)
    # -S: a node needs no site-packages, and starts faster and smaller without them.
    if not deployment.float32 and not extra:
        return Launch(python_command("-S", "-c", _MAIN))
    files = {name: str(Path(path).absolute()) for name, path in extra.items()}
    program = (
        "from pathlib import Path; from gridflock.build.loader import firmware_importer; "
        f"extra = {{name: Path(file) for name, file in {files!a}.items()}}; "
        f"firmware_importer({deployment.float32}, extra)('flock_node.desktop').main()"
    )
    return Launch(python_command("-c", program))


def micropython_command(path: Path | None = None) -> list[str]:
    """The interpreter at `path`, or else the one from PyPI, or else one on the PATH."""
    if path is not None:
        found = shutil.which(os.path.abspath(path)) or shutil.which(path)
        if not found:
            raise SetupError(f"--micropython {path} is not a program that can be run")
        return [os.path.abspath(found)]
    if find_spec("micropython_unix"):
        return python_command("-c", "import sys, micropython_unix as m; sys.exit(m.main())")
    if found := shutil.which("micropython"):
        return [os.path.abspath(found)]
    raise SetupError(
        "there is no MicroPython on this computer. Install its unix port and put it on the PATH or "
        "name it with --micropython, or use --runtime cpython"
    )


def _micropython_launch(
    deployment: Deployment, extra: Mapping[str, Path], broker: BrokerAddress
) -> Launch:
    if broker.ca == "":
        raise InputError(
            "MicroPython trusts no authority by itself: with mqtts://, name the broker's in "
            "--ca-file, or use --runtime cpython"
        )
    heap = deployment.heap or _ROOMY_HEAP
    command = [*micropython_command(deployment.micropython), "-X", f"heapsize={heap_bytes(heap)}"]
    folder = firmware_folder(extra, linked=_LINKED if heap_bytes(heap) < _TIGHT_HEAP else ())
    failure = _trial(command, folder, broker)
    if "incompatible .mpy" in failure or "no module named 'flock_node" in failure:
        folder = firmware_folder(extra, compiled=False)
        failure = _trial(command, folder, broker)
    if "MemoryError" in failure:
        raise SetupError(f"--heap {heap} cannot even hold the firmware; one bus needs about 128k")
    if failure:
        raise SetupError(
            f"{deployment.micropython or 'MicroPython'} cannot run the firmware ({failure}). "
            "It must be MicroPython's unix port, with sockets"
        )
    return Launch([*command, "-c", _MAIN], folder)


def _trial(command: list[str], folder: Path, broker: BrokerAddress) -> str:
    """Why this interpreter cannot load the firmware, if it cannot."""
    modules = "micropython, flock_node.desktop" + ("" if broker.ca is None else ", tls")
    child = Child([*command, "-c", f"import {modules}; print('loaded')"], {}, folder)
    try:
        child.process.wait(_TRIAL_S)
        return "" if child.fate() == "loaded" else str(child.fate())
    except subprocess.TimeoutExpired:
        return "no answer"
    finally:
        child.kill()
