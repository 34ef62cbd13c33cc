"""The measure of the nodes' heap: it sees a small leak, and today's firmware has none."""

from bench.heap import SLACK_BYTES, heap_in_use
from tests.support.micropython import micropython

MARKS = 80, 160
LEAK = """
from flock_node.uplink import Uplink
kept, report = bytearray(), Uplink.report
def leaky(self, *arguments):
    kept.extend(b"x")
    report(self, *arguments)
Uplink.report = leaky
"""


def test_the_nodes_heap_does_not_grow():
    micropython()
    early, late = heap_in_use(MARKS)
    assert late - early <= SLACK_BYTES


def test_a_leak_of_one_byte_a_scan_on_each_node_is_seen():
    micropython()
    early, late = heap_in_use(MARKS, prelude=LEAK)
    assert SLACK_BYTES < late - early <= 3 * 80 + SLACK_BYTES
