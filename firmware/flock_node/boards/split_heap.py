"""The heap that is truly free on an ESP32.

There the heap grows into memory that Wi-Fi also draws on, and `gc.mem_free` counts the largest free
block of that memory as its own (MicroPython's py/modgc.c).
"""

import gc

from flock_protocol import const

_DEFAULT_MEMORY = const(1 << 12)  # MALLOC_CAP_DEFAULT, which the heap grows from
_WIFI_RESERVE = const(32768)  # for 20 packets under way
_LEAST_GROWTH = const(2048)


def free_heap(uses_wifi: bool) -> int:
    gc.collect()
    regions = __import__("esp32").idf_heap_info(_DEFAULT_MEMORY)
    spare = sum(region[1] for region in regions) - _WIFI_RESERVE * uses_wifi
    largest = max(region[2] for region in regions)
    free: int = gc.mem_free() - largest
    size = free + gc.mem_alloc()
    # It grows by doubling or else by the whole block (py/gc.c), however little it lacks.
    while _LEAST_GROWTH <= (growth := min(size, largest)) <= spare:
        free, size, largest, spare = free + growth, size + growth, largest - growth, spare - growth
    return max(free, 0)
