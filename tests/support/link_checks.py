"""What the MQTT link must do with a real broker. Either interpreter can run these."""

import os

from flock_node.links.mqtt import MqttLink
from flock_node.node import Node
from flock_node.runner import ms_since, ticks_ms
from flock_protocol.frames import GONE, Codec
from flock_protocol.status import Status
from flock_protocol.topics import EVERYONE

KEY = b"k" * 32


def make(broker, *addresses, **options):
    node = Node(Status("probe", "test", "0"), "links", KEY, os.urandom)
    options.update(broker)
    link = MqttLink(node, **options)
    link.listen(addresses)
    return node, link


def pump(links, done):
    """The frames that the first link has received by the time `done(frames)`."""
    frames, start_ms = [], ticks_ms()
    while not done(frames):
        assert ms_since(start_ms) < 30000, [link.error for link in links]
        frames += links[0].receive(2)
        for link in links[1:]:
            link.receive(0)
    return frames


def echo(link, address):
    """Once a frame has come back from the broker, all that was sent before has been handled."""
    pump([link], lambda _: link.connected)
    link.send(address, b"echo")
    return pump([link], lambda frames: b"echo" in frames)[:-1]


def carries_frames(broker):
    node, listener = make(broker, 1, 2, EVERYONE, max_packet=200000)
    sender_node, sender = make(broker, 9, max_packet=4 << 20)
    assert echo(listener, 1) == echo(sender, 9) == []
    fitting = [os.urandom(size) for size in (0, 1, 104, 105, 106, 511, 16384, 190000)]
    sender.send(1, bytes(2 << 20))
    for frame in fitting:
        sender.send(1, frame)
    assert pump([listener, sender], lambda frames: len(frames) == len(fitting)) == fitting
    assert node.status.dropped == {"oversized": 1}

    listener.listen((2, 3, EVERYONE))
    echo(listener, 3)
    for address in (1, 2, 3):
        sender.send(address, b"%d" % address)
    assert pump([listener, sender], lambda frames: b"3" in frames) == [b"2", b"3"]

    for _ in range(2):  # each connection has a will of its own
        life = sender_node.life
        sender.close()
        will = Codec(KEY, "links").decode(pump([listener], len)[0])
        assert (will.kind, will.from_token) == (GONE, life)
        echo(sender, 9)
        assert sender_node.life != life
    sender.close()
    listener.close()


def drops_what_was_retained(broker):
    node, link = make(broker, 7)
    assert pump([link], lambda _: node.status.dropped) == []
    assert list(node.status.dropped) == ["retained"]  # amqtt may send it on connecting, too
    link.close()


def stays_connected(broker):
    node, link = make(broker, 1, timeout_ms=1500)
    echo(link, 1)
    life, start_ms = node.life, ticks_ms()
    pump([link], lambda _: ms_since(start_ms) > 4700)
    assert link.connected and node.life == life
    link.close()


def fails(broker):
    _, link = make(broker, 1)
    pump([link], lambda _: link.error or link.connected)
    assert not link.connected
    print(link.error)


def bounds_its_queue(broker):
    node, link = make(broker, max_packet=20000)
    pump([link], lambda _: link.connected)
    frame = bytes(5000)
    for _ in range(4000):
        link.send(1, frame)
        link.receive(0)
    assert link.connected and 0 < node.status.dropped["queue full"] < 4000
    link.close()
