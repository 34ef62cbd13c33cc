import pytest

from gridflock.boards.heap import heap_warning

# The board, an area's buses, lines and meters, and the least free heap in which it ran, in bytes.
MEASURED = [
    ("esp32", 1, 3, 9, 28_608),
    ("pico-w", 1, 3, 9, 50_240),
    ("esp32", 4, 8, 34, 42_336),
    ("esp32", 14, 20, 122, 137_376),
    ("esp32", 33, 37, 247, 313_440),
]


@pytest.mark.parametrize(("board", "buses", "lines", "meters", "least"), MEASURED)
def test_the_warning_comes_before_the_heap_runs_out_and_not_long_before(
    board, buses, lines, meters, least
):
    area = {"buses": [[]] * buses, "lines": [[]] * lines, "meters": [[]] * meters}
    assert "KB free: give it" in heap_warning(board, least, area)
    assert heap_warning(board, least * 3 // 2, area) is None
    assert heap_warning(board, -1, area) is None
    assert heap_warning("micropython", 0, area) is None


def test_a_node_that_reads_its_own_devices_needs_more():
    area = {"buses": [[]], "lines": [[]] * 3, "meters": [[]] * 9}
    assert heap_warning("esp32", 50_000, area) is None
    assert 'use io = "host"' in heap_warning("esp32", 50_000, area, has_devices=True)


def test_cost_needs_more_and_a_battery_more_again():
    area = {"buses": [[]], "lines": [[]] * 3, "meters": [[]] * 9}
    assert heap_warning("esp32", 38_000, area, has_costs=True)  # a 100 KB heap, which failed
    assert heap_warning("esp32", 50_000, area, has_costs=True) is None
    assert heap_warning("esp32", 50_000, area, has_costs=True, has_battery=True)  # 112 KB, too


def test_droop_needs_more():
    area = {"buses": [[]], "lines": [[]] * 3, "meters": [[]] * 9}
    assert heap_warning("esp32", 50_000, area, has_droop=True)  # a 112 KB heap, which failed
    assert heap_warning("esp32", 70_000, area, has_droop=True) is None
