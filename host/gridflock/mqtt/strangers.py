"""Boards that knock on a broker under another testbed's name, where no run can hear them."""

from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from typing import Any

from paho.mqtt.client import MQTTMessage

from flock_protocol import frames
from flock_protocol.frames import FrameError
from flock_protocol.host_cpython import is_name, unpack_status
from flock_protocol.status import Status
from flock_protocol.topics import HOST
from gridflock.model.chips import CHIPS, OTHER
from gridflock.model.errors import SetupError
from gridflock.mqtt.address import BrokerAddress
from gridflock.mqtt.client import Client
from gridflock.mqtt.testbeds import Testbed, path_of_testbed

_KNOCKS = 8  # two seconds' worth; a board whose own host is there knocks once or twice
_MOST_BOARDS = 50
_TAG_SIZE, _OVERHEAD = 16, 57  # of a frame of this version: see protocol/README.md


@contextmanager
def watch_for_strangers(
    broker: BrokerAddress, testbed: Testbed, stored: bool
) -> Iterator[list[str]]:
    """A list that gains advice for each such board. `stored` is False for a throwaway testbed.

    A broker that keeps testbeds apart leaves the list empty.
    """
    advice: list[str] = []
    try:
        client = _Lookout(broker, testbed.name, stored, advice)
    except SetupError:
        yield advice
    else:
        with closing(client):
            yield advice


class _Lookout(Client):
    """It has its own connection, which a broker may refuse without harm to the run's."""

    def __init__(self, broker: BrokerAddress, ours: str, stored: bool, advice: list[str]) -> None:
        self._ours, self._stored, self._advice = ours, stored, advice
        self._knocks: dict[tuple[str, str], int] = {}  # in a row, by testbed and board
        super().__init__(broker, "+", (HOST,))

    def _on_disconnect(self, *_: Any) -> None:
        if not self._ready:  # some brokers hang up on a forbidden subscription
            self._paho.disconnect()

    def _on_message(self, _client: Any, _data: Any, message: MQTTMessage) -> None:
        theirs = message.topic.split("/")[1]
        if theirs == self._ours or message.retain or not is_name(theirs):
            return
        if not (heard := _unverified(bytes(message.payload))):
            return
        kind, status = heard
        board = theirs, status.name
        if board in self._knocks or len(self._knocks) < _MOST_BOARDS:
            knocks = self._knocks.get(board, 0)
            self._knocks[board] = knocks + 1 if kind == frames.KNOCK or knocks >= _KNOCKS else 0
            if self._knocks[board] == _KNOCKS:
                self._advice.append(self._advise(theirs, status.name))

    def _advise(self, theirs: str, name: str) -> str:
        ours = (
            f"this is the testbed {self._ours!r}" if self._stored else "this run's key is its own"
        )
        heard = f"{name} knocks for the testbed {theirs!r}, but {ours}"
        reflash = "gridflock flash" + f" --testbed {self._ours}" * self._stored
        if path_of_testbed(theirs).exists():
            return f"{heard}: add --testbed {theirs}" + f", or run `{reflash}` on it" * self._stored
        return (
            f"{heard}. If it is yours, copy that testbed's file to {path_of_testbed(theirs)} "
            f"and add --testbed {theirs}, or run `{reflash}` on it"
            + " and add --testbed default"
            * (not self._stored)
        )


def _unverified(data: bytes) -> tuple[int, Status] | None:
    """A board's knock or status. It may be a lie, so it only ever leads to advice."""
    if len(data) < _OVERHEAD or data[0] != frames.VERSION:
        return None
    kind, payload = data[1], data[_OVERHEAD - _TAG_SIZE : -_TAG_SIZE]
    with suppress(FrameError):
        if kind in (frames.KNOCK, frames.STATUS):
            status = unpack_status(payload[frames.TOKEN_SIZE * (kind == frames.STATUS) :])
            if is_name(status.name) and status.board in (*CHIPS, OTHER.board):
                return kind, status
    return None
