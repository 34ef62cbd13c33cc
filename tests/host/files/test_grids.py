"""One grid in each container, the limits, and damaged files."""

import io
import json
import struct
import zlib
from dataclasses import fields

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat

from gridflock.files import limits
from gridflock.files.cases import builtin_cases, read_case
from gridflock.files.matlab import matfile
from gridflock.model.errors import InputError
from gridflock.studies.powerflow import powerflow
from tests.conftest import ROOT

pytestmark = pytest.mark.filterwarnings("error")

GRIDS = ROOT / "tests" / "cases" / "grids"
TEXT = (GRIDS / "ohms-and-kilowatts" / "input.m").read_text()
BENCH = ROOT / "examples" / "bench.toml"
TABLES = {
    "version": "2",
    "baseMVA": 10,
    "bus": [
        [1, 3, 0, 0, 0, 0, 1, 1, 0, 20, 1, 1.1, 0.9],
        [7, 1, 0.8, 0.6, 0, 0, 1, 1, 0, 20, 1, 1.1, 0.9],
    ],
    "gen": [[1, 0, 0, 9, -9, 1, 10, 1, 9, 0]],
    "branch": [[1, 7, 0.05, 0.1, 0, 0, 0, 0, 0, 0, 1]],
}


def assert_is_the_case(grid):
    plain = read_case(TABLES)
    assert grid.base_mva == 10
    for table in ("buses", "generators", "branches"):
        one, other = getattr(grid, table), getattr(plain, table)
        for name in {field.name for field in fields(one)} - {"name"}:
            np.testing.assert_allclose(getattr(one, name), getattr(other, name), err_msg=name)


def mat_bytes(variables, **options):
    stream = io.BytesIO()
    savemat(stream, variables, **options)
    return b"MATLAB 5.0".ljust(116) + stream.getvalue()[116:]  # less the time of writing


def saved(folder, name, data):
    (folder / name).write_bytes(data)
    return folder / name


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1251"])
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_encodings(tmp_path, encoding, newline):
    text = f"% сеть\n{TEXT}".replace("\n", newline)
    assert_is_the_case(read_case(saved(tmp_path, "case.M", text.encode(encoding))))


@pytest.mark.parametrize("compressed", [False, True])
def test_mat_struct_with_names(tmp_path, compressed):
    case = TABLES | {"bus_name": np.array(["Süd", "Nord"], dtype=object), "order": {"a": 1j}}
    data = mat_bytes({"other": np.ones((2, 2, 2)), "results": case}, do_compression=compressed)
    grid = read_case(saved(tmp_path, "case.mat", data))
    assert_is_the_case(grid)
    assert grid.buses.name == ("Süd", "Nord")


def test_mat_with_separate_variables(tmp_path):
    assert_is_the_case(read_case(saved(tmp_path, "case.mat", mat_bytes(TABLES))))


def test_pypower_dict_as_json(tmp_path):
    assert_is_the_case(read_case(saved(tmp_path, "case.json", json.dumps(TABLES).encode())))


def test_the_grid_does_not_share_the_callers_arrays():
    bus = np.array(TABLES["bus"])
    grid = read_case(TABLES | {"bus": bus})
    bus[:] = 0
    assert_is_the_case(grid)


def test_bench_in_ohms_and_watts(tmp_path):
    """24 V through 1 ohm gives 80 W at 20 V and 4 A, and loses 16 W."""
    text = """voltage_v = 24
    bus = [{number = 1}, {number = 2, load_w = 80}]
    line = [{from = 1, to = 2, r_ohm = 1}]
    source = [{bus = 1}]"""
    result = powerflow(saved(tmp_path, "bench.toml", text.encode()))
    assert result.buses[1].vm == pytest.approx(20 / 24)
    assert result.losses_mw == pytest.approx(16e-6)


def test_example_bench():
    grid = read_case(BENCH)
    assert grid.closed.tolist() == [True, True, True, False]
    assert grid.branches.x[0] / grid.branches.r[0] == pytest.approx(100 * np.pi * 0.47e-3 / 0.33)
    assert powerflow(grid).status == "ok"


