"""Whether an area fits in a board's heap."""

from typing import Any

BOARDS = ("pico-w", "pico", "esp32")

_FIXED = 16_000
_PER_BUS = 1_500
_PER_LINE = 1_500
_PER_METER = 600


def heap_needed(area: dict[str, Any]) -> int:
    """The bytes that a 32-bit board needs for an area, beyond what it uses while it has none."""
    buses, lines, meters = (len(area[part]) for part in ("buses", "lines", "meters"))
    return _FIXED + _PER_BUS * buses + _PER_LINE * lines + _PER_METER * meters


def heap_warning(board: str, free_heap: int, area: dict[str, Any]) -> str | None:
    """`free_heap` is what the device reported while it had no area; negative if unknown."""
    needed = heap_needed(area)
    if board not in BOARDS or free_heap < 0 or needed <= free_heap:
        return None
    return (
        f"an area of {len(area['buses'])} buses needs about {needed // 1024} KB of heap, and this "
        f"{board} has {free_heap // 1024} KB free: give it a smaller area, for example with "
        "--areas bus"
    )
