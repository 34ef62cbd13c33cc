import numpy as np
import pytest

from gridflock.files.cases import read_case
from gridflock.model.wording import Wording
from tests.support.benches import LOW, MAINS, write_bench


@pytest.fixture
def low(tmp_path):
    return read_case(write_bench(tmp_path, LOW))


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("at bus 7, beyond its Pmax of 4e-05 MW", "at bus 7 (supply), beyond its Pmax of 40 W"),
        ("Qmin at bus 7 (-0.0025 MVAr)", "Qmin at bus 7 (supply, -2.5 kvar)"),
        ("Pmin at bus 7 (0 MW)", "Pmin at bus 7 (supply, 0 W)"),
        ("Vmin at bus 3 (0.9 p.u.): 0.875 p.u.", "Vmin at bus 3 (lamps, 21.6 V): 21 V"),
        ("line 7-3 (0.00012 MVA)", "line 7-3 (supply to lamps, 5 A)"),
        ("Q from bus 3 to 7 (circuit 2)", "Q from bus 3 (lamps) to 7 (supply) (circuit 2)"),
        ("bus 3, 37, 7, ...", "bus 3 (lamps), 37, 7 (supply), ..."),
        ("node 7 stands in for node 3", "node 7 (supply) stands in for node 3 (lamps)"),
        ("open-line bus=7 to=3 circuit=3", "open-line bus=7 (supply) to=3 (lamps) circuit=3"),
        ("Modbus 7, line 3 of `bus 3 at 2 MW`", "Modbus 7, line 3 of `bus 3 at 2 MW`"),
        ("3 of the buses are dark", "3 of the buses are dark"),
    ],
)
def test_a_sentence(low, text, shown):
    assert Wording(low).sentence(text) == shown


def test_three_phases_share_the_current(tmp_path):
    # 16 A in each of three conductors at 400 V carry 11,085 VA.
    mains = Wording(read_case(write_bench(tmp_path, MAINS, names=("", ""))))
    assert mains.sentence("line 7-3 (0.01108513 MVA)") == "line 7-3 (16 A)"


def test_each_bus_has_its_own_base(low):
    wording = Wording(low.with_buses(base_kv=np.array([0.23, 0.012])))
    assert wording.sentence("bus 7 at 1.1 p.u., bus 3 at 1.1 p.u.") == (
        "bus 7 (supply) at 253 V, bus 3 (lamps) at 13.2 V"
    )
    assert wording.voltage().symbol == "p.u."


def test_a_name_is_neither_reworded_nor_obeyed(low):
    wording = Wording(low.with_buses(name=(r"bus 3 \1 2 MW", "\x1b[2Jx")))
    assert wording.sentence("bus 7, 3") == r"bus 7 (bus 3 \1 2 MW), 3 ([2Jx)"


def test_other_grids_are_left_alone(low):
    text = "Pmax of the generation at bus 3 (0.5 MW)"
    named = read_case("microgrid9a").with_buses(name=("feeder",) * 9)
    for grid in named, low.with_buses(base_kv=np.zeros(2)), None:
        wording = Wording(grid)
        assert (wording.sentence(text), wording.bus(3)) == (text, "3")
        assert (wording.power_text(0.5), wording.voltage(3).figure(1)) == ("0.5 MW", "1.00000")
