"""Nothing that is late, repeated or left over misleads a node, or stalls it for good."""

import pytest

from flock_node.host_field import HostField
from flock_node.membership.backups import Backups
from flock_node.membership.channel import ROUNDS, Channel
from flock_protocol.layouts import BACKUP_INTS, in_order
from flock_protocol.payloads import pack_records
from tests.support.watching import watch, watch_file, write_method
from tests.support.wire import meddled


def test_an_epoch_that_has_stalled_for_thirty_scans_is_begun_anew(tmp_path):
    method = write_method(tmp_path, "while g.bus == 2 and job.net.scan == 2: yield True")
    result, _ = watch_file("microgrid9a", areas=3, duration_s=36, optimizer=method)
    assert result.scans[30].estimate_age_s > 25 and result.scans[-1].estimate_age_s == 0


def test_readings_that_come_late_do_not_bring_back_the_old_breakers(monkeypatch):
    receive, first = HostField.receive, {}

    def receive_with_the_first(field, scan, payload):
        receive(field, scan, payload)
        receive(field, *first.setdefault(field, (scan, payload)))

    monkeypatch.setattr(HostField, "receive", receive_with_the_first)
    _, scans = watch("microgrid9a", (2, "open-line", {"bus": 4, "to": 5}), duration_s=5)
    assert sum(node.parent is None for node in scans[-1].nodes) == 2
    assert all(node.behind == 0 for node in scans[-1].nodes)


def test_a_node_that_restarts_before_it_is_missed_is_taken_back_at_once():
    def restart_with_no_last_will(wire, scan):
        if scan == 3:
            wire.runtime.network.detach(wire.runtime.nodes.pop(1), with_will=False)
            wire.runtime.start_node(1)

    keys = {"duration_s": 7, "network": {"delay_ms": 5}, "control": {"optimizer": "none"}}
    _, scans = meddled(restart_with_no_last_will, **keys)
    assert [node.behind for node in scans[-1].nodes] == [0] * 9


def test_a_message_left_over_from_the_last_scan_is_named_and_not_used():
    def send_one_more(wire, scan):
        if scan == 2:
            net = wire.runtime.nodes[1].member.net
            net.send(net.parent)

    result, _ = meddled(send_one_more, duration_s=7)
    assert any("node 1 is in scan 2, not 3" in line.text for line in result.log)
    assert result.status == "ok"


def test_a_repeated_message_does_not_come_back_when_the_rounds_wrap():
    channel, heard, count = Channel(5), [], ROUNDS + 10
    for number in range(count):
        for _ in range(2):
            channel.deliver(number & ROUNDS, number)
        heard += channel.ready
        channel.ready.clear()
    assert len(heard) == count and all(number == at for at, number in enumerate(heard))


@pytest.mark.parametrize("order", [(3, 8), (8, 3)])
def test_of_two_backups_of_one_node_the_newer_is_kept(order):
    backups = Backups(1)
    for sender, scan in enumerate(order, 5):
        fields = {"node": 4, "scan": scan, "neighbours_count": 0, "neighbours": [], "switching": []}
        backups.learn(
            sender, pack_records([("card", "{}", in_order(BACKUP_INTS, fields), ())], True)
        )
    assert backups.held[4].scan == 8
