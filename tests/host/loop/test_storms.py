import pytest

from tests.support.storms import failure, verdict


@pytest.mark.parametrize("first", range(0, 200, 10))
def test_seeded_faults_break_no_promise(first):
    seeds = range(first, first + 10)
    assert {seed: verdict(seed) for seed in seeds} == dict.fromkeys(seeds, (None, False))


@pytest.mark.parametrize("first", range(30, 50, 5))
def test_nor_do_they_on_a_grid_with_droop(first):
    seeds = range(first, first + 5)
    assert {n: verdict(n, droop=True) for n in seeds} == dict.fromkeys(seeds, (None, False))


def test_a_source_that_returns_with_an_old_voltage_leaves_no_island_dark():
    assert verdict(454, droop=True) == (None, False)


def test_a_follower_makes_room_for_the_load_that_was_shed():
    assert verdict(845, droop=True) == (None, False)


def test_a_follower_that_cannot_obey_does_not_hold_the_frequency_up():
    assert verdict(826, 15, droop=True) == (None, False)


def test_a_source_at_its_rating_turns_the_island_the_long_way_round():
    assert verdict(758, 15, droop=True) == (None, False)


def test_droop_does_not_leave_a_terminal_beyond_its_limit_on_the_utility():
    assert verdict(702, droop=True) == (None, False)


def test_a_terminal_that_has_drooped_beyond_its_limit_does_not_become_the_set_point():
    assert verdict(792, droop=True) == (None, False)


def test_a_relief_that_breaks_a_source_s_voltage_limit_is_not_refused():
    assert verdict(1908, droop=True) == (None, False)


def test_exact_meters_give_an_exact_estimate_in_an_island_too():
    assert not failure(3056)


def test_a_relief_ends_though_its_strain_holds_the_barrier_up():
    assert not failure(1191)


def test_a_relief_that_once_overshot_still_starts_warm():
    assert verdict(9328) == (None, False)


@pytest.mark.parametrize("seed", [1436, 7245])
def test_the_goal_firms_up_soon_after_the_storm(seed):
    assert verdict(seed) == (None, False)
