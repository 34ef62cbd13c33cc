"""The record of a run: a header, and a ScanRecord for each scan. Its JSON is format version 1.

The result, the terminal, recordings, telemetry and the dashboard are all drawn from it.
A key may be added, with a default; none may be removed or change its meaning. Readers skip the keys
that they do not know.
"""

from collections.abc import Iterator, Sized
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, PlainSerializer, model_validator

from flock_sim.readings import Kind

VERSION = 1
OFF_NOMINAL_HZ = 0.05  # a frequency that is further from nominal has not been restored
# The dispatch runs the grid right at its limits, so passing one by this little is no trouble.
VOLTAGE_ALLOWANCE = 1e-3  # p.u.
LINE_ALLOWANCE = 0.01  # of the rating
POWER_ALLOWANCE = 1e-3  # of the case's base, or of all generation if that is less

Label = Annotated[int, Field(ge=-(2**53), le=2**53)]  # what a browser holds exactly
Numbers = list[float]
Gaps = list[float | None]


def _rounded(value: float | None) -> float | None:
    """Eight digits are more than a board has, and halve a recording."""
    return value and float(f"{value:.8g}")


# A scan's figures keep every digit until they are written out. None is one that is not known.
Figure = Annotated[float | None, PlainSerializer(_rounded)]
Figures = Annotated[Gaps, PlainSerializer(lambda values: list(map(_rounded, values)))]


class Record(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False, defer_build=True)


class Columns(Record):
    """Columns of one length: `pandas.DataFrame(table.model_dump())` takes it as it is."""

    ADDED: ClassVar[dict[str, object]] = {}  # columns that older recordings lack, and their filling

    @model_validator(mode="before")
    @classmethod
    def _fill_added(cls, given: Any) -> Any:
        first = given.get(next(iter(cls.model_fields))) if isinstance(given, dict) else None
        if not isinstance(first, list):
            return given
        return {name: [filling] * len(first) for name, filling in cls.ADDED.items()} | given

    @model_validator(mode="after")
    def _is_rectangular(self) -> Self:
        if len({len(column) for column in vars(self).values()}) > 1:
            raise ValueError("its columns differ in length")
        return self

    def __len__(self) -> int:
        return len(next(iter(vars(self).values())))

    def rows(self) -> Iterator[dict[str, Any]]:
        columns = self.model_dump()
        return (dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True))


class CaseBuses(Columns):
    number: list[Label]
    name: list[str]
    type: list[Literal[1, 2, 3, 4]]
    pd_mw: Numbers
    qd_mvar: Numbers
    gs_mw: Numbers
    bs_mvar: Numbers
    area: list[Label]
    vm: Numbers
    va_deg: Numbers
    base_kv: Gaps
    vm_min: Gaps
    vm_max: Gaps


class CaseGenerators(Columns):
    bus: list[Label]
    p_mw: Numbers
    q_mvar: Numbers
    vm: Numbers
    p_min_mw: Gaps
    p_max_mw: Gaps
    q_min_mvar: Gaps
    q_max_mvar: Gaps
    in_service: list[bool]


class CaseBranches(Columns):
    from_bus: list[Label]
    to_bus: list[Label]
    r: Numbers
    x: Numbers
    g: Numbers
    b: Numbers
    ratio: Numbers
    shift_deg: Numbers
    rate_mva: Gaps
    in_service: list[bool]


class CaseCost(Record):
    """Each piece is the MW at which it starts, and a polynomial in MW with its constant first."""

    pieces: list[tuple[float | None, Annotated[Numbers, Field(min_length=1)]]]


class CaseDroop(Record):
    """Each list is by generator. `utility` is the bus whose generator is a stiff grid."""

    frequency_hz: float
    forms: list[bool]
    hz_per_mw: Numbers
    vm_per_mva: Numbers
    utility: Label | None = None
    is_own: tuple[list[bool], list[bool]] | None = None  # whether a bench gave each slope


