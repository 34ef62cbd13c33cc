"""Testbeds: what the host, its boards and other computers must share, in one owner-only file."""

import json
import os
import secrets
import sys
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from platformdirs import user_config_path

from flock_protocol.host_cpython import is_name
from flock_protocol.topics import FIRST_DEVICE
from gridflock.model.errors import InputError, SetupError

DEFAULT_TESTBED = "default"

_VERSION = 1
_KEY_SIZE = 32


@dataclass(frozen=True)
class Testbed:
    """`key` signs the frames. `username` and `password` open the broker."""

    __test__ = False  # whatever pytest makes of the name

    name: str
    key: bytes = field(repr=False)
    username: str = ""
    password: str = field(default="", repr=False)
    assignments: Mapping[str, int] = field(default_factory=dict)  # buses, by boards' names


def throwaway_testbed() -> Testbed:
    """For one run on one machine. Its name is unique, so that runs can share a broker."""
    return Testbed(f"run-{secrets.token_hex(6)}", secrets.token_bytes(_KEY_SIZE))


def path_of_testbed(name: str | None = None) -> Path:
    name = DEFAULT_TESTBED if name is None else name
    _check_name("testbed", name)
    folder = os.environ.get("GRIDFLOCK_CONFIG_DIR") or user_config_path("gridflock", False)
    return Path(folder, "testbeds", f"{name}.json")


def load_testbed(name: str | None = None, *, create: bool = True) -> Testbed:
    """The stored testbed of this name, or the default one. `create` makes it if it is new."""
    path = path_of_testbed(name)
    with _explained(path):
        if not path.exists():
            if not create:
                raise SetupError(
                    f"there is no testbed {path.stem!r} on this computer. Copy its file to {path} "
                    "from the computer where `gridflock run`, `broker` or `flash` made it"
                )
            with _locked(path):
                if not path.exists():
                    _write(path, _new_record(path.stem))
        return _testbed(path, _read(path))


def assign(buses: Mapping[str, int | None], testbed: str | None = None) -> Testbed:
    """Give buses to boards, by name; None takes a bus back. A bus leaves its former board."""
    for board, bus in buses.items():
        _check_name("board", board)
        if bus is not None and not _is_bus(bus):
            raise InputError(f"{bus} cannot be a bus: its number must be below {FIRST_DEVICE}")
    given = {board: bus for board, bus in buses.items() if bus is not None}
    if len(set(given.values())) < len(given):
        raise InputError("two boards cannot be given one bus")
    path = path_of_testbed(load_testbed(testbed).name)
    with _explained(path), _locked(path):
        record = _read(path)
        record["assignments"] = given | {
            board: bus
            for board, bus in _testbed(path, record).assignments.items()
            if board not in buses and bus not in given.values()
        }
        _write(path, record)
    return _testbed(path, record)


@contextmanager
def reserved(name: str, refusal: str = "") -> Iterator[None]:
    """Keep this computer's other runs off a testbed. The system lets go when the process ends.

    `refusal` is for where another testbed would be no remedy.
    """
    path = path_of_testbed(name).with_suffix(".lock")
    with ExitStack() as stack:
        # A folder that cannot be written or locked leaves the matter to the claim on the broker.
        with suppress(OSError):
            path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o600)
            stack.callback(os.close, descriptor)
            try:
                _lock(descriptor, wait=False)
            except (BlockingIOError, PermissionError):
                if refusal:
                    raise SetupError(f"{refusal} ({_holder(path)})") from None
                raise in_use(name, _holder(path)) from None
            os.ftruncate(descriptor, 0)
            os.write(descriptor, b"%d" % os.getpid())
        yield


def in_use(name: str, holder: str) -> SetupError:
    return SetupError(
        f"the testbed {name!r} is in use by another run ({holder}). "
        "End that run, or name another testbed with --testbed"
    )


def _holder(lock: Path) -> str:
    with suppress(OSError, ValueError):  # Windows lets nobody read a locked file
        return f"process {int(lock.read_bytes())} on this computer"
    return "on this computer"


def _check_name(kind: str, name: str) -> None:
    if not is_name(name):
        raise InputError(f"a {kind}'s name has 1 to 40 letters, digits, - and _, unlike {name!r}")


def _is_bus(value: object) -> bool:
    return type(value) is int and 0 <= value < FIRST_DEVICE


def _new_record(name: str) -> dict[str, Any]:
    return {
        "version": _VERSION,
        "name": name,
        "key": secrets.token_hex(_KEY_SIZE),
        "username": "gridflock",
        "password": secrets.token_hex(16),
        "assignments": {},
    }


def _read(path: Path) -> dict[str, Any]:
    if sys.platform != "win32" and path.stat().st_mode & 0o077:
        path.chmod(0o600)  # a copy from another computer has usually lost its mode
    try:
        record = json.loads(path.read_bytes())
    except (ValueError, RecursionError):
        record = None  # the parser's own error would carry the text, key and all
    if not isinstance(record, dict) or "version" not in record:
        raise _damaged(path, "it is not a testbed's JSON")
    if record["version"] != _VERSION:
        raise SetupError(f"{path} is from another version of gridflock: upgrade this one")
    return record


def _testbed(path: Path, record: Mapping[str, Any]) -> Testbed:
    for name in ("name", "key", "username", "password"):
        if not isinstance(record.get(name), str):
            raise _damaged(path, f'it has no text under "{name}"')
    if record["name"] != path.stem:  # the name is signed too, so a renamed copy would be unheard
        raise SetupError(f"{path} holds the testbed {record['name']!r}: name the file after it")
    try:
        key = bytes.fromhex(record["key"])
    except ValueError:
        key = b""
    if len(key) != _KEY_SIZE:
        raise _damaged(path, f"its key is not {2 * _KEY_SIZE} hexadecimal digits")
    assignments = record.get("assignments", {})
    if not isinstance(assignments, dict) or not all(map(_is_bus, assignments.values())):
        raise _damaged(path, "its assignments are not names with bus numbers")
    return Testbed(path.stem, key, record["username"], record["password"], assignments)


def _damaged(path: Path, why: str) -> SetupError:
    return SetupError(
        f"cannot use {path}: {why}. Copy it again, or delete it to make a new key, "
        "which every board must then be flashed with"
    )


def _write(path: Path, record: Mapping[str, Any]) -> None:
    descriptor, beside = tempfile.mkstemp(dir=path.parent, suffix=".part")  # owner-only
    try:
        with open(descriptor, "w", encoding="utf-8") as file:
            file.write(json.dumps(record, indent=2) + "\n")
            file.flush()
            os.fsync(descriptor)
        os.replace(beside, path)
    finally:
        Path(beside).unlink(missing_ok=True)


@contextmanager
def _locked(path: Path) -> Iterator[None]:
    """Commands started together must agree on one key, and keep each other's assignments."""
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    descriptor = os.open(path.parent / ".lock", os.O_RDWR | os.O_CREAT, 0o600)
    try:
        _lock(descriptor, wait=True)
        yield
    finally:
        os.close(descriptor)


def _lock(descriptor: int, wait: bool) -> None:
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(descriptor, msvcrt.LK_LOCK if wait else msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(descriptor, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise SetupError(
            f"cannot use {path}: {error.strerror}. GRIDFLOCK_CONFIG_DIR names another folder"
        ) from None
