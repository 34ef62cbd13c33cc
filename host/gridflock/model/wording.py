"""How quantities and buses are put to a person: a bench's in its own units and by their names.

Results, records and the nodes' alarms stay in MW, per unit and bus numbers until they are shown.
"""

import math
import re
from typing import TYPE_CHECKING, NamedTuple

from gridflock.model.text import printable

if TYPE_CHECKING:
    from flock_sim.grid import Grid

_DIGITS = 5
_SIZE = r"-?\d+(?:\.\d+)?(?:e[-+]?\d{1,2})? (?:MW|MVAr|MVA|p\.u\.)(?!\w)"
_MENTION = re.compile(
    r"`[^`]*`"  # a user's own text, which stays as it is
    rf"|(?<![\w.-])(?P<size>{_SIZE})"
    r"|\b(?:line (?P<line>\d+-\d+)|(?:bus[ =]|to=|nodes? )(?P<buses>\d+(?:(?:, | to )\d+)*))\b"
    rf"(?P<bracket> \((?={_SIZE}))?"
)


class Unit(NamedTuple):
    """`factor` converts from the program's own unit."""

    factor: float
    symbol: str
    decimals: int = 4

    @property
    def reactive(self) -> "Unit":
        symbol = "MVAr" if self.symbol == "MW" else self.symbol.replace("W", "var")
        return self._replace(symbol=symbol)

    def figure(self, value: float | None) -> str:
        """For a column, whose heading has the symbol."""
        return "-" if value is None else f"{value * self.factor:z.{self.decimals}f}"

    def text(self, value: float, digits: int = 4) -> str:
        """For a sentence."""
        return f"{float(f'{value * self.factor:.{digits}g}'):z.12g} {self.symbol}"


MEGAWATTS, PER_UNIT = Unit(1, "MW"), Unit(1, "p.u.", 5)
KILOWATTS, WATTS = Unit(1e3, "kW"), Unit(1e6, "W")


class Wording:
    """Any grid but a bench keeps MW, per unit and numbers. So does None, a grid that is unknown."""

    def __init__(self, grid: "Grid | None") -> None:
        self.names: dict[int, str] = {}  # of the buses that have one
        self._volts: dict[int, float] = {}
        self._phases, self.size_mw = 3, 0.0
        if grid and grid.is_bench and all(0 < kv < math.inf for kv in grid.buses.base_kv):
            buses, numbers = grid.buses, grid.buses.number.tolist()
            names = zip(numbers, (printable(name).strip() for name in buses.name), strict=False)
            self.names = {bus: name for bus, name in names if name}
            self._volts = dict(zip(numbers, (1e3 * buses.base_kv).tolist(), strict=True))
            self._phases = grid.phases
            totals = abs(buses.pd_mw + 1j * buses.qd_mvar).sum(), abs(grid.generators.p_mw).sum()
            self.size_mw = float(max(totals)) or grid.base_mva
        self.is_bench = bool(self._volts)
        self.is_dc = bool(grid and grid.is_dc)

    def bus(self, number: int) -> str:
        """What follows the word "bus"."""
        return f"{number} ({self.names[number]})" if number in self.names else str(number)

    def label(self, number: int) -> str:
        """Where there is room for only one of the name and the number."""
        return self.names.get(number, str(number))

    def voltage(self, bus: int | None = None) -> Unit:
        """Between lines, with three phases. With no bus, volts need one base for all of them."""
        bases = {self._volts[bus]} if bus in self._volts else set(self._volts.values())
        if len(bases) != 1:
            return PER_UNIT
        volts = bases.pop()
        return Unit(volts, "V", _decimals(volts))

    @property
    def voltage_symbol(self) -> str:
        """For a column in which each bus has its own `voltage`."""
        return "V" if self.is_bench else PER_UNIT.symbol

    def current(self, bus: int | None) -> Unit:
        """From MVA at 1 p.u. to the amperes in one conductor."""
        if bus not in self._volts:
            return Unit(1, "MVA")
        return Unit(1e6 / (math.sqrt(self._phases) * self._volts[bus]), "A")

    def power(self, largest_mw: float = 0) -> Unit:
        """The unit that suits powers up to this one, or else the bench as a whole."""
        size_mw = next((size for size in (abs(largest_mw), self.size_mw) if 0 < size < math.inf), 1)
        unit = MEGAWATTS if size_mw >= 1 else KILOWATTS if size_mw >= 1e-3 else WATTS
        return unit._replace(decimals=_decimals(size_mw * unit.factor))

    @property
    def losses(self) -> Unit:
        """For a bench's losses, which are some per cent of its load."""
        unit = self.power(self.size_mw / 100)
        return unit._replace(decimals=max(unit.decimals - 1, 0))

    @property
    def price(self) -> Unit:
        return Unit(1e-3, "per kWh") if self.is_bench else Unit(1, "per MWh", 2)

    def power_text(self, value_mw: float, digits: int = 4) -> str:
        if not self.is_bench:
            return f"{value_mw:.{digits}g} MW"
        return self.power(value_mw).text(value_mw, digits)

    def sentence(self, text: str) -> str:
        """An alarm, a reason or a line of the log, with its buses named and its sizes converted.

        The nodes write some of these, and know neither names nor volts. A voltage or a current is
        taken to be at the bus that was mentioned last. A node goes by the bus whose number it has.
        """
        if not self.is_bench:
            return text
        last_bus: int | None = None

        def reword(found: re.Match[str]) -> str:
            nonlocal last_bus
            if found["size"]:
                is_power = "power limit" in text[: found.start()].rpartition(";")[2]
                return self._size(found["size"], last_bus, is_power)
            if not (mentioned := found["line"] or found["buses"]):
                return found[0]
            buses = [int(number) for number in re.findall(r"\d{1,18}", mentioned)]
            last_bus = buses[0]
            if not self.names.keys() & buses:
                return found[0]
            words = found[0].removesuffix(" (")
            if found["line"]:
                words += f" ({' to '.join(map(self.label, buses))})"
            else:
                words = re.sub(r"\d{1,18}", lambda number: self.bus(int(number[0])), words)
            if found["bracket"]:  # a name and a limit share one pair
                return f"{words[:-1]}, " if words.endswith(")") else f"{words} ("
            return words

        return _MENTION.sub(reword, text)

    def _size(self, written: str, bus: int | None, is_power: bool) -> str:
        number, symbol = written.split()
        power = self.power(value := float(number))
        apparent = power._replace(symbol=power.symbol.replace("W", "VA"))
        rating = apparent if is_power else self.current(bus)
        units = {"MW": power, "MVAr": power.reactive, "MVA": rating}
        return (units.get(symbol) or self.voltage(bus)).text(value, _DIGITS)


def money(value: float | None) -> str:
    """Six figures, with no exponent, in whatever currency the case has."""
    if not value:
        return "-" if value is None else "0"
    return f"{value:z,.{min(max(5 - math.floor(math.log10(abs(value))), 0), 9)}f}"


def hertz(value: float | None) -> str:
    """To the millihertz, with no symbol."""
    return "-" if value is None else f"{value:.3f}"


def _decimals(size: float) -> int:
    return max(_DIGITS - 1 - math.floor(math.log10(size)), 0)
