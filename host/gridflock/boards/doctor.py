"""A report on how a real board behaves, fit to paste into a bug report."""

import platform
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import flock_node
from flock_protocol.status import NONE, Status
from gridflock.boards import checkup
from gridflock.boards.announcement import announced, check_timeout
from gridflock.boards.checkup import Check
from gridflock.boards.echo import check_link
from gridflock.boards.identify import Found, identify
from gridflock.boards.installer import Run
from gridflock.boards.ports import only_port
from gridflock.boards.repl import open_repl
from gridflock.model.errors import SetupError
from gridflock.model.text import printable


@dataclass(frozen=True, kw_only=True)
class DoctorResult:
    """It holds no key, no password and no Wi-Fi network's name."""

    gridflock: str
    host: str
    board: str
    machine: str
    micropython: str
    warnings: tuple[str, ...]
    checks: tuple[Check, ...]
    status: str
    reason: str


def doctor(port: str | None = None, *, timeout_s: float = 90) -> DoctorResult:
    """Check a board that has MicroPython, and its link if it has been flashed. It is then reset."""
    check_timeout(timeout_s)
    port = port or only_port(None)
    with open_repl(port, None, timeout_s) as repl:
        try:
            found = identify(repl.run, None)
            checks = list(_at_the_prompt(repl.run, found))
        finally:
            repl.reset()  # back to what it was doing
    checks += _at_work(port, found, timeout_s)
    failed = [check.name for check in checks if check.passed is False]
    return DoctorResult(
        gridflock=flock_node.VERSION,
        host=f"{platform.platform(terse=True)}, Python {platform.python_version()}",
        board=found.chip.board,
        machine=found.machine,
        micropython=found.micropython,
        warnings=found.warnings,
        checks=tuple(checks),
        status="failed" if failed else "ok",
        reason="; ".join(failed),
    )


def _at_the_prompt(run: Run, found: Found) -> Iterator[Check]:
    """A check that breaks must not cost the report, which is what it is wanted for."""
    steps: dict[str, Callable[[Run], Check]] = {
        "arithmetic": checkup.check_arithmetic,
        "stack": checkup.check_stack,
        "kernel, bytecode": partial(checkup.check_kernel, processor=None),
    }
    if found.processor:
        steps[f"kernel, {found.processor}"] = partial(
            checkup.check_kernel, processor=found.processor
        )
    steps["heap"] = checkup.check_heap  # last, since it leaves an ESP32 no room for machine code
    for name, step in steps.items():
        try:
            yield step(run)
        except SetupError as error:
            yield Check(name, False, printable(str(error)))


def _at_work(port: str, found: Found, timeout_s: float) -> list[Check]:
    if not found.settings:
        return [Check("link", None, "the board has no settings: run `gridflock flash` first")]
    name = f"link, {'Wi-Fi' if found.settings['wifi'] else 'serial'}"
    # A bundle leaves the name to the board, which forms it from the kind in its settings.
    own_name = found.settings["board"] + found.default_name.removeprefix(found.chip.board)
    settings = found.settings | {"name": found.settings["name"] or own_name}
    try:
        with announced(port, settings, timeout_s) as board:
            return [_check_firmware(board.status), check_link(board, name)]
    except SetupError as error:
        return [Check(name, False, printable(str(error)))]


def _check_firmware(status: Status) -> Check:
    heap = "" if status.free_heap == NONE else f", {status.free_heap // 1024} KB free"
    error = f"; it reports: {status.error}" if status.error else ""
    return Check("firmware", not error, printable(f"version {status.version}{heap}{error}"))
