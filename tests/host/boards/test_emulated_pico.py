"""The real `flash`, then the microgrid, on a real Pico W image. It takes many minutes."""

import json
import subprocess
import sys

import pytest

from tests.support.emulator import IMAGE_VARIABLE, isolated, pico_image


@pytest.mark.skipif(not pico_image(), reason=f"set {IMAGE_VARIABLE} to a Pico W's .uf2 image")
@pytest.mark.parametrize("link", ["serial", "wifi"])
def test_a_flashed_pico_takes_the_microgrid_to_its_optimum(link, data, tmp_path, monkeypatch):
    monkeypatch.setenv("GRIDFLOCK_CONFIG_DIR", str(tmp_path))
    monkeypatch.setenv("GRIDFLOCK_WIFI_PASSWORD", "any password")
    command = isolated(sys.executable, "-m", "tests.support.pico_run", pico_image(), link)
    done = subprocess.run(command, cwd=data.parents[1], stdout=subprocess.PIPE, check=True)
    result = json.loads(done.stdout)
    print(json.dumps(result["scans"], indent=1))
    expected = json.loads((data / "expected" / "optimize.json").read_text())[0]
    assert result["flash"]["announced"] and result["flash"]["board"] == "pico-w"
    assert result["scans"][-1]["board"] == "pico-w"
    assert result["scans"][-1]["steady"] and result["scans"][-1]["busy_ms"] > 0
    assert result["scans"][-1]["losses_mw"] == pytest.approx(expected["losses_mw"], rel=0.002)
    # The emulator is too slow for the link's check, whose patience is by the wall's clock.
    checks = [check for check in result["doctor"]["checks"] if not check["name"].startswith("link")]
    assert len(checks) == 6 and all(check["passed"] for check in checks), checks
