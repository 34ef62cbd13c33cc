"""What the benchmarks share."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from gridflock.loop.observer import RunInfo
    from gridflock.loop.snapshot import Snapshot

Row = dict[str, Any]


def row(what: str, target: str, measured: str, met: bool | None) -> Row:
    """The page shows only `what` and `measured`, so those two must make sense by themselves."""
    return {
        "what": what,
        "target": target,
        "measured": measured,
        "met": None if met is None else bool(met),
    }


@dataclass
class EachScan:
    """An observer made of one function."""

    scan: Callable[["Snapshot"], None]

    def start(self, info: "RunInfo") -> None:
        pass

    def close(self) -> None:
        pass
