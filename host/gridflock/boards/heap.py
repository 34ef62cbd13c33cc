"""Whether an area fits in a board's heap."""

from typing import Any

# An upper bound on the least heap in which areas of 1 to 33 buses ran, on a 32-bit port in single
# precision. An ESP32's firmware has the methods loaded already, and a Pico's has yet to load them.
_FIXED_KB = {"pico-w": 30, "pico": 30, "esp32": 20}
_KB_PER_BUS = 3
_KB_PER_METER = 0.8


def heap_warning(board: str, free_heap: int, area: dict[str, Any]) -> str | None:
    """`free_heap` is in bytes, as the device reported while it had no area; negative if unknown."""
    if board not in _FIXED_KB or free_heap < 0:
        return None
    buses, meters = len(area["buses"]), len(area["meters"])
    # Dispatch has rows for each line whether or not it is metered.
    meters = max(meters, 3 * buses + 2 * len(area["lines"]))
    needed_kb = _FIXED_KB[board] + _KB_PER_BUS * buses + _KB_PER_METER * meters
    if needed_kb <= free_heap / 1024:
        return None
    advice = (
        "give it fewer buses, as --areas bus does"
        if buses > 1
        else "give it a bus with fewer lines"
    )
    return (
        f"its area needs about {needed_kb:.0f} KB of heap, and this {board} has "
        f"{free_heap // 1024} KB free: {advice}"
    )
