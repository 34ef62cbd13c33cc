"""A method that was written for a release still runs, and is given the same."""

import pytest

from tests.release.probes import methods


def test_the_release_s_huber_example_gives_the_release_s_answer(release, today):
    then, now = (version.call(methods.huber, release.tree) for version in (release, today))
    assert now["status"] == then["status"] == "ok"
    assert now["vm"] == pytest.approx(then["vm"], abs=1e-6)
    assert now["va_deg"] == pytest.approx(then["va_deg"], abs=1e-4)


def test_an_estimator_and_an_optimizer_are_given_the_same_figures(release, today):
    then, now = (version.call(methods.promises_once, release.tree) for version in (release, today))
    assert {"estimator flow on node 5", "optimizer output on node 2"} <= then.keys()
    assert now == {name: pytest.approx(each, rel=1e-5, abs=1e-5) for name, each in then.items()}


def test_a_method_keeps_its_memory_sees_held_generators_and_gets_direct_links(release, today):
    then, now = (version.call(methods.promises_in_a_run) for version in (release, today))
    assert len(then["alarms"]) == 3 and not then["errors"] and then["still estimates"]
    assert now == then
