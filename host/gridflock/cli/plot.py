"""The `--plot` option."""

from pathlib import Path
from typing import Annotated

import typer

from gridflock.plots.files import plot_format


def _checked(path: Path | None) -> Path | None:
    if path:
        plot_format(path)
    return path


PlotOption = Annotated[
    Path | None,
    typer.Option(metavar="FILE", callback=_checked, help="Draw the result: .png, .svg or .pdf."),
]
