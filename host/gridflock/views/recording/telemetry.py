"""Publishes each scan as flat JSON, for mosquitto_sub, Node-RED and Telegraf."""

from typing import Any

from pydantic_core import to_json

from gridflock.loop.observer import RunInfo
from gridflock.loop.snapshot import Snapshot
from gridflock.model.record import LISTS, TABLES, VERSION


class Telemetry:
    """An observer for `run`. docs/telemetry.md describes the topics."""

    def start(self, info: RunInfo) -> None:
        self._info = info

    def scan(self, snapshot: Snapshot) -> None:
        if self._info.runtime == "virtual":  # it has no broker
            return
        scan = snapshot.record
        stamp = {"version": VERSION, "scan": scan.summary.scan, "t_s": scan.summary.t_s}
        self._publish("summary", stamp | scan.summary.model_dump())
        for name in TABLES:
            self._publish(name, [stamp | row for row in getattr(scan, name).rows()])
        for name in LISTS:
            if items := getattr(scan, name):
                self._publish(name, [stamp | item.model_dump() for item in items])
        for line in scan.log:
            self._publish("log", stamp | line.model_dump(exclude={"event"}))

    def close(self) -> None:
        """Nothing is retained, so nothing is left to clear."""

    def _publish(self, subtopic: str, payload: Any) -> None:
        self._info.publish(subtopic, to_json(payload).decode())