def test_unknown_name_lists_the_built_in_cases():
    with pytest.raises(InputError, match="did you mean `ieee14`") as refusal:
        read_case("iee14")
    assert all(name in str(refusal.value) for name in builtin_cases())


@pytest.mark.parametrize(
    ("name", "data", "cause"),
    [
        ("a.m", b" \n", "empty"),
        ("a.m", bytes(range(256)), "not a text file"),
        ("a.m", b"x = 1;", "not a MATPOWER case"),
        ("a.raw", b"0, 100.0", "psse2mpc"),
        ("a.toml", b"case = 'ieee14'", "a scenario, not a case"),
        ("a.toml", b"x = " + b"[" * 5000, "limit of 32"),
        ("a.toml", b"a" + b".a" * 5000 + b" = 1", "limit of 32"),
        ("a.json", b"[" * 100_000, "nested deeper"),
        ("a.json", b'{\n"bus": ,', "line 2"),
        ("a.mat", b"# Created by Octave", "-v7"),
        ("a.mat", b"MATLAB 7.3".ljust(124) + b"\0\2IM", "-v7"),
        ("a.mat", mat_bytes(TABLES)[:-9], "cut short"),
        ("a.mat", mat_bytes({"a": TABLES, "b": TABLES}), "several cases"),
        ("a.m", TEXT.replace("\t7 1", f"\t{2**29} 1").encode(), "from 0 to 536870911"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusal(tmp_path, name, data, cause):
    with pytest.raises(InputError, match=cause):
        read_case(saved(tmp_path, name, data))


def test_missing_file_and_folder(tmp_path):
    with pytest.raises(InputError, match="no such file"):
        read_case(tmp_path / "absent.m")
    with pytest.raises(InputError, match="folder"):
        read_case(tmp_path)


def test_limit_on_size(tmp_path):
    with (tmp_path / "large.m").open("wb") as stream:
        stream.truncate(limits.MAX_FILE_BYTES + 1)
    with pytest.raises(InputError, match="limit of 100 MB"):
        read_case(tmp_path / "large.m")


def test_limit_on_buses():
    with pytest.raises(InputError, match="limit of 500,000 buses"):
        read_case(TABLES | {"bus": np.broadcast_to(1.0, (limits.MAX_BUSES + 1, 13))})


def test_limit_on_unpacking(tmp_path, monkeypatch):
    monkeypatch.setattr(matfile, "MAX_UNPACKED_BYTES", 10**6)
    packed = zlib.compress(bytes(2 * 10**6))
    data = mat_bytes({}) + struct.pack("<II", 15, len(packed)) + packed
    with pytest.raises(InputError, match="unpacks to more than the limit"):
        read_case(saved(tmp_path, "a.mat", data))


PIECES = [
    *(bytes([byte]) for byte in b"[](){};:,.'\"%=+-*/^~&\n\0\xff 0179"),
    *b"... end if else Inf NaN 1e308 1e-320 mpc mpc.bus(:,1) [] ones(9) sum( true 'a'".split(),
    b"\n%{\n",
]
EDITS = st.lists(
    st.tuples(st.integers(0, 4000), st.integers(0, 6), st.sampled_from([b"", *PIECES])),
    min_size=1,
    max_size=3,
)


@pytest.mark.parametrize(
    ("name", "original"),
    [
        ("a.m", TEXT.encode()),
        ("a.m", (GRIDS / "branch-not-taken" / "input.m").read_bytes()),
        ("a.mat", mat_bytes({"mpc": TABLES})),
        ("a.json", json.dumps(TABLES).encode()),
        ("a.toml", BENCH.read_bytes()),
    ],
    ids=["conversions", "conditions", "mat", "json", "bench"],
)
@settings(max_examples=100)
@given(edits=EDITS)
def test_fuzzed_case_is_refused_or_can_be_solved(tmp_path, name, original, edits):
    data = bytearray(original)
    for place, length, piece in edits:
        place %= len(data)
        data[place : place + (len(piece) if name == "a.mat" else length)] = piece
    try:
        result = powerflow(saved(tmp_path, name, data))
    except InputError as refusal:
        assert name in str(refusal)
    else:
        assert np.isfinite([(bus.vm, bus.va_deg) for bus in result.buses]).all()
