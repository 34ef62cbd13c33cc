"""A release's firmware, which knows no flow control, works through today's bridge."""

import shutil

import gridflock
from tests.release.probes import serial_board
from tests.support.board import Board


def test_it_is_heard_and_answers_every_frame(release, config, tmp_path):
    shutil.copytree(release.call(serial_board.write_bundle, config), tmp_path / "flash")
    with Board(tmp_path) as board:
        firmware, link = gridflock.doctor(board.port).checks[-2:]
    assert firmware.passed and link.name == "link, serial"
    assert (link.figures["sent"], link.figures["lost"]) == (50, 0)
