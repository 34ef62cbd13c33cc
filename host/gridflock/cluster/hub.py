"""The host's end of the protocol. Like a node's core, it does no I/O and reads no clock."""

from collections import Counter
from collections.abc import Callable

from flock_protocol import frames, sessions
from flock_protocol.faults import Faults
from flock_protocol.frames import Codec, Frame, FrameError
from flock_protocol.host_cpython import unpack_status
from flock_protocol.status import NONE
from flock_protocol.topics import EVERYONE, FIRST_DEVICE, HOST
from gridflock.cluster.layout import Layout
from gridflock.cluster.reports import Report, read_report
from gridflock.cluster.roster import Device, Roster
from gridflock.cluster.supply import answer_enquiry
from gridflock.mqtt.testbeds import Testbed
from gridflock.plants.port import Observation

_KEPT_SCANS = 40


class Hub:
    """`config_of(node)` gives a node's configuration. Callers empty `reports` and `outbox`.

    They also empty `steering`, which has the reports of the secondary control.
    """

    def __init__(
        self,
        layout: Layout,
        testbed: Testbed,
        entropy: Callable[[int], bytes],
        beat_ms: int,
        config_of: Callable[[int], bytes],
    ) -> None:
        self.devices: dict[int, Device] = {}
        self.roster = Roster(layout.owner, self.configure)
        self.reports: list[Report] = []
        self.steering: list[Report] = []
        self.outbox: list[tuple[int, bytes]] = []
        self.dropped: Counter[str] = Counter()
        self.faults: Faults | None = None
        self.scan = 0
        self.now_ms = 0
        self._layout = layout
        self._beat_ms = beat_ms
        self._config_of = config_of
        self._codec = Codec(testbed.key, testbed.name)
        self._endpoint = sessions.Endpoint(self._codec, HOST, entropy, self._emit)
        self._scans: dict[int, Observation] = {}
        self._scan_sent_ms = self._due_ms = 0

    def publish(self, observation: Observation) -> None:
        """Number a new scan, and send each node its own readings."""
        self.scan += 1
        self._scans[self.scan] = observation
        self._scans.pop(self.scan - _KEPT_SCANS, None)
        self._scan_sent_ms = self.now_ms
        for device in self.roster.holders.values():
            self._send_readings(device, self.scan)

    def configure(self, device: Device) -> None:
        """Tell a device what it is to be now, if that is news."""
        config = b"" if device.node is None else self._config_of(device.node)
        if config != device.config:
            device.config, device.revision = config, frames.fingerprint(config) if config else 0
            self._send_config(device)

    def receive(self, data: bytes) -> None:
        try:
            frame = self._codec.decode(data)
            if frame.kind == frames.GONE:
                for device in [d for d in self.devices.values() if d.life == frame.from_token]:
                    self._forget(device)
            elif frame.receiver == HOST and FIRST_DEVICE <= frame.sender < EVERYONE:
                self._hear(frame)
            else:
                raise FrameError("misaddressed")
        except FrameError as error:
            self.dropped[error.args[0]] += 1

    def poll(self) -> int:
        """Do what is due, and return the time of the next thing."""
        if self.now_ms >= self._due_ms:
            self._due_ms = self.now_ms + self._beat_ms // 12 + 1
            for device in list(self.devices.values()):
                self._tend(device)
        if not self.faults:
            return self._due_ms
        self.outbox += self.faults.release(self.now_ms)
        return self.faults.due_ms(self._due_ms)

    def _hear(self, frame: Frame) -> None:
        if frame.sender not in self.devices:
            session = self._endpoint.new_session(self.now_ms)
            self.devices[frame.sender] = Device(frame.sender, session, self.now_ms)
        device = self.devices[frame.sender]
        opened = self._endpoint.accept(device.session, frame, self.now_ms)
        if opened:
            device.steered = 0
        if opened and frame.kind != frames.STATUS:
            self._send(device, Frame(frames.ACK, device.address, flags=frames.REPLY))
        if frame.kind == frames.STATUS:
            self._take_status(device, frame)
        elif frame.kind == frames.ASK and frame.payload:
            self._supply(device, frame.scan, frame.payload)
        elif frame.kind == frames.ASK:
            self._send_readings(device, frame.scan)
        elif frame.kind == frames.REPORT and frame.flags & frames.POSTED:
            if device.node is not None and device.configured and frame.counter > device.steered:
                self.steering.append(read_report(self._layout, device.node, frame))
                device.steered = frame.counter
        elif frame.kind == frames.REPORT:
            self._send(device, Frame(frames.ACK, device.address, b"", 0, frame.epoch, frame.scan))
            stamp = frame.epoch, frame.scan
            if device.node is not None and device.configured and stamp != device.reported:
                self.reports.append(read_report(self._layout, device.node, frame))
                device.reported = stamp
        elif frame.kind not in (frames.KNOCK, frames.ANSWER):
            raise FrameError("malformed")

    def _take_status(self, device: Device, frame: Frame) -> None:
        was_configured, is_first = device.configured, not device.status
        device.status = unpack_status(frame.payload[frames.TOKEN_SIZE :])
        device.was_running |= is_first and device.status.node != NONE
        device.life = frame.payload[: frames.TOKEN_SIZE]
        if device.status.node == NONE:
            device.idle_heap = device.status.free_heap
        self.roster.place(device)
        overdue = self.now_ms - self._scan_sent_ms > self._beat_ms // 4
        if not was_configured or (overdue and device.status.scan < self.scan):
            self._send_readings(device, self.scan)
        if frame.flags & frames.REPLY:
            self._send(device, Frame(frames.ACK, device.address))

    def _tend(self, device: Device) -> None:
        session = device.session
        chore = session.chore(self.now_ms, self._beat_ms)
        silent = self.now_ms - session.heard_ms >= sessions.dead_after_ms(self._beat_ms)
        if chore == sessions.DEAD or silent:
            self._forget(device)
        elif chore == sessions.KNOCK_NOW:
            self._endpoint.knock(session, device.address)
        elif chore != sessions.WAIT:
            flags = frames.REPLY if chore == sessions.PROBE_NOW or not device.status else 0
            self._send(device, Frame(frames.ACK, device.address, flags=flags))
        overdue = self.now_ms - device.config_sent_ms > self._beat_ms // 8
        if device.status and not device.configured and overdue:
            self._send_config(device)

    def _forget(self, device: Device) -> None:
        device.session.close()
        self.roster.remove(device)
        del self.devices[device.address]

    def _send_config(self, device: Device) -> None:
        device.config_sent_ms = self.now_ms
        self._send(device, Frame(frames.CONFIG, device.address, device.config))

    def _send_readings(self, device: Device, scan: int) -> None:
        if device.node is not None and device.configured and scan in self._scans:
            payload = self._layout.readings(device.node, self._scans[scan])
            stamp = device.revision, 0
            self._send(device, Frame(frames.READINGS, device.address, payload, 0, stamp, scan))

    def _supply(self, device: Device, scan: int, enquiry: bytes) -> None:
        # Nodes that keep their own time number the scans in their own way.
        seen = self._scans.get(self.scan if self._layout.is_standalone else scan)
        if device.node is not None and device.configured and seen:
            latest = {n: d.status.scan for n, d in self.roster.holders.items() if d.status}
            for payload in answer_enquiry(self._layout, enquiry, seen, latest):
                self._send(device, Frame(frames.BACKUPS, device.address, payload, scan=scan))

    def _send(self, device: Device, frame: Frame) -> None:
        self._endpoint.send(device.session, frame)

    def _emit(self, address: int, data: bytes) -> None:
        if self.faults:
            self.faults.submit(self.now_ms, address, data)
        else:
            self.outbox.append((address, data))
