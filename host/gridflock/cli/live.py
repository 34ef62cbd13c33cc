"""A run as the terminal shows it: a line for each scan, or a progress bar where there are many."""

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress, TextColumn
from rich.text import Text

from gridflock.cli.output import figure
from gridflock.loop.observer import RunInfo
from gridflock.loop.snapshot import Snapshot
from gridflock.model.record import ScanFigures

_LINES_UP_TO = 150  # scans
_BAR_WIDTH = 24
_STYLES = {"event": "bold", "info": "dim", "alarm": "bold red"}


class LiveTerminal:
    def __init__(self, console: Console) -> None:
        self._console = console
        self._progress: Progress | None = None
        self._highest_mw = 0.0

    def start(self, info: RunInfo) -> None:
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
        if summary.scan == 1 and not self._progress:
            remark = "  (losses as the nodes estimate them)" * (summary.basis == "estimate")
            header = f"{'t, s':>8}  {'losses, MW':>10}  {'':{_BAR_WIDTH}}  nodes  V error{remark}"
            self._console.print(header)
        for entry in record.log:
            self._console.print(f"{entry.t_s:8g}  {entry.text}", style=_STYLES[entry.level])
        self._highest_mw = max(self._highest_mw, summary.losses_mw or 0)
        # A bench's losses are a few watts.
        losses = figure(summary.losses_mw, ".4f" if self._highest_mw >= 0.01 else ".8f")
        if self._progress:
            self._progress.update(
                self._task,
                advance=1,
                description=", ".join([f"losses {losses} MW", *_remarks(summary)]),
            )
            return
        filled = round(_BAR_WIDTH * max(summary.losses_mw or 0, 0) / (self._highest_mw or 1))
        block = "█" if self._console.encoding.startswith("utf") else "#"
        up, error = f"{summary.nodes_up}/{len(record.nodes)}", figure(summary.max_vm_error, ".5f")
        line, bar = f"{summary.t_s:8g}  {losses:>10}  ", (f"{block * filled:{_BAR_WIDTH}}", "cyan")
        remarks = "".join(f"  {text}" for text in _remarks(summary)), "bold red"
        self._console.print(
            Text.assemble(line, bar, f"  {up:>5}  {error:>7}", remarks), soft_wrap=True
        )

    def close(self) -> None:
        if self._progress:
            self._progress.stop()


def _remarks(summary: ScanFigures) -> list[str]:
    """The figures that are zero while all is well."""
    figures = {
        "{:.4g} MW unserved": summary.unserved_mw,
        "{:.4g} MW overload": summary.overload_mw,
        "estimate {:g} s old": summary.estimate_age_s,
    }
    return [words.format(value) for words, value in figures.items() if value]
