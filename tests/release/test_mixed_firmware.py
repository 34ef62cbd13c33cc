"""A release's firmware, under real MicroPython, works beside today's nodes in today's run."""

import os
import subprocess
from pathlib import Path
from unittest.mock import patch

import mpy_cross
import pytest

import gridflock
from tests.release.steering import steer
from tests.support.commands import Command
from tests.support.micropython import micropython
from tests.support.mosquitto import Mosquitto
from tests.support.story import node_of

OPTIMUM_MW = 0.088164  # IPOPT's, in tests/data/expected/optimize.json
CENTRE = 5

#  1 - 7 - 4 - 5 - 6 - 9 - 3      The generators are at 1, 2 and 3. In both splits, 4 and 5 differ
#              |                  in version and stand in for each other, and 4 has a neighbour of
#              8 - 2              each version, which must agree on its lines.
SPLITS = {"old centre": (2, 5), "new centre": (1, 3, 4, 6, 7, 8, 9)}


def steered(scan):
    return scan.solve_s is not None and len(scan.set_points) == 3


def optimal(scan):
    return steered(scan) and scan.flow.losses_mw == pytest.approx(OPTIMUM_MW, rel=1e-3)


def whole(scan):
    return all(node.up and not node.wards for node in scan.nodes)


def covered_by_the_other_version(dead, old):
    def holds(scan):
        others = [node for node in scan.nodes if (node.node in old) != (dead in old)]
        return steered(scan) and any(dead in node.wards for node in others)

    return holds


def assert_runs_the_release(processes, release, scratch):
    """They import from their working folder, and it holds the release's sources, compiled."""
    (folder,) = {Path(process.cwd()) for process in processes}
    assert {process.environ()["MICROPYPATH"] for process in processes} == {":.frozen"}
    files = [path.relative_to(folder) for path in folder.rglob("*.*")]
    assert Path("flock_node/node.mpy") in files and Path("flock_protocol/frames.mpy") in files
    for file in files:
        name = file.with_suffix(".py").as_posix()
        (source,) = release.tree.glob(f"*/{name}")
        subprocess.run([mpy_cross.mpy_cross, "-s", name, "-o", scratch, source], check=True)
        assert (folder / file).read_bytes() == scratch.read_bytes(), name


@pytest.mark.usefixtures("config")
@pytest.mark.parametrize("old", SPLITS.values(), ids=list(SPLITS))
def test_they_reach_the_optimum_and_stand_in_for_each_other(release, old, tmp_path):
    def story(opening):
        def submit(do, **keys):
            opening.submit(gridflock.Event(do=do, **keys))

        def away_and_back(bus):
            """Only nodes that see this bus's load can follow it."""
            submit("scale-load", bus=bus, factor=2)
            yield lambda scan: steered(scan) and scan.flow.p_mw[1] > optimum_mw + 0.1
            submit("scale-load", bus=bus, factor=1)
            yield optimal

        scan = yield lambda scan: whole(scan) and optimal(scan)
        assert tuple(node.node for node in scan.nodes if node.board == "micropython") == old
        # An election that ends while links are still coming up may leave another node the root.
        while node_of(scan, CENTRE).parent is not None:
            submit("kill-node", bus=8)
            yield lambda scan: not node_of(scan, 8).up
            submit("start-node", bus=8)
            scan = yield lambda scan: whole(scan) and optimal(scan)
        optimum_mw = scan.flow.p_mw[1]
        yield lambda scan: steered(scan) and 0 < scan.traffic.rounds <= scan.traffic.messages

        # Acknowledgements and repeats matter only once frames are lost.
        submit("set-loss", loss=0.05)
        yield from away_and_back(CENTRE)
        submit("set-loss", loss=0)

        for dead in (4, CENTRE):
            submit("kill-node", bus=dead)
            yield covered_by_the_other_version(dead, old)
            yield from away_and_back(dead)
            submit("start-node", bus=dead)
            scan = yield lambda scan: whole(scan) and optimal(scan)
        assert not any(node.error for node in scan.nodes)

        assert_runs_the_release(host.children(), release, tmp_path / "compiled.mpy")
        host.process.terminate()
        yield lambda scan: tuple(node.node for node in scan.nodes if not node.up) == old

    micropython()
    with Mosquitto() as broker:
        flags = "--runtime", "micropython", "--broker", broker.url, "--testbed", "lab"
        with patch.dict(os.environ, release.environment):
            host = Command("nodes", ",".join(map(str, old)), *flags)
        with host:
            host.wait_for("hosting")
            scenario = gridflock.Scenario(case="microgrid9a", scan_s=0.4)
            deployment = gridflock.Deployment(
                runtime="cpython", broker=broker.url, testbed="lab", remote=old
            )
            steer(story, scenario, deployment)
