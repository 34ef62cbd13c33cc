"""Options that several commands share."""

from enum import StrEnum
from typing import Annotated

import typer


class Control(StrEnum):
    p = "p"
    pq = "pq"


AREAS_HELP = "bus (a node for each), case (its area column), a number of areas, or a CSV file."
CONTROL_HELP = "p moves active power only; pq also voltages and reactive power."

AreasOption = Annotated[str, typer.Option(help=AREAS_HELP)]
CompareFlag = Annotated[bool, typer.Option("--compare", help="Run every method, side by side.")]
SeedOption = Annotated[int, typer.Option(min=0, help="For all that is random.")]
