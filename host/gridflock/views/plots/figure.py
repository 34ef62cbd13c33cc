"""The look that all figures share, and how they are saved."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import Any

import matplotlib as mpl
from matplotlib.figure import Figure

from gridflock.files.output import exported, plot_format
from gridflock.model.text import printable

# Okabe and Ito's colours, which stay apart under the common kinds of colour blindness.
BLUE, ORANGE, GREEN, VERMILION, PURPLE, SKY = PALETTE = (
    "#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7", "#56b4e9",
)  # fmt: skip
INK, GREY = "#1c2430", "#8a94a3"
MARKERS = "osD^vP"  # so that series also differ in print without colour
Z_95 = 1.96  # deviations on each side of a 95 % interval

_STYLE: dict[Any, Any] = {
    "axes.prop_cycle": f"cycler(color={PALETTE})",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.titlelocation": "left",
    "axes.titleweight": "bold",
    "axes.titlesize": 10,
    "axes.formatter.useoffset": False,
    "font.size": 9,
    "grid.color": "#e4e7ec",
    "legend.frameon": False,
    "lines.markersize": 4,
    "pdf.fonttype": 42,  # publishers refuse Type 3 fonts
    "savefig.dpi": 200,
    "svg.hashsalt": "gridflock",
    "text.usetex": False,
}
_UNDATED: dict[str, dict[str, None]] = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}


@contextmanager
def styled_figure(width_in: float, height_in: float) -> Iterator[Figure]:
    """Draw and render inside the block. It leaves pyplot and the caller's own style alone."""
    with mpl.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")  # a name in another script
        yield Figure((width_in, height_in), layout="constrained")


@contextmanager
def saved_figure(
    path: str | PathLike[str], width_in: float = 7.0, height_in: float = 4.0
) -> Iterator[Figure]:
    """A figure that is saved when the block ends, in the format of the path's ending."""
    ending = plot_format(path)
    with styled_figure(width_in, height_in) as figure:
        yield figure
        content = render(figure, ending)
    with exported(Path(path)) as file:
        file.write(content)


def render(figure: Figure, ending: str) -> bytes:
    """The same figure always gives the same bytes."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format=ending, metadata=_UNDATED.get(ending))
    return buffer.getvalue()


def series_style(index: int, points: int) -> dict[str, Any]:
    """A colour and a marker for a curve. A long one is marked only here and there."""
    colour, marker = PALETTE[index % len(PALETTE)], MARKERS[index % len(MARKERS)]
    look = {"color": colour, "marker": marker, "markevery": 1 if points <= 30 else points // 8}
    # Curves may coincide, so each later one lets those below it show through.
    dashes = {"linestyle": ("--", "-.", ":")[(index - 1) % 3], "fillstyle": "none", "markersize": 6}
    return look | dashes if index else look


def plain(name: str, longest: int = 48) -> str:
    """A user's name for a title or a label: never read as mathtext, and short enough to fit."""
    text = printable(name)
    return (text if len(text) <= longest else text[: longest - 1] + "…").replace("$", r"\$")


def method_name(method: str, longest: int = 48) -> str:
    """A user's method goes by its file's name, without the folders."""
    return plain(Path(method).name, longest)
