"""What the nodes are told to do. Every node of a run gets the same settings."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from flock_protocol.commands import EXPIRY_SCANS
from gridflock.model.parameters import Parameter


@dataclass(frozen=True, kw_only=True)
class Settings:
    """None leaves a choice to the method. protocol/README.md describes each field."""

    study: bool = True  # one operating point, as against a run, which also needs a `ramp`
    estimator: str = "sweep"
    optimizer: str = "none"
    secondary: str = "none"
    control: str = "p"
    objective: str = "losses"
    ramp: float | None = None
    expiry_scans: int = EXPIRY_SCANS
    tol: float | None = None
    alpha: float = 0.01
    remove_bad_data: bool = False
    penalty: float | None = None
    fixed_penalty: bool = False
    graph: str | None = None
    seed: int = 1
    detail: bool = False
    trace: bool = False
    params: Mapping[str, Parameter] = field(default_factory=dict, hash=False)
