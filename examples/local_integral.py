"""A secondary control: each source integrates its own frequency error.

    gridflock run islanding --secondary examples/local_integral.py --param averaging=0.0

Alone, that restores the frequency, but every meter's noise stays in the shares.
With `averaging` above zero, the sources also pull their offsets together, which mends that.
"""

TYPE_CHECKING = False  # MicroPython has no typing module
if TYPE_CHECKING:
    from collections.abc import Generator, Sequence

    from flock_node.droop.source import Source


def control(source: "Source") -> "Generator[list[float], list[Sequence[float]], None]":
    heard = yield [source.frequency_offset_hz]
    own = source.frequency_offset_hz
    pull = sum(offset - own for (offset,) in heard) / (len(heard) + 1)
    averaging = source.params.get("averaging", 0.5)
    source.frequency_offset_hz += averaging * pull - 0.5 * source.frequency_error_hz
