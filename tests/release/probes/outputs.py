"""What the commands print as JSON, and the columns of the CSV files that they write."""

import csv
import io
import json
import runpy
from contextlib import redirect_stdout
from pathlib import Path
from unittest.mock import patch

from tests.release.probes.inputs import write_inputs
from tests.release.shapes import shape_of

# `nodes` needs a broker, so live.py has it.
COMMAND_LINES = (
    "run eventful.toml --runtime virtual --record run.jsonl",
    "report run.jsonl --csv .",
    "powerflow microgrid9a",
    "estimate ieee14 --measurements one_bad.csv --areas ieee14_4",
    "estimate microgrid9a --measurements critical.csv",
    "estimate feeder33 --measurements sparse.csv --areas 2",
    "estimate microgrid9a --areas 2 --compare",
    "optimize microgrid9_limits",
    "optimize microgrid9a --compare",
    "observe feeder33 --measurements sparse.csv",
    "place microgrid9a --target 1 --out placed.csv",
    "forecast load.csv --column load_mw --weather temp_c --out forecast.csv",
    "flash --bundle bundle --board pico --name bench",
)


def outputs(tree):
    write_inputs(tree)
    given = set(Path().glob("*.csv"))
    printed = {line: _command(*line.split(), "--json") for line in COMMAND_LINES}
    written = set(Path().glob("*.csv")) - given
    return {"printed": printed, "columns": {path.name: _columns(path) for path in written}}


def _command(*arguments):
    """`python -m gridflock` within this process, which spares loading scipy for each."""
    status = 0
    with patch("sys.argv", ["gridflock", *arguments]), redirect_stdout(io.StringIO()) as output:
        try:
            runpy.run_module("gridflock", run_name="__main__")
        except SystemExit as end:
            status = end.code or 0
    assert output.getvalue(), f"{arguments} printed nothing"
    answer = json.loads(output.getvalue())
    return {"outcome": [status, answer["status"]], "shape": shape_of({"json": [answer]})}


def _columns(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return next(csv.reader(file))
