import csv
import zipfile

import openpyxl
import pytest

from flock_sim.readings import Reading
from gridflock.files import workbook
from gridflock.files.cases import read_case
from gridflock.files.measurements import read_measurements, write_measurements
from gridflock.model.errors import InputError


@pytest.fixture
def rows(data):
    with (data / "measurements" / "ieee14_84.csv").open() as stream:
        return list(csv.reader(stream))


@pytest.fixture
def expected(rows):
    return [
        Reading(kind, int(bus), int(to) if to else None, int(circuit or 1), *map(float, numbers))
        for kind, bus, to, circuit, *numbers in rows[1:]
    ]


def save_workbook(path, **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"])
@pytest.mark.parametrize(("delimiter", "mark"), [(",", "."), (",", ","), (";", ","), ("\t", ",")])
def test_text_forms(tmp_path, rows, expected, encoding, delimiter, mark):
    with (tmp_path / "a.csv").open("w", encoding=encoding, newline="") as stream:
        writer = csv.writer(stream, delimiter=delimiter)
        writer.writerows([["Zähler; Süd, 2024"], []])
        writer.writerows([f" {cell.upper().replace('.', mark)} " for cell in row] for row in rows)
    assert read_measurements(tmp_path / "a.csv", read_case("ieee14")) == expected


@pytest.mark.parametrize("as_text", [False, True])
def test_workbook_with_notes_and_a_margin(tmp_path, rows, expected, as_text):
    cells = [
        [None, *(float(cell) if cell[-1:].isdigit() and not as_text else cell for cell in row)]
        for row in rows
    ]
    path = save_workbook(tmp_path / "a.xlsx", notes=[["kind", "of lab"]], data=[["Lab"], *cells])
    assert read_measurements(path, read_case("ieee14")) == expected


def test_two_sheets_of_readings_are_ambiguous(tmp_path, rows):
    with pytest.raises(InputError, match="2 sheets"):
        read_measurements(save_workbook(tmp_path / "a.xlsx", a=rows, b=rows), read_case("ieee14"))


def test_workbook_that_is_damaged_or_too_large(tmp_path, rows, monkeypatch):
    whole, grid = save_workbook(tmp_path / "a.xlsx", a=rows), read_case("ieee14")
    with zipfile.ZipFile(whole) as source, zipfile.ZipFile(tmp_path / "b.xlsx", "w") as copy:
        for name in source.namelist():
            copy.writestr(name, source.read(name)[: 5000 if "sheet2" in name else None])
    with pytest.raises(InputError, match="damaged"):
        read_measurements(tmp_path / "b.xlsx", grid)
    monkeypatch.setattr(workbook, "MAX_UNPACKED_BYTES", 1000)
    with pytest.raises(InputError, match="unpacks to more than"):
        read_measurements(whole, grid)


def test_written_readings_come_back_exactly(tmp_path, expected):
    readings = [*expected, Reading("i", 3, value=1 / 3, sigma=1e-7, source="pseudo")]
    write_measurements(tmp_path / "a.csv", [*readings, Reading("p", 7, source="zero")])
    assert read_measurements(tmp_path / "a.csv", read_case("ieee14")) == readings
    with pytest.raises(InputError, match="cannot be written"):
        write_measurements(tmp_path / "absent" / "a.csv", readings)


def test_control_characters_do_not_reach_the_terminal(tmp_path):
    (tmp_path / "a.csv").write_text("kind,bus,value,sigma\n\x1b[2J,1,1,1\n")
    with pytest.raises(InputError, match=r"`\\x1b\[2J`"):
        read_measurements(tmp_path / "a.csv", read_case("ieee14"))


@pytest.mark.parametrize(("phases", "current_pu"), [(1, 0.48), (3, 0.48 * 3**0.5)])
def test_a_bench_in_volts_amperes_and_watts(tmp_path, phases, current_pu):
    (tmp_path / "bench.toml").write_text(
        f"voltage_v = 24\nphases = {phases}\nbase_va = 100\nbus = [{{number = 1}}]\n"
        "source = [{bus = 1}]\n"
    )
    (tmp_path / "a.csv").write_text(
        "kind,bus,value,sigma,unit\nv,1,25.2,1,V\ni,1,2000,1,mA\np,1,500,1,mW\nq,1,300,1,mvar\n"
    )
    readings = read_measurements(tmp_path / "a.csv", read_case(tmp_path / "bench.toml"))
    assert [each.value for each in readings] == pytest.approx([1.05, current_pu, 5e-7, 3e-7])


def test_volts_need_the_buses_nominal_voltage(tmp_path):
    (tmp_path / "a.csv").write_text("kind,bus,value,sigma,unit\nv,1,69,1,kV\n")
    grid = read_case("ieee14")
    with pytest.raises(InputError, match="needs the baseKV of bus 1"):
        read_measurements(tmp_path / "a.csv", grid.with_buses(base_kv=0 * grid.buses.base_kv))


def test_a_files_name_in_the_other_unicode_form(tmp_path, expected):
    write_measurements(tmp_path / "Za\u0308hler.csv", expected)
    assert read_measurements(tmp_path / "Z\u00e4hler.csv", read_case("ieee14")) == expected
