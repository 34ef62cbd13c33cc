"""A reading's unit, as the factor that gives MW, MVAr, per unit or degrees."""

import math
import re
import unicodedata
from typing import NamedTuple

from flock_sim.grid import Grid
from flock_sim.readings import Kind, unit_of
from gridflock.model.text import quoted

_SYMBOLS: dict[Kind, str] = {
    "v": "v|volts?",
    "i": "a|amps?|amperes?",
    "p": "w|watts?",
    "q": "vars?",
}
_PREFIXES = {
    "": 1.0, "u": 1e-6, "μ": 1e-6, "micro": 1e-6, "m": 1e-3, "milli": 1e-3,
    "k": 1e3, "kilo": 1e3, "mega": 1e6, "g": 1e9, "giga": 1e9,
}  # fmt: skip
_FORMS = {
    kind: re.compile(f"({'|'.join(_PREFIXES)})(?:{symbols})(?:rms|ac|dc)?")
    for kind, symbols in _SYMBOLS.items()
}
_SHARES = {"pu": 1.0, "perunit": 1.0, "%": 0.01}
_ANGLES = {
    **dict.fromkeys(("°", "deg", "degree", "degrees"), 1.0),
    **dict.fromkeys(("rad", "radian", "radians"), 180 / math.pi),
    "mrad": 0.18 / math.pi,
}
_EXAMPLES = {
    "v": "V, kV or p.u.", "i": "A, mA or p.u.", "p": "W, kW or MW", "q": "var, kvar or MVAr",
    "angle": "deg or rad",
}  # fmt: skip
_BEYOND_ANY_POWER_PU = 1e3


class Scale(NamedTuple):
    factor: float
    guess: str = ""  # what was assumed, if the unit has two meanings


def is_reading_unit(unit: str) -> bool:
    name = _bare(unit).casefold()
    return name in _SHARES or name in _ANGLES or any(f.fullmatch(name) for f in _FORMS.values())


def scale_of(unit: str, kind: Kind, bus: int, grid: Grid, size: float) -> Scale:
    """`size` is the reading's, which tells milli from mega. Raises ValueError with the cause."""
    written = _bare(unit)
    name = written.casefold()
    if not name:
        return Scale(1.0)
    if kind == "angle" and name in _ANGLES:
        return Scale(_ANGLES[name])
    if kind != "angle" and name in _SHARES:
        return Scale(_SHARES[name] * unit_of(kind, grid.base_mva))
    if kind == "angle" or not (found := _FORMS[kind].fullmatch(name)):
        raise ValueError(f"{quoted(unit)} does not fit `{kind}`, which takes {_EXAMPLES[kind]}")
    if kind in ("v", "i"):
        return Scale(_PREFIXES[found[1]] / _base(kind, bus, grid, unit))
    if found[1] != "m" or written.startswith("mW"):
        return Scale(_PREFIXES[found[1]] / 1e6)
    if written.startswith("M"):
        return Scale(1.0)
    # `mw` and `mvar` are often MW and MVAr in lower case.
    if size < _BEYOND_ANY_POWER_PU * grid.base_mva:
        return Scale(1.0, f"the m of {quoted(unit)} is taken for mega, by the readings' size")
    return Scale(1e-9, f"the m of {quoted(unit)} is taken for milli, by the readings' size")


def _bare(unit: str) -> str:
    return re.sub(r"[\s.()\[\]_-]+", "", unicodedata.normalize("NFKC", unit.replace("º", "°")))


def _base(kind: Kind, bus: int, grid: Grid, unit: str) -> float:
    """The volts or amperes that are 1 p.u. at a bus."""
    volts = 1e3 * float(grid.buses.base_kv[grid.index[bus]])
    if volts <= 0:
        raise ValueError(f"{quoted(unit)} needs the baseKV of bus {bus}, which {grid.name} lacks")
    return volts if kind == "v" else 1e6 * grid.base_mva / (math.sqrt(grid.phases) * volts)
