"""The `gridflock` command. Commands import their heavy dependencies only when they run."""

import logging
import os
import signal
import sys
from importlib import import_module
from types import FrameType

import typer

from gridflock.model.errors import GridflockError

COMMANDS = (
    "run", "powerflow", "estimate", "optimize", "observe", "place", "forecast",
    "flash", "doctor", "broker", "nodes", "replay", "report", "plant", "probe", "experiment",
)  # fmt: skip


def build_app() -> typer.Typer:
    app = typer.Typer(
        help="Grid nodes that estimate the state and find the dispatch, with no central solver.",
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    app.callback()(_show_warnings)
    for name in COMMANDS:
        app.command(name)(import_module(f"gridflock.cli.{name}").command)
    return app


def _show_warnings() -> None:
    """The library itself is quiet. Python's last resort writes to standard error as it then is."""
    if logging.lastResort:
        logging.getLogger("gridflock").addHandler(logging.lastResort)


def _interrupt(number: int, frame: FrameType | None) -> None:
    raise KeyboardInterrupt


def main() -> None:
    signal.signal(signal.SIGTERM, _interrupt)
    # The matrices are small or sparse, and BLAS's spinning threads would starve the nodes.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        build_app()(prog_name="gridflock")
    except GridflockError as error:
        print(f"gridflock: {error}", file=sys.stderr)
        sys.exit(2)
