"""An experiment: one command, run with every combination of some options and every seed."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from gridflock.model.parameters import Parameter
from gridflock.model.scenario import LinkDelay, NotNegative, Params, Positive, Share

FIGURES = "iterations", "rounds", "messages", "bytes", "network_s", "error"
PARAMETER = "params."  # leads the key of a method's parameter


class Options(BaseModel):
    """None is the command's own default. None of these can name a program or a broker."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    version: Literal[1] = 1
    case: str
    areas: int | str | None = None
    loss: Annotated[float, Field(ge=0, lt=1)] | None = None
    duplicate: Share | None = None
    delay_ms: NotNegative | None = None
    jitter_ms: NotNegative | None = None
    link: tuple[LinkDelay, ...] | None = None
    runtime: Literal["virtual", "cpython", "micropython"] | None = None
    float32: bool = False
    heap: str | None = None
    params: Params = {}


class EstimateOptions(Options):
    measurements: str | None = None
    method: str | None = None
    tol: Positive | None = None
    remove_bad_data: bool = False
    alpha: Annotated[float, Field(gt=0, lt=1)] | None = None
    zero_injection: bool = False
    noise: Share | None = None
    penalty: Positive | None = None
    fixed_penalty: bool = False
    graph: str | None = None


class OptimizeOptions(Options):
    method: str | None = None
    control: Literal["p", "pq"] | None = None
    objective: Literal["losses", "cost"] | None = None
    line_limit: Literal["current", "power"] | None = None


class RunOptions(Options):
    duration: Positive | None = None
    scan: Annotated[float, Field(ge=0.01, le=3600)] | None = None
    estimator: str | None = None
    optimizer: str | None = None
    secondary: str | None = None
    control: Literal["p", "pq"] | None = None
    objective: Literal["losses", "cost"] | None = None
    line_limit: Literal["current", "power"] | None = None


COMMANDS: Mapping[str, type[Options]] = {
    "estimate": EstimateOptions, "optimize": OptimizeOptions, "run": RunOptions,
}  # fmt: skip


@dataclass(frozen=True)
class Attachment:
    """A file that travels with a run, to another process or machine."""

    name: str
    content: bytes = field(repr=False)


@dataclass(frozen=True)
class Trial:
    """One run. `varied` is as the file has it, and `options` are all of them, ready for use."""

    command: str
    varied: Mapping[str, Parameter]
    seed: int
    options: Mapping[str, Any]


@dataclass(frozen=True)
class Experiment:
    """`fixed` and `vary` are as the file has them, with each parameter under PARAMETER.

    `meanings` has what a key's value stands for, where that is a file or a scenario. `plot` names
    the columns to draw.
    """

    command: str
    fixed: Mapping[str, Any]
    vary: Mapping[str, Sequence[Parameter]]
    seeds: Sequence[int]
    meanings: Mapping[tuple[str, str], Any]
    plot: Mapping[str, str]

    def trials(self) -> Iterator[Trial]:
        for values in itertools.product(*self.vary.values()):
            varied = dict(zip(self.vary, values, strict=True))
            given = nested({**self.fixed, **varied})
            options = dict(COMMANDS[self.command].model_validate(given))
            for key, value in options.items():
                options[key] = (
                    self.meanings.get((key, value), value) if type(value) is str else value
                )
            yield from (Trial(self.command, varied, seed, options) for seed in self.seeds)


def nested(options: Mapping[str, Any]) -> dict[str, Any]:
    """With the parameters in a table of their own."""
    own = {key: value for key, value in options.items() if not key.startswith(PARAMETER)}
    return own | {
        "params": {k.removeprefix(PARAMETER): options[k] for k in options if k not in own}
    }
