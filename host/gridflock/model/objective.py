"""Which optimizers serve which objective, and which reading of the lines' ratings."""

from typing import Literal

from flock_sim.grid import LineLimit
from flock_sim.limits import Objective

_ONLY: dict[str, Objective] = {
    "tracing": "losses",
    "tracing-literal": "losses",
    "incremental-cost": "cost",
}
_KEEP_CURRENT = "tracing", "tracing-literal"
_MOVE_ONLY_P = *_KEEP_CURRENT, "incremental-cost"


def objective_for(optimizer: str, asked: Objective | None) -> Literal["losses", "cost"]:
    """With none asked for, it is the losses, unless the optimizer serves only another."""
    return asked or _ONLY.get(optimizer, "losses")


def unsuited(
    optimizer: str, objective: str, line_limit: LineLimit, is_dc: bool = False
) -> str | None:
    """Why an optimizer cannot do what is asked, if it cannot. A user's own is taken on trust."""
    if is_dc and optimizer in _MOVE_ONLY_P:
        return f"{optimizer} cannot dispatch a DC bench, since it moves no voltage: use the sweep"
    if (own := _ONLY.get(optimizer, objective)) != objective:
        return f"{optimizer} minimises only the {own}, and the objective is the {objective}"
    if line_limit == "power" and optimizer in _KEEP_CURRENT:
        return f"{optimizer} limits only a line's current, and not its power"
    return None


def suited(
    choices: dict[str, tuple[str, ...]], objective: str, line_limit: LineLimit, is_dc: bool = False
) -> dict[str, tuple[str, ...]]:
    """The methods by role, less the optimizers that are unsuited."""
    aim = objective, line_limit, is_dc
    fit = tuple(name for name in choices["optimizer"] if not unsuited(name, *aim))
    return choices | {"optimizer": fit}
