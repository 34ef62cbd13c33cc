"""A run as the terminal shows it: a line for each scan, or a progress bar where there are many."""

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress, TextColumn
from rich.text import Text

from gridflock.loop.snapshot import Opening, Snapshot

_LINES_UP_TO = 150  # scans
_BAR_WIDTH = 24
_STYLES = {"event": "bold", "info": "dim", "alarm": "bold red"}


class LiveTerminal:
    def __init__(self, console: Console) -> None:
        self._console = console
        self._progress: Progress | None = None
        self._highest_mw = 0.0

    def start(self, opening: Opening) -> None:
        nodes = len(set(opening.owner.values()))
        self._console.print(
            f"{opening.grid.name}: {len(opening.grid.buses)} buses, {nodes} nodes on the "
            f"{opening.runtime} runtime, a scan every {opening.scenario.scan_s:g} s"
        )
        if opening.scans and opening.scans > _LINES_UP_TO:
            columns = *Progress.get_default_columns()[1:], MofNCompleteColumn()
            text = TextColumn("{task.description}", markup=False)
            self._progress = Progress(*columns, text, console=self._console, refresh_per_second=4)
            self._task = self._progress.add_task("", total=opening.scans)
            self._progress.start()

    def scan(self, snapshot: Snapshot) -> None:
        if snapshot.scan == 1 and not self._progress:
            self._console.print(
                f"{'t, s':>8}  {'losses, MW':>10}  {'':{_BAR_WIDTH}}  nodes  V error"
            )
        for note in snapshot.notes:
            self._console.print(f"{note.t_s:8g}  {note.text}", style=_STYLES[note.level])
        losses_mw = snapshot.flow.losses_mw
        if self._progress:
            self._progress.update(self._task, advance=1, description=f"losses {losses_mw:.4f} MW")
            return
        self._highest_mw = max(self._highest_mw, losses_mw)
        filled = round(_BAR_WIDTH * max(losses_mw, 0) / (self._highest_mw or 1))
        block = "█" if self._console.encoding.startswith("utf") else "#"
        up = f"{sum(node.up for node in snapshot.nodes)}/{len(snapshot.nodes)}"
        error = "-" if snapshot.max_vm_error is None else f"{snapshot.max_vm_error:.5f}"
        line = f"{snapshot.t_s:8g}  {losses_mw:10.{_decimals(self._highest_mw)}f}  "
        bar = f"{block * filled:{_BAR_WIDTH}}", "cyan"
        self._console.print(Text.assemble(line, bar, f"  {up:>5}  {error:>7}"))

    def close(self) -> None:
        if self._progress:
            self._progress.stop()


def _decimals(highest_mw: float) -> int:
    """A bench's losses are a few watts."""
    return 4 if highest_mw >= 0.01 else 8
