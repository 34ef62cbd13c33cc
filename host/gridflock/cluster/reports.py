"""A node's report of one scan, unpacked into the grid's own rows and units."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from flock_protocol.frames import Frame, FrameError
from flock_protocol.payloads import unpack_records
from gridflock.cluster.layout import Layout
from gridflock.model.results import Traffic
from gridflock.plants.port import Command


@dataclass(frozen=True)
class Phase:
    """A stretch of a scan: "estimate", "dispatch", or "traffic" for what lies between them."""

    name: str
    status: str
    iterations: int
    traffic: Traffic


@dataclass
class Report:
    """Buses and generators are rows of the grid; meters are slots in the layout's list."""

    node: int
    scan: int
    epoch: tuple[int, int]
    parent: int | None = None
    tree_size: int = 0
    whole: bool = False
    stands_in_for: Sequence[int] = ()
    phases: list[Phase] = field(default_factory=list)
    objective: float = 0.0
    least_objective: float = 0.0
    freedom: int = 0
    consistent: bool = True
    buses: list[int] = field(default_factory=list)
    state: Sequence[float] = ()  # angle in radians and voltage less 1, bus by bus
    deviations: Sequence[float] = ()  # of the same, in the scans that renew them
    residuals: dict[int, tuple[float, float]] = field(default_factory=dict)  # with the leverage
    bad: list[int] = field(default_factory=list)
    excluded: list[int] = field(default_factory=list)
    unobservable: Sequence[int] = ()
    commands: list[Command] = field(default_factory=list)
    alarms: list[str] = field(default_factory=list)
    traces: list[tuple[str, int, float]] = field(default_factory=list)
    iterates: list[tuple[int, int, Sequence[float]]] = field(default_factory=list)

    def status(self, phase: str) -> str | None:
        return next((p.status for p in reversed(self.phases) if p.name == phase), None)

    def iterations(self, phase: str) -> int:
        return sum(p.iterations for p in self.phases if p.name == phase)


def unpack_report(layout: Layout, node: int, frame: Frame) -> Report:
    report = Report(node, frame.scan, frame.epoch)
    try:
        for name, text, ints, floats in unpack_records(frame.payload):
            _take(report, layout, name, text, ints, floats)
    except FrameError:
        raise
    except (ValueError, KeyError, IndexError, TypeError):
        raise FrameError("malformed") from None
    if {len(report.state), len(report.deviations)} - {0, 2 * len(report.buses)}:
        raise FrameError("malformed")
    return report


def _take(
    report: Report,
    layout: Layout,
    name: str,
    text: str,
    ints: Sequence[int],
    floats: Sequence[float],
) -> None:
    share = layout.shares[report.node]
    match name:
        case "traffic":
            report.phases.append(Phase(name, "", 0, Traffic(*ints[:3])))
        case "estimate" | "dispatch":
            report.phases.append(Phase(name, text, ints[0], Traffic(*ints[1:4])))
        case "tree":
            report.parent = ints[0] if ints[0] >= 0 else None
            report.tree_size, report.whole, report.stands_in_for = ints[1], bool(ints[2]), ints[3:]
        case "fit":
            report.freedom, report.consistent = ints[0], not ints[1]
            report.objective, report.least_objective = floats[:2]
        case "state":
            report.buses, report.state = [layout.grid.index[bus] for bus in ints], floats
        case "deviations":
            report.deviations = floats
        case "residual" | "bad":
            report.residuals[share.meters[ints[0]]] = floats[0], floats[1]
            if name == "bad":
                report.bad.append(share.meters[ints[0]])
        case "excluded":
            report.excluded.append(share.meters[ints[0]])
        case "unobservable":
            report.unobservable = ints
        case "set-point" if ints[0] in share.generators:
            p, q, vm = floats
            base = layout.base_mva
            report.commands.append(Command(ints[0], p * base, q * base, vm, report.scan))
        case "alarm":
            report.alarms.append(text)
        case "trace":
            report.traces.append((text, ints[0], floats[0]))
        case "iterate":
            report.iterates.append((ints[0], ints[1], floats))


def total_traffic(reports: Iterable[Report], *names: str) -> Traffic:
    """Over the named phases. Phases follow each other; nodes and islands work side by side."""
    rounds: dict[tuple[int, int], dict[int, int]] = {}
    messages = size = 0
    for report in reports:
        longest = rounds.setdefault(report.epoch, {})
        for index, phase in enumerate(report.phases):
            if phase.name in names:
                longest[index] = max(longest.get(index, 0), phase.traffic.rounds)
                messages += phase.traffic.messages
                size += phase.traffic.bytes
    return Traffic(max((sum(each.values()) for each in rounds.values()), default=0), messages, size)
