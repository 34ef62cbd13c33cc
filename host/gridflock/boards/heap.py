"""Whether an area fits in a board's heap."""

from typing import Any

from gridflock.model.chips import CHIPS, OTHER

# An upper bound on the least heap in which areas of 1 to 33 buses ran, on a 32-bit port in single
# precision. A linked firmware has most of the methods loaded already, and the other has yet to
# load them.
_LINKED_KB, _UNLINKED_KB = 22, 40
_MODBUS_KB, _COST_KB, _BATTERY_KB = 40, 14, 16
_LINKED_DROOP_KB, _UNLINKED_DROOP_KB = 24, 40
_KB_PER_BUS = 3
_KB_PER_METER = 0.8


def heap_warning(
    board: str,
    free_heap: int,
    area: dict[str, Any],
    has_devices: bool = False,
    has_costs: bool = False,
    has_battery: bool = False,
    has_droop: bool = False,
) -> str | None:
    """`free_heap` is in bytes, as the board reported while it had no area; negative if unknown."""
    chip = OTHER if board == OTHER.board else CHIPS.get(board)
    if not chip or free_heap < 0:
        return None
    buses, meters = len(area["buses"]), len(area["meters"])
    # Dispatch has rows for each line whether or not it is metered.
    meters = max(meters, 3 * buses + 2 * len(area["lines"]))
    fixed_kb = _LINKED_KB if chip.small_heap else _UNLINKED_KB
    fixed_kb += _MODBUS_KB * has_devices + _COST_KB * has_costs + _BATTERY_KB * has_battery
    fixed_kb += (_LINKED_DROOP_KB if chip.small_heap else _UNLINKED_DROOP_KB) * has_droop
    needed_kb = fixed_kb + _KB_PER_BUS * buses + _KB_PER_METER * meters
    if needed_kb <= free_heap / 1024:
        return None
    advice = (
        "give it fewer buses, as --areas bus does"
        if buses > 1
        else "give it a bus with fewer lines"
    )
    advice += ', or use io = "host"' * has_devices
    return (
        f"its area needs about {needed_kb:.0f} KB of heap, and this {chip.title} has "
        f"{free_heap // 1024} KB free: {advice}"
    )
