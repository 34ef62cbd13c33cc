"""What the page is shown. Browsers fetch the latest view, so nothing is ever queued for one."""

import bisect
import os
import threading
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

from pydantic_core import to_json

from gridflock.files.methods import method_choices
from gridflock.loop.observer import RunInfo
from gridflock.model.errors import InputError
from gridflock.model.objective import suited
from gridflock.model.record import OFF_NOMINAL_HZ, Header, Island, LogEntry, ScanFigures, ScanRecord
from gridflock.model.scenario import Event
from gridflock.model.wording import PER_UNIT, Wording
from gridflock.views.condition import Judge
from gridflock.views.diagram_layout import branch_bends, bus_positions
from gridflock.views.recording.capture import grid_of, header_of
from gridflock.views.recording.optimum import OperatingPoint, OperatingPoints
from gridflock.views.recording.reader import Recording
from gridflock.views.web.optimizer import Optimizer
from gridflock.views.web.pace import slow_methods

WINDOW = 120  # scans in the charts
_CHARTED_ISLANDS = 6
_LOG_LINES = 100
_WAITING = 10  # unsolved optima of a live run, each of which holds a whole scan
_REST_S = 0.1
_CHARTED = (
    "t_s", "losses_mw", "messages",
    "cost_per_h", "min_price_per_mwh", "max_price_per_mwh", "curtailed_mw", "mean_charge",
)  # fmt: skip


class Point(NamedTuple):
    """One scan in the charts."""

    figures: ScanFigures
    acted: bool  # it had an event
    harmed: bool  # its losses are no saving
    lapsed: bool  # the nodes were not in control
    operating_point: OperatingPoint
    islands: Sequence[Island]


class Feed(ABC):
    """What a live run and a replay share. `revision` grows whenever a view may have changed."""

    def __init__(self, header: Header, scans: int | None = None) -> None:
        self.ended = False
        self._header, self._grid, self._scans = header, grid_of(header.case), scans
        self._name = os.urandom(4).hex()  # so that a page notices another run on its port
        self._judge, self._wording = Judge(header), Wording(self._grid)
        self._operating_points = OperatingPoints()
        self._optimizer_alarm = ""
        self._unsolved: deque[OperatingPoint] = deque(maxlen=WINDOW)
        self._added = self._solved = 0
        self._initial_losses_mw: float | None = None
        self._stop = threading.Event()
        self.overview = self._overview()  # now, so that no scan waits for the layout

    @property
    def revision(self) -> int:
        return self._added + self._solved + self.ended + bool(self._optimizer_alarm)

    def _overview(self) -> bytes:
        points = bus_positions(self._grid)
        methods = suited(
            method_choices(), self._header.objective, self._grid.line_limit, self._grid.is_dc
        )
        return to_json(
            {
                "run": self._name,
                "header": self._header,
                "positions": points.round(3).tolist(),
                "bends": branch_bends(self._grid, points).round(3).tolist(),
                "estimators": methods["estimator"],
                "optimizers": methods["optimizer"],
                "off_nominal_hz": OFF_NOMINAL_HZ,
                "recorded_scans": self._scans,
                "bench": self._bench() if self._wording.is_bench else None,
            }
        )

    def _bench(self) -> dict[str, Any]:
        """What the page needs to word a bench as the host does. None stands for any bus."""
        wording, buses = self._wording, self._header.case.buses.number
        return {
            "size_mw": wording.size_mw,
            "names": list(wording.names.items()),
            "voltages": [
                (bus, unit) for bus in (None, *buses) if (unit := wording.voltage(bus)) != PER_UNIT
            ],
            "amperes_per_mva": [(bus, wording.current(bus).factor) for bus in buses],
        }

    @abstractmethod
    def view(self, index: int) -> bytes:
        """JSON for one moment: a recording's scan by its index, or a live run's latest."""

    def act(self, event: Event) -> None:
        raise InputError("a recording cannot be changed")

    def begin(self) -> None:
        self._optimizer = Optimizer(self._header.case)
        threading.Thread(target=self._solve, name="optimum", daemon=True).start()

    def end(self) -> None:
        self.ended = True
        self._stop.set()
        self._optimizer.close()

    def _point(self, scan: ScanRecord, operating_point: OperatingPoint) -> Point:
        if self._initial_losses_mw is None:
            self._initial_losses_mw = scan.summary.losses_mw
        acted, condition = any(line.event for line in scan.log), self._judge.condition(scan)
        harmed, lapsed = bool(condition.harms), bool(condition.lapse)
        return Point(scan.summary, acted, harmed, lapsed, operating_point, scan.islands)

    def _view(
        self,
        revision: int,
        scan: ScanRecord | None,
        points: Sequence[Point],
        log: Sequence[LogEntry],
        **more: Any,
    ) -> bytes:
        history = {name: [getattr(point.figures, name) for point in points] for name in _CHARTED}
        for name in "acted", "harmed", "lapsed":
            history[name] = [getattr(point, name) for point in points]
        history["optimum"] = [point.operating_point.optimum for point in points]
        history["islands"] = [point.islands[:_CHARTED_ISLANDS] for point in points]
        alarm = self._optimizer_alarm
        texts = {*(scan.alarms if scan else ()), *(line.text for line in log)}
        worded = ((text, self._wording.sentence(text)) for text in sorted(texts))
        waiting = [bool(point.operating_point.fetch and not alarm) for point in points]
        view = {
            "run": self._name,
            "revision": revision,
            "ended": self.ended,
            "solving": any(waiting[-1:]),
            "unsolved": any(waiting),
            "optimizer_alarm": alarm,
            "scan": scan,
            "condition": scan and self._judge.condition(scan),
            "initial_losses_mw": self._initial_losses_mw,
            "log": log,
            "worded": [(text, shown) for text, shown in worded if shown != text],
        }
        return to_json(view | more | {"history": history})

    def _solve(self) -> None:
        """Newest first. The nodes may need the same processor, so it rests between two."""
        while not self._stop.wait(_REST_S):
            if (fate := self._optimizer.fate()) and not self.ended:
                self._lose_optimizer(
                    f"the dashboard's own optimizer has died ({fate}), so the best possible is "
                    "no longer shown. The nodes do not depend on it"
                )
                break
            try:
                self._unsolved.pop().solve(self._optimizer.best_possible)
            except (IndexError, OSError, ValueError):  # none waits, or the file or process has gone
                continue
            self._solved += 1

    def _lose_optimizer(self, alarm: str) -> None:
        self._optimizer_alarm = alarm


