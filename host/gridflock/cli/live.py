"""A run as the terminal shows it: a line for each scan, or a progress bar where there are many."""

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress, TextColumn
from rich.text import Text

from gridflock.loop.observer import RunInfo
from gridflock.loop.snapshot import Snapshot
from gridflock.model.record import ScanFigures, ScanRecord
from gridflock.model.wording import MEGAWATTS, Wording, hertz, money

_LINES_UP_TO = 150  # scans
_BAR_WIDTH = 24
_MOST_ISLANDS = 3  # beside the one in the column
_STYLES = {"event": "bold", "info": "dim", "alarm": "bold red"}


class LiveTerminal:
    def __init__(self, console: Console) -> None:
        self._console = console
        self._progress: Progress | None = None
        self._highest = 0.0  # of the objective

    def start(self, info: RunInfo) -> None:
        self._wording = Wording(info.grid)
        self._has_frequency = bool(info.grid.droop) and not info.grid.is_dc
        nodes = len(set(info.owner.values()))
        self._console.print(
            f"{info.grid.name}: {len(info.grid.buses)} buses, {nodes} nodes on the "
            f"{info.runtime} runtime, a scan every {info.scenario.scan_s:g} s"
        )
        if info.scans and info.scans > _LINES_UP_TO:
            columns = *Progress.get_default_columns()[1:], MofNCompleteColumn()
            text = TextColumn("{task.description}", markup=False)
            self._progress = Progress(*columns, text, console=self._console, refresh_per_second=4)
            self._task = self._progress.add_task("", total=info.scans)
            self._progress.start()

    def scan(self, snapshot: Snapshot) -> None:
        record, summary = snapshot.record, snapshot.record.summary
        wording, volts = self._wording, self._wording.voltage()
        by_cost = summary.objective == "cost"
        value = summary.cost_per_h if by_cost else summary.losses_mw
        self._highest = max(self._highest, value or 0)
        # A case that is no bench may lose as little as one.
        megawatts = MEGAWATTS._replace(decimals=4 if self._highest >= 0.01 else 8)
        unit = wording.losses if wording.is_bench else megawatts
        error_title = "error, V" if volts.symbol == "V" else "V error"
        if summary.scan == 1 and not self._progress:
            self._has_frequency |= bool(record.islands)
            what = "costs" if by_cost else "losses"
            remark = f"  ({what} as the nodes estimate them)" * (summary.basis == "estimate")
            title = "cost per h" if by_cost else f"losses, {unit.symbol}"
            header = f"{'t, s':>8}  {title:>10}  {'':{_BAR_WIDTH}}  nodes"
            header += f"  {'f, Hz':>7}" * self._has_frequency
            self._console.print(f"{header}  {error_title}{remark}")
        for entry in record.log:
            text = Text(f"{entry.t_s:8g}  {wording.sentence(entry.text)}")
            self._console.print(text, style=_STYLES[entry.level])
        shown = money(value) if by_cost else unit.figure(value)
        troubles, states = _remarks(summary, wording), _states(summary, wording)
        states += _islands(record, wording)
        told = f"cost {shown} an hour" if by_cost else f"losses {shown} {unit.symbol}"
        frequency = hertz(summary.frequency_hz)
        if self._progress:
            told += f", {frequency} Hz" * (summary.frequency_hz is not None)
            self._progress.update(
                self._task,
                advance=1,
                description=", ".join([told, *states, *troubles]),
            )
            return
        filled = round(_BAR_WIDTH * max(value or 0, 0) / (self._highest or 1))
        block = "█" if self._console.encoding.startswith("utf") else "#"
        up, error = f"{summary.nodes_up}/{len(record.nodes)}", volts.figure(summary.max_vm_error)
        line, bar = f"{summary.t_s:8g}  {shown:>10}  ", (f"{block * filled:{_BAR_WIDTH}}", "cyan")
        remarks = "".join(f"  {text}" for text in troubles), "bold red"
        self._console.print(
            Text.assemble(
                line,
                bar,
                f"  {up:>5}",
                f"  {frequency:>7}" * self._has_frequency,
                f"  {error:>{len(error_title)}}",
                "".join(f"  {text}" for text in states),
                remarks,
            ),
            soft_wrap=True,
        )

    def close(self) -> None:
        if self._progress:
            self._progress.stop()


def _states(summary: ScanFigures, wording: Wording) -> list[str]:
    charge, curtailed_mw = summary.mean_charge, summary.curtailed_mw
    states = [] if charge is None else [f"{100 * charge:3.0f} % charged"]
    return states + ([f"{wording.power_text(curtailed_mw, 3)} curtailed"] if curtailed_mw else [])


def _islands(record: ScanRecord, wording: Wording) -> list[str]:
    """The frequencies that the column has no room for, and each breaker that waits."""
    others = [island for island in record.islands[1:] if not island.has_utility]
    states = [f"bus {wording.bus(i.bus)} at {hertz(i.frequency_hz)} Hz" for i in others]
    if len(states) > _MOST_ISLANDS:
        states[_MOST_ISLANDS:] = [f"{len(states) - _MOST_ISLANDS} more"]
    for scope in record.synchroscopes:
        volts = wording.voltage(scope.bus)
        gaps = (
            (scope.slip_hz, "{:+z.3f} Hz"),
            (
                scope.vm_difference and scope.vm_difference * volts.factor,
                "{:+z.3f} " + volts.symbol,
            ),
            (scope.angle_deg, "{:+z.1f} deg"),
        )
        states.append(
            "sync " + ", ".join(form.format(gap) for gap, form in gaps if gap is not None)
        )
    return states


def _remarks(summary: ScanFigures, wording: Wording) -> list[str]:
    """The figures that are zero while all is well."""
    powers = {"unserved": summary.unserved_mw, "overload": summary.overload_mw}
    remarks = [f"{wording.power_text(value)} {what}" for what, value in powers.items() if value]
    age_s = summary.estimate_age_s
    return remarks + ([f"estimate {age_s:g} s old"] if age_s else [])
