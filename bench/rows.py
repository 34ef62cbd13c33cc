"""What the benchmarks share."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from gridflock.loop.observer import RunInfo
from gridflock.loop.snapshot import Snapshot

Row = dict[str, Any]


def row(what: str, target: str, measured: str, met: bool | None) -> Row:
    return {"what": what, "target": target, "measured": measured, "met": met}


@dataclass
class EachScan:
    """An observer made of one function."""

    scan: Callable[[Snapshot], None]

    def start(self, info: RunInfo) -> None:
        pass

    def close(self) -> None:
        pass
