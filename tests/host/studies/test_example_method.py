"""A method in one file of the user's runs on every runtime."""

import numpy as np
import pytest
from typer.testing import CliRunner

from flock_sim.powerflow import solve_flow
from gridflock.cli.app import build_app
from gridflock.files.cases import read_case
from gridflock.model.deployment import Deployment
from gridflock.studies.estimate import estimate
from tests.support.micropython import ROOT, micropython


@pytest.mark.parametrize("runtime", ["virtual", "cpython", "micropython"])
def test_hubers_estimator_resists_a_false_meter(data, runtime):
    if runtime == "micropython":
        micropython()
    file = data / "measurements" / "ieee14_84_one_bad.csv"
    true_va_deg = np.angle(solve_flow(read_case("ieee14")).voltage, deg=True)

    def error(**options):
        buses = estimate("ieee14", file, areas="ieee14_4", **options).buses
        return np.abs([bus.va_deg for bus in buses] - true_va_deg).max()

    method = str(ROOT / "examples" / "huber_method.py")
    assert error(method=method, deployment=Deployment(runtime=runtime)) < error() / 2


def test_a_plot_names_it_without_its_folders(data, tmp_path):
    method, file = ROOT / "examples" / "huber_method.py", data / "measurements" / "microgrid9a.csv"
    words = "estimate", "microgrid9a", "--measurements", file, "--method", method
    CliRunner().invoke(build_app(), list(map(str, (*words, "--plot", tmp_path / "a.svg"))))
    assert " huber_method.py, with 95 % intervals" in (tmp_path / "a.svg").read_text()
