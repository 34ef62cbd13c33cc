"""Where and how the nodes run."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal


@dataclass(frozen=True, kw_only=True)
class Deployment:
    """The flags that `run`, `estimate` and `optimize` share.

    `runtime` None is the command's own default: "cpython" for `run`, else "virtual".
    """

    runtime: Literal["virtual", "cpython", "micropython"] | None = None
    float32: bool = False
    broker: str | None = None
    micropython: Path | None = None
    heap: str | None = None
