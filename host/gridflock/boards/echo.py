"""A link's round trip and loss. Every firmware answers a knock, and echoes its token."""

import secrets
import time
from contextlib import closing, suppress
from statistics import median

from flock_protocol.frames import ANSWER, KNOCK, TOKEN_SIZE, Codec, Frame, FrameError
from flock_protocol.topics import HOST
from gridflock.boards.announcement import Announcement
from gridflock.boards.checkup import Check
from gridflock.mqtt.client import Client

_SINGLES = 20
_BURSTS, _BURST_SIZE = 5, 6  # as when all of a busy bus's neighbours speak at once
_PAYLOAD = bytes(200)
_PATIENCE_S = 3.0
_MOST_SILENCES = 3
_MOST_LOSS = 0.05


def check_link(board: Announcement, name: str) -> Check:
    codec = Codec(board.testbed.key, board.testbed.name)
    singles_ms: list[float] = []
    sent = answered = silences = 0
    with closing(Client(board.broker, board.testbed.name, (HOST,))) as client:
        client.wait_until_ready()
        for count in [1] * _SINGLES + [_BURST_SIZE] * _BURSTS:
            times_ms = _knock(client, codec, board.address, count)
            sent, answered = sent + count, answered + len(times_ms)
            singles_ms += times_ms if count == 1 else []
            silences = 0 if times_ms else silences + 1
            if silences == _MOST_SILENCES:
                break
    figures: dict[str, float] = {"sent": sent, "lost": sent - answered}
    detail = f"{sent - answered} of {sent} frames lost"
    if singles_ms:
        figures |= {"median_ms": median(singles_ms), "worst_ms": max(singles_ms)}
        detail += f"; round trip {median(singles_ms):.1f} ms, at worst {max(singles_ms):.1f} ms"
    if board.status.rssi_dbm:
        detail += f"; signal {board.status.rssi_dbm} dBm"
    return Check(name, sent - answered <= _MOST_LOSS * sent, detail, figures)


def _knock(client: Client, codec: Codec, address: int, count: int) -> list[float]:
    """The round trips of those that were answered, in ms."""
    awaited = {secrets.token_bytes(TOKEN_SIZE) for _ in range(count)}
    start_s, times_ms = time.perf_counter(), []
    for token in awaited:
        knock = Frame(KNOCK, address, _PAYLOAD)
        knock.sender, knock.from_token = HOST, token
        client.send(address, codec.encode(knock))
    while awaited and time.perf_counter() - start_s < _PATIENCE_S:
        for data in client.receive(50):
            with suppress(FrameError):
                frame = codec.decode(data)
                if frame.kind == ANSWER and frame.to_token in awaited:
                    awaited.remove(frame.to_token)
                    times_ms.append(1000 * (time.perf_counter() - start_s))
    return times_ms