class Case(Record):
    """The whole grid as the run began. A limit of null is no limit."""

    name: str
    base_mva: Annotated[float, Field(gt=0)]
    buses: CaseBuses
    generators: CaseGenerators
    branches: CaseBranches
    phases: Literal[1, 3] = 3
    is_bench: bool = False
    costs: list[CaseCost | None] = []  # one for each generator, or none at all
    line_limit: Literal["current", "power"] = "current"
    is_dc: bool = False
    lead_bus: Label | None = None
    droop: CaseDroop | None = None
    frequency_hz: float | None = None  # at which the reactances hold, where the file says
    impedance_share: tuple[Numbers, Numbers] | None = None  # of each bus's load, in P and in Q

    @model_validator(mode="after")
    def _names_its_own_buses(self) -> Self:
        known = set(self.buses.number)
        named = {*self.generators.bus, *self.branches.from_bus, *self.branches.to_bus}
        if not known or len(known) < len(self.buses) or not named <= known:
            raise ValueError("its buses are missing or repeated")
        if len(self.costs) not in (0, len(self.generators)):
            raise ValueError("`costs` does not match the generators")
        if droop := self.droop:
            columns: list[Sized] = [droop.forms, droop.hz_per_mw, droop.vm_per_mva]
            columns += droop.is_own or ()
            if {len(column) for column in columns} != {len(self.generators)}:
                raise ValueError("`droop` does not match the generators")
        if any(len(shares) != len(self.buses) for shares in self.impedance_share or ()):
            raise ValueError("`impedance_share` does not match the buses")
        return self


class Header(Record):
    """`owner` is each bus's node. `scenario` has the keys of a scenario file."""

    format: Literal["gridflock-recording"] = "gridflock-recording"
    version: int = VERSION
    gridflock: str
    started: str
    runtime: str
    seed: int
    scan_s: Annotated[float, Field(gt=0)]
    scenario: dict[str, Any]
    case: Case
    owner: list[Label]

    @property
    def objective(self) -> str:
        control = self.scenario.get("control")
        return (
            "cost" if isinstance(control, dict) and control.get("objective") == "cost" else "losses"
        )

    @model_validator(mode="after")
    def _owns_every_bus(self) -> Self:
        if len(self.owner) != len(self.case.buses):
            raise ValueError("`owner` does not match the buses")
        return self


class ScanFigures(Record):
    scan: int
    t_s: float
    losses_mw: Figure
    load_mw: Figure
    min_vm: Figure
    max_vm: Figure
    max_vm_error: Figure
    nodes_up: int
    alarms: int
    rounds: int
    messages: int
    bytes: int
    estimate_iterations: int
    dispatch_iterations: int
    solve_s: Figure
    packet_loss: float
    estimator: str
    optimizer: str
    control: Literal["p", "pq"]
    basis: Literal["truth", "estimate"] = "truth"  # of the voltages, powers and losses
    status: str | None = None  # what the run's would be, if it ended here
    unserved_mw: Figure = None
    overload_mw: Figure = None
    estimate_age_s: Figure = None  # of the oldest bus's
    objective: Literal["losses", "cost"] = "losses"
    cost_per_h: Figure = None  # where the case has costs
    min_price_per_mwh: Figure = None
    max_price_per_mwh: Figure = None
    curtailed_mw: Figure = None  # where generation has a profile
    mean_charge: Figure = None  # of the batteries
    frequency_hz: Figure = None  # of the island with the most load
    secondary: str | None = None  # where there is droop
    armed: bool = True  # whether the set-points reach the plant


class Buses(Columns):
    """`vm` and `va_deg` are 0 at a dark bus."""

    bus: list[Label]
    vm: Figures
    va_deg: Figures
    vm_estimate: Figures
    va_estimate_deg: Figures
    vm_std: Figures
    va_std_deg: Figures
    load_mw: Figures
    load_mvar: Figures
    unserved_mw: Figures
    estimate_age_s: Figures
    price_per_mwh: Figures  # as the bus's node found it, in a dispatch for cost
    frequency_hz: Figures  # its island's

    ADDED: ClassVar[dict[str, object]] = dict.fromkeys(
        ("unserved_mw", "estimate_age_s", "price_per_mwh", "frequency_hz")
    )


