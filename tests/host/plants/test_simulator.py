"""The simulator in the closed loop."""

import pytest

from gridflock.solvers.optimizer import optimize_centrally
from tests.support.watching import watch


def test_load_is_shed_and_restored_as_the_dispatch_catches_up():
    events = (1, "scale-load", {"factor": 0.5}), (6, "scale-load", {"factor": 2})
    result, scans = watch("microgrid9a", *events, duration_s=13)
    served = [(s.flow.p_mw.sum() - s.flow.losses_mw) / s.grid.buses.pd_mw.sum() for s in scans]
    assert 0.5 < served[6] < served[7] < 1
    assert served[:6] + served[9:] == pytest.approx([1] * 10)
    assert all(scan.max_vm_error < 0.005 for scan in scans)
    best = optimize_centrally(scans[-1].grid, "p").losses_mw
    assert [result.losses_mw, best] == pytest.approx([0.394, 0.394], abs=1e-3)
