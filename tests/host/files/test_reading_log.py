"""A log's rows are read as a measurement file's are."""

from math import isnan

import pytest

from gridflock import read_case
from gridflock.files.reading_log import read_log
from gridflock.model.errors import InputError


def read(folder, *rows):
    (folder / "log.csv").write_text("\n".join(["time,kind,bus,to,value,sigma", *rows]))
    return read_log(folder / "log.csv", read_case("feeder33"))


@pytest.mark.parametrize("cells", ["inf,0.01", "1.0,inf", "-9999,0.01", ",", "#DIV/0!,0.01"])
def test_every_mark_of_a_dead_meter_is_a_gap_with_a_warning(tmp_path, caplog, cells):
    sound, dead = read(tmp_path, "0,v,1,,1.01,0.01", f"5,v,1,,{cells}")
    assert (sound.reading.value, dead.t_s, isnan(dead.reading.value)) == (1.01, 5, True)
    assert "V at bus 1 (line 3)" in caplog.text


def test_kilovolts_with_no_unit_are_not_taken_for_per_unit(tmp_path):
    with pytest.raises(InputError, match=r"line 2: a voltage of 12\.66 is not in per unit"):
        read(tmp_path, "0,v,1,,12.66,0.02")


def test_a_line_that_the_case_has_open_may_have_a_reading(tmp_path):
    (entry,) = read(tmp_path, "0,p,18,33,0.1,0.01")
    assert entry.reading.value == 0.1