class Generators(Columns):
    """The output at the moment of the readings, and the set-points that the nodes sent back."""

    generator: list[int]
    bus: list[Label]
    running: list[bool]
    p_mw: Figures
    q_mvar: Figures
    vm: Figures
    p_set_mw: Figures
    q_set_mvar: Figures
    vm_set: Figures
    slack: list[bool | None]
    overload_mw: Figures
    available_mw: Figures  # with a profile of generation, and so is the next
    curtailed_mw: Figures
    tariff_per_mwh: Figures  # with a profile of price
    charge: Figures  # a battery's, as a share of its energy
    p_held_mw: Figures  # the set-points on whose droop lines a forming generator gave that output
    q_held_mvar: Figures
    vm_held: Figures

    ADDED: ClassVar[dict[str, object]] = dict.fromkeys(
        ("slack", "overload_mw", "available_mw", "curtailed_mw", "tariff_per_mwh", "charge")
    ) | dict.fromkeys(("p_held_mw", "q_held_mvar", "vm_held"))


class Branches(Columns):
    """The flow is measured at `bus`, towards `to`. `loading` is a share of the rating."""

    bus: list[Label]
    to: list[Label]
    circuit: list[int]
    closed: list[bool]
    p_mw: Figures
    q_mvar: Figures
    losses_mw: Figures
    loading: Figures


class Nodes(Columns):
    node: list[Label]
    up: list[bool]
    name: list[str]
    board: list[str]
    emulated: list[bool]
    parent: list[Label | None]
    stand_in: list[Label | None]
    behind: list[int | None]
    free_heap: list[int | None]
    rssi_dbm: list[int | None]
    dropped: list[int]
    error: list[str]
    unplugged: list[bool | None]  # on purpose, as against not heard
    starting: list[bool | None]  # plugged in just now, and not yet up

    ADDED: ClassVar[dict[str, object]] = dict.fromkeys(("unplugged", "starting"))


class LogEntry(Record):
    """`event` has the keys of a scenario's event, if the line tells of one."""

    t_s: float
    level: str
    text: str
    event: dict[str, str | int | float] | None = None


class RecordedMeter(Record):
    kind: Kind
    bus: Label
    to: Label | None
    circuit: int


class Island(Record):
    """It goes by its lowest `bus`, and `buses` counts them."""

    bus: Label
    buses: int
    load_mw: Figure
    frequency_hz: Figure
    has_utility: bool


class WaitingBreaker(Record):
    """It waits to join the island of `bus` to the utility. Each figure is island less utility."""

    bus: Label
    slip_hz: Figure
    vm_difference: Figure
    angle_deg: Figure


class ScanRecord(Record):
    """`alarms` stand, and `log` is what happened since the scan before."""

    summary: ScanFigures
    buses: Buses
    generators: Generators
    branches: Branches
    nodes: Nodes
    excluded: list[RecordedMeter]
    cut_links: list[tuple[Label, Label]]
    alarms: list[str]
    log: list[LogEntry]
    rests_on_pseudo: list[RecordedMeter] = []
    islands: list[Island] = []  # the live ones where there is a frequency, with the most load first
    synchroscopes: list[WaitingBreaker] = []

    def fits(self, header: Header) -> bool:
        case = header.case
        return (
            self.buses.bus == case.buses.number
            and self.generators.bus == case.generators.bus
            and self.branches.bus == case.branches.from_bus
            and self.branches.to == case.branches.to_bus
            and set(self.nodes.node) == set(header.owner)
            and all(each.bus in self.buses.bus for each in self.islands)
            and all(each.bus in self.buses.bus for each in self.synchroscopes)
        )


TABLES: dict[str, type[Columns]] = {
    "buses": Buses, "generators": Generators, "branches": Branches, "nodes": Nodes,
}  # fmt: skip
LISTS: dict[str, type[Record]] = {"islands": Island, "synchroscopes": WaitingBreaker}
