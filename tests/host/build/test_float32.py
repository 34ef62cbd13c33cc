"""--float32 rounds every operation, as numpy's float32 does."""

import numpy as np

from gridflock.build.loader import firmware_importer

SOURCE = """
import json, math, struct
from flock_protocol.payloads import is_single

def cancel(x):
    return (1 + x) - 1

def accumulate(x):
    cells, other = [1.0], [2.0]
    alias = cells
    for _ in range(1000):
        cells[0] += x
    cells += other
    return alias, sum([1.0] + [x] * 1000)

def outside():
    return 0.1, math.sin(1), json.loads('{"a": [0.1]}')["a"][0], struct.unpack("<d", PACKED)[0]

PACKED = b"\\x9a\\x99\\x99\\x99\\x99\\x99\\xb9\\x3f"
"""


def test_every_result_is_rounded_and_not_only_those_stored(tmp_path):
    (tmp_path / "probe.py").write_text(SOURCE)
    extra = {"flock_node.probe": tmp_path / "probe.py"}
    single, double = (firmware_importer(flag, extra)("flock_node.probe") for flag in (True, False))
    one, tenth = np.float32(1), float(np.float32(0.1))
    assert single.cancel(1e-4) == float((one + np.float32(1e-4)) - one) != double.cancel(1e-4)
    assert single.accumulate(1e-8) == ([1.0, 2.0], 1.0)
    assert double.accumulate(1e-8)[1] > 1
    assert single.outside() == (tenth, float(np.float32(np.sin(1))), tenth, tenth)
    assert single.is_single() and not double.is_single()
