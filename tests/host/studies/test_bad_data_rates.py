from scipy.stats import binomtest

from bench.bad_data import is_named, trial


def test_a_20_sigma_error_is_named_in_95_percent_of_the_meters():
    assert sum(map(is_named, range(84))) >= 80


def test_false_alarms_match_the_level_of_the_test():
    failed = sum(not trial(seed, None, alpha=0.3)[0].consistent for seed in range(80))
    assert binomtest(failed, 80, 0.3).pvalue > 0.02