class LiveFeed(Feed):
    """Holds the last scan, and a fixed length of history and log."""

    def __init__(self, info: RunInfo) -> None:
        super().__init__(header_of(info))
        self._submit, self._warn = info.submit, info.warn
        self._lock = threading.Lock()
        self._latest: ScanRecord | None = None
        self._points: deque[Point] = deque(maxlen=WINDOW)
        self._log: deque[LogEntry] = deque(maxlen=_LOG_LINES)
        self._load_factors = dict.fromkeys(self._grid.index, 1.0)
        self._spoiled: dict[tuple[object, ...], Event] = {}

    def add(self, scan: ScanRecord) -> None:
        operating_point = self._operating_points.of(scan, lambda: scan)
        with self._lock:
            if not self._points or operating_point is not self._points[-1].operating_point:
                self._unsolved.append(operating_point)
                for stale in list(self._unsolved)[:-_WAITING]:
                    stale.fetch = None
            self._latest = scan
            self._points.append(self._point(scan, operating_point))
            self._log += scan.log
            for entry in scan.log:
                if entry.event:
                    self._remember(Event.model_validate(entry.event))
            self._added += 1

    def view(self, index: int) -> bytes:
        with self._lock:  # only copies are made here, for the loop takes this lock too
            revision, scan, points = self.revision, self._latest, list(self._points)
            log, factors = list(self._log), list(self._load_factors.values())
            spoiled = list(self._spoiled.values())
        slow = slow_methods(self._header, self._judge.expiry_s, [p.figures for p in points])
        return self._view(
            revision, scan, points, log=log, load_factors=factors, spoiled=spoiled, slow=slow
        )

    def act(self, event: Event) -> None:
        if self.ended:
            raise InputError("the run has ended")
        self._submit(event)

    def _lose_optimizer(self, alarm: str) -> None:
        super()._lose_optimizer(alarm)
        self._warn(alarm)

    def _remember(self, event: Event) -> None:
        """What the controls must show, and no scan tells."""
        if event.do == "scale-load" and event.factor is not None:
            buses = list(self._load_factors) if event.bus is None else [event.bus]
            self._load_factors.update(dict.fromkeys(buses, event.factor))
        elif event.do == "bad-meter":
            meter = event.kind, event.bus, event.to, event.circuit or 1
            self._spoiled[meter] = event
            if event.factor == 1:
                del self._spoiled[meter]
        elif event.do == "reset":
            self._load_factors = dict.fromkeys(self._load_factors, 1.0)
            self._spoiled.clear()


class ReplayFeed(Feed):
    """Each page has its own place in the recording, and asks for the view at it."""

    def __init__(self, recording: Recording) -> None:
        super().__init__(recording.header, len(recording))
        self._recording = recording
        self._points: list[Point] = []
        self._log: list[tuple[int, LogEntry]] = []
        for index, scan in enumerate(recording):
            operating_point = self._operating_points.of(scan, partial(recording.__getitem__, index))
            self._points.append(self._point(scan, operating_point))
            self._log += ((index, line) for line in scan.log)

    def view(self, index: int) -> bytes:
        revision, index = self.revision, min(max(index, 0), len(self._points) - 1)
        points = self._points[max(index + 1 - WINDOW, 0) : index + 1]
        self._unsolved.clear()
        stretches = dict.fromkeys(point.operating_point for point in points)
        self._unsolved.extend(stretch for stretch in stretches if stretch.fetch)
        end = bisect.bisect(self._log, index, key=lambda entry: entry[0])
        log = [line for _, line in self._log[max(end - _LOG_LINES, 0) : end]]
        return self._view(revision, self._recording[index], points, log=log)
