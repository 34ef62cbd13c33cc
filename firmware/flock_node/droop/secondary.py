"""One node's secondary control. In each scan its sources speak, hear their neighbours, and act."""

from flock_node.droop.exchange import METER, SERVED, SOURCE, SYNCHROSCOPE, Entry, Exchange
from flock_node.droop.islands import Islands
from flock_node.droop.outlet import Outlet
from flock_node.droop.source import Source
from flock_node.droop.synchronising import find_errors
from flock_node.droop.turn import Turn, load_control
from flock_protocol import const
from flock_protocol.config import OFF

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Sequence
    from typing import Any

    from flock_node.droop.approach import Approach
    from flock_node.hints import Commands
    from flock_node.job import Job
    from flock_node.member import Member
    from flock_protocol.layouts import Fields
    from flock_protocol.resources import Supply

_BEATS = const(12)  # in a scan: on a network that loses frames, each beat repeats the last word
_PATIENT_BEATS = const(6)  # then the sources act on what they have heard
_LAST_BEAT = const(10)
_WARY_SCANS = const(30)  # how long one lost frame keeps the repeats going
_TIED_DECAY = const(0.5)  # of the offsets in each scan, while the utility holds the island


class Secondary:
    """`sources` has every one that has run, and `running` those that do now.

    `handed` is by id: the job whose commands are to become a source's base, and how far its
    frequency's offset is to move then.
    """

    def __init__(self, member: "Member") -> None:
        self.sources: dict[int, Source] = {}
        self.running: list[Source] = []
        self.handed: dict[int, tuple[Job, float]] = {}
        self.islands = Islands()
        self.exchange = Exchange(member)
        self._member, self._outlet = member, Outlet(member)
        self._control = load_control(self.settings()["secondary"])
        self._resets: int = self.settings()["droop"]["resets"]
        self._turns: list[Turn] = []
        self._synchronising: set[int] = set()  # the sources that do
        self._approaches: dict[int, Approach] = {}  # by the bus of each synchroscope
        self._scan, self._began_ms, self._beat = 0, 0, _LAST_BEAT
        self._is_due = False  # this scan's set-points have yet to go out

    def settings(self) -> "dict[str, Any]":
        return self._member.config.settings

    def observe(self, seen: "Fields", records: "list[Supply]") -> None:
        """A scan's readings have come."""
        member, islands = self._member, self.islands
        self.finish()
        self._scan, self._began_ms, self._beat = member.latest, member.node.now_ms, 0
        self._outlet.begin_scan()
        self.exchange.begin_scan()
        if self._resets != self.settings()["droop"]["resets"]:  # the plant has begun afresh
            self._resets, self.sources, self.handed = self.settings()["droop"]["resets"], {}, {}
        self._read_sources(seen, {unit: held for name, unit, held in records if name == "holds"})
        if not self._control:
            return
        self.exchange.own_islands = {islands.of(source.bus) for source in self.running}
        meters: dict[int, Sequence[float]] = {}
        for name, bus, values in records:
            island = islands.of(bus)
            if name == SERVED and islands.lacks_a_node:
                self.exchange.post(Entry(SERVED, (island, bus, self._scan, 0), values))
            if name == "frequency":
                meters.setdefault(island, values)
                if values[2] and not (island in self.exchange.own_islands or self._is_tied(island)):
                    self.exchange.post(Entry(METER, (island, bus, self._scan, 0), values))
        self._post_synchroscopes({bus: v for name, bus, v in records if name == SYNCHROSCOPE})
        self._synchronising, self._is_due = set(), bool(self.running)
        for source in self.running:
            self._speak(source, meters.get(islands.of(source.bus)))

    def work(self) -> None:
        """Act, once every neighbour has been heard or it is too late to wait."""
        if self._is_due and (
            self._beats() >= _PATIENT_BEATS or all(map(self._heard_all, self._turns))
        ):
            self.finish()

    def finish(self) -> None:
        """Act on what has been heard, if this scan has not done so yet."""
        if self._is_due:
            turns, self._turns, self._is_due = self._turns, [], False
            faults = [turn.act(self.exchange.heard(SOURCE, turn.island)) for turn in turns]
            unfit = {turn.source.id: turn.unfit for turn in turns if turn.unfit}
            self._put(self._scan, unfit, max(faults + [""]))

    def send(self, due_ms: int) -> int:
        """Return the earlier of `due_ms` and the next time at which there is more to do."""
        beats = min(self._beats(), _LAST_BEAT)
        if beats > self._beat:
            self._beat = beats
            if self._is_lossy():
                self._outlet.repeat()
                if beats < _PATIENT_BEATS:
                    self.exchange.repeat()
        self.exchange.send()
        if beats < _LAST_BEAT and self._is_lossy():
            beats += 1
        elif self._is_due:
            beats = _PATIENT_BEATS
        else:
            return due_ms
        return min(due_ms, self._began_ms + beats * self._member.config.scan_ms // _BEATS + 1)

    def take_dispatch(self, job: "Job", commands: "Commands") -> None:
        """The gate has passed these. The sources' are replaced by their present set-points."""
        own = [source for source in self.running if source.id in commands]
        fresh = [source for source in own if self.handed.get(source.id, (None,))[0] is job]
        if fresh:
            self.finish()
        for source in fresh:
            self._rebase(source, commands[source.id], self.handed.pop(source.id)[1])
            source.basis, source.listening_scans = job.net.scan, 0
        if fresh or (own and not self._control):
            self._put(job.net.scan, {}, "")
        for source in own:
            commands[source.id] = source.set_points()

    def _read_sources(self, seen: "Fields", holding: "Commands") -> None:
        self.running = []
        for unit, mode, p, q in zip(
            self._member.area.all_generators, seen["mode"], seen["p"], seen["q"]
        ):
            if unit.id in holding and mode != OFF:
                if unit.id not in self.sources:
                    self.sources[unit.id] = Source(self._member, unit.id, holding[unit.id])
                self.sources[unit.id].observe((p, q), holding[unit.id][:3])
                self.running.append(self.sources[unit.id])

    def _post_synchroscopes(self, by_bus: "dict[int, Sequence[float]]") -> None:
        known, self._approaches = self._approaches, {}
        for bus, (slip_hz, vm, angle) in by_bus.items():
            from flock_node.droop.approach import Approach

            times_s = self._member.config.scan_ms / 1000, self.settings()["droop"]["settle_s"]
            approach = self._approaches[bus] = known.get(bus) or Approach(*times_s)
            values = slip_hz, vm, approach.angle_to_close(self._scan, angle)
            self.exchange.post(
                Entry(SYNCHROSCOPE, (self.islands.of(bus), bus, self._scan, 0), values)
            )

    def _speak(self, source: Source, meter: "Sequence[float] | None") -> None:
        island = self.islands.of(source.bus)
        if self._is_tied(island):
            source.frequency_offset_hz *= _TIED_DECAY
            source.vm_offset = _TIED_DECAY * source.vm_offset - source.vm_excess()
            source.listening_scans = 0
            return
        if find_errors(source, meter, self.exchange, island, self._scan):
            self._synchronising.add(source.id)
        turn = Turn(source, island, self._scan, self._control)
        self._turns.append(turn)
        if turn.entry:
            self.exchange.post(turn.entry)

    def _rebase(self, source: Source, command: "Sequence[float]", shift_hz: float) -> None:
        """While the voltage is being matched to the utility's, the dispatch has no say in it."""
        if source.id in self._synchronising:
            source.base = command[0], source.base[1], source.base[2]
        else:
            source.base, source.vm_offset = command, 0.0
        restores = self._control and not self._is_tied(self.islands.of(source.bus))
        source.frequency_offset_hz = source.frequency_offset_hz + shift_hz if restores else 0.0

    def _put(self, scan: int, unfit: "Commands", alarm: str) -> None:
        wanted = {source.id: unfit.get(source.id) or source.set_points() for source in self.running}
        self._outlet.put(scan, self.running, wanted, alarm)

    def _heard_all(self, turn: Turn) -> bool:
        """A source that is new cannot know whom to expect."""
        heard = self.exchange.heard(SOURCE, turn.island)
        return not turn.source.listening_scans and all(entry.scan >= self._scan for entry in heard)

    def _is_tied(self, island: int) -> bool:
        """Only while the epoch lasts, since the utility's breaker may be what has ended it."""
        return island == self.islands.tied and self.islands.net is self._member.net

    def _is_lossy(self) -> bool:
        member = self._member
        gaps_ms = [member.links.gap_ms(peer) for peer in member.links.in_use]
        loss_ms = max(gaps_ms + [member.node.uplink.session.gap_ms])
        return member.node.now_ms - loss_ms < _WARY_SCANS * member.config.scan_ms

    def _beats(self) -> int:
        member = self._member
        return (member.node.now_ms - self._began_ms) * _BEATS // member.config.scan_ms
